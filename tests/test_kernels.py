import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from zfrail._ext import ordering, risksets
from zfrail._ext.intervals import IntervalSums
from zfrail._ext.likelihood import PartialLikelihood


def ints(*values):
    return np.array(values, np.intc)


def test_bounds_checks_are_on_when_asked_for():
    assert risksets.checks_bounds() == (os.environ.get("ZFRAIL_BOUNDS_CHECK") == "1")


@given(st.integers(0, 1000), st.integers(1, 700))
def test_interval_sums_keep_their_precision(seed, points):
    rng = np.random.default_rng(seed)
    begin, end = np.sort(rng.integers(0, points + 1, (2, 50), np.intc), axis=0)
    inside = (begin[:, None] <= np.arange(points)) & (np.arange(points) < end[:, None])
    values, amounts = np.exp(rng.normal(0, 60, points)), np.exp(rng.normal(0, 60, 50))
    sums = IntervalSums(begin, end, points)
    assert sums.totals(values) == pytest.approx(inside @ values, rel=1e-12, abs=0)
    assert sums.cover(amounts) == pytest.approx(amounts @ inside, rel=1e-12, abs=0)


@given(st.integers(0, 1000), st.integers(0, 3000), st.sampled_from([1, 1e-11, 1e-15]))
def test_the_sort_is_numpys_stable_one(seed, n, gap):
    """The smaller gaps lie in the bits that the sort's keys give up for the position."""
    rng = np.random.default_rng(seed)
    times = rng.choice([0, 1, 1e300], n) * (1 + gap * rng.integers(0, n + 1, n))
    order, ordered = ordering.sort(times)
    assert np.array_equal(order, times.argsort(kind="stable"))
    assert np.array_equal(ordered, times[order])


def test_the_information_is_the_gradients_slope(fit):
    engine = fit._estimate.engine()
    point, direction = engine.point.copy(), np.random.default_rng(0).normal(size=len(engine.point))
    product, gradients = engine.likelihood.times(direction), []
    for step in (-1e-5, 1e-5):
        engine.newton.move_to(point + step * direction, fit.theta)
        gradients.append(engine.gradient.copy())
    assert product == pytest.approx((gradients[0] - gradients[1]) / 2e-5, rel=1e-6)


def risk_sets(*slots):
    return risksets.RiskSets(ints(*slots), np.ones(1), ints(1), np.zeros(1, np.uint8), None, 1)


@pytest.mark.parametrize(
    "call",
    [
        lambda: risk_sets(1, 0),
        lambda: risk_sets(0, 2),
        lambda: risk_sets(0, 1).sums(np.ones(3)),
        lambda: PartialLikelihood(
            risk_sets(0, 1), np.ones((1, 2)), ints(0, 2), 2, np.ones(0), np.ones(0)
        ),
        lambda: IntervalSums(ints(0), ints(5), 3),
        lambda: ordering.gather(np.ones(2), ints(2), np.ones(1), 1),
    ],
)
def test_indices_out_of_range_are_refused(call):
    with pytest.raises((ValueError, IndexError)):
        call()
