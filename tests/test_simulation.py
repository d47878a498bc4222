import numpy as np
import pytest

import zfrail as zf
from zfrail.simulation import simulate_multilevel

SLOPES = [[0.5, -0.2], [-0.2, 0.3]]


def log_hazard_errors(data):
    """Without censoring, -log(time) is the log hazard plus Gumbel noise."""
    return -np.log(data.time) - np.euler_gamma - 0.5 * data.x1 + 0.5 * data.x2


def test_the_papers_design_keeps_its_released_draws():
    last = zf.simulation.simulate(rng=1).iloc[-1]
    released = [1.4946792311189294, 1.0, 0.10815954185604848, 0.5398409802236704, 1.0, 19.0]
    assert last.tolist() == pytest.approx(released, rel=1e-10)


def test_groups_nest_and_cross_in_equal_sizes():
    levels = {"a/b/c": 2, "a": 7, "a/b": 3, "d": 5, "d/e": 2, "a/f": 2}
    data = simulate_multilevel(1003, levels, dict.fromkeys(levels, 0.1), rng=1)
    assert data[list("abcdef")].nunique().tolist() == [7, 21, 42, 5, 10, 14]
    for child, parent in ("ba", "cb", "ed", "fa"):
        assert data.groupby(child)[parent].nunique().max() == 1
    for one, other, met in [("a", "d", 5), ("b", "f", 2)]:
        assert data.groupby(one)[other].nunique().min() == met
    assert all(np.ptp(data[name].value_counts().to_numpy()) <= 1 for name in "abcdef")


def test_each_level_has_its_variance():
    levels, theta = {"a": 2000, "a/b": 2, "c": 2000}, {"a": 0.5, "a/b": 0.2, "c": 0.3}
    data = simulate_multilevel(200_000, levels, theta, censoring=0, rng=1)
    errors, noise = log_hazard_errors(data), np.pi**2 / 6
    first, second = errors.groupby(data.b).mean().to_numpy().reshape(-1, 2).T
    assert np.cov(first, second)[0, 1] == pytest.approx(0.5, abs=0.05)
    assert np.var(first - second) / 2 == pytest.approx(0.2 + (noise + 0.3) / 50, abs=0.02)
    assert errors.groupby(data.c).mean().var() == pytest.approx(0.3 + (noise + 0.7) / 100, abs=0.03)
    assert errors.mean() == pytest.approx(0, abs=0.06)


def test_slopes_have_their_covariance():
    data = simulate_multilevel(200_000, {"g": 2000}, {"g": SLOPES}, censoring=0, rng=1)
    x, y = (values.to_numpy().reshape(2000, -1) for values in (data.x1, log_hazard_errors(data)))
    lines = [np.polyfit(*group, 1)[::-1] for group in zip(x, y, strict=True)]
    expected = SLOPES + np.eye(2) * np.pi**2 / 600
    assert np.cov(lines, rowvar=False) == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize("theta", [0, 10, SLOPES, [[1, 1], [1, 1]]])
@pytest.mark.parametrize("share", [0.2, 0.9])
def test_the_censored_share(theta, share):
    data = simulate_multilevel(50_000, {"g": 50_000}, {"g": theta}, censoring=share, rng=1)
    assert 1 - data.status.mean() == pytest.approx(share, abs=0.006)


@pytest.mark.parametrize(
    ("levels", "theta", "words"),
    [
        ({"a/b": 2}, {"a/b": 1}, "needs 'a' too"),
        ({"a": 2, "b": 2}, {"a": 1}, "each of 'a', 'b'"),
        ({"a": 2, "a/a": 2}, {"a": 1, "a/a": 1}, "name of its own"),
        ({"time": 2}, {"time": 1}, "name of its own"),
        ({"a": 20, "a/b": 20}, {"a": 1, "a/b": 1}, "400 levels for only 100 rows"),
        ({"a": 2.5}, {"a": 1}, "whole number"),
        ([2], {"a": 1}, "must map groups"),
        *[({"a": 2}, {"a": bad}, "a variance") for bad in (-1, np.nan, "x", [[1, 2], [2, 1]])],
    ],
)
def test_bad_designs(levels, theta, words):
    with pytest.raises(zf.OptionError, match=words):
        simulate_multilevel(100, levels, theta)
