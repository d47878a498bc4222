"""The linear-time engine against the definition."""

import itertools

import numpy as np
import pytest
from scipy import stats

import zfrail as zf
from zfrail.diagnostics.proportional import time_scale
from zfrail.model import engine

from . import bruteforce
from .samples import clustered, difference, model_text, quantities, with_frailty

pytestmark = pytest.mark.filterwarnings("ignore::zfrail.ReliabilityWarning")
ALL = {"start": True, "strata": True, "offset": True, "weights": True}
LAYOUTS = [{}, {"ties": "breslow", "weights": True}, {"strata": True}, {"start": True}, ALL]


def both(layout, distribution="gamma", sparse=True, theta=0.5, data=None, covariates="x + z"):
    data = clustered() if data is None else data
    formula = with_frailty(model_text(**layout, covariates=covariates), distribution, sparse, theta)
    weights = "w" if layout.get("weights") else None
    fit = zf.coxph(formula, data, ties=layout.get("ties", "efron"), weights=weights)
    return fit, bruteforce.model_of(fit, data, **layout)


def assert_same(fit, slow, *frailty):
    ours = quantities(fit)
    for name, values in slow.quantities(*frailty).items():
        assert difference(ours[name], values) < 1e-7, name


@pytest.mark.parametrize("sparse", [True, False])
@pytest.mark.parametrize("distribution", ["gamma", "gaussian", "t"])
@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_fit(layout, distribution, sparse):
    assert_same(*both(layout, distribution, sparse), distribution, sparse, 0.5)


@pytest.mark.parametrize("digits", [0, 1, 6])
@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_wide_design_in_several_lanes(layout, digits, monkeypatch):
    monkeypatch.setattr(engine, "ROWS_PER_LANE", 40)
    data, names = clustered(2, 8, 40, digits), [f"v{at}" for at in range(19)]
    data[names] = np.random.default_rng(0).normal(size=(len(data), len(names)))
    fit, slow = both(layout, data=data, covariates=" + ".join(names))
    assert fit._estimate.engine().sets.n_lanes >= 4
    assert_same(fit, slow, "gamma", True, 0.5)


@pytest.mark.parametrize("rows_per_lane", [100, 10_000])
@pytest.mark.parametrize("digits", [0, 2, 6])
@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_information_without_a_frailty(layout, digits, rows_per_lane, monkeypatch):
    monkeypatch.setattr(engine, "ROWS_PER_LANE", rows_per_lane)
    data, weights = clustered(2, 20, 45, digits), "w" if layout.get("weights") else None
    formula = model_text(**layout, covariates="x + z + w + id")
    fit = zf.coxph(formula, data, ties=layout.get("ties", "efron"), weights=weights)
    _, score, information = bruteforce.model_of(fit, data, **layout).derivatives(
        fit.coef.to_numpy()
    )
    assert np.abs(score).max() < 1e-6
    assert difference(np.linalg.inv(fit.cov), information) < 1e-8


@pytest.mark.parametrize("distribution", ["gamma", "gaussian", "t"])
def test_theta(distribution):
    fit, slow = both(ALL, distribution, theta=None)
    best = slow.best_theta(distribution, True, (fit.theta / 1.5, fit.theta * 1.5))
    assert fit.theta == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_score_residuals_and_proportional_hazards(layout):
    fit, slow = both(layout)
    point = bruteforce.point_of(fit)
    assert difference(fit.residuals("score"), slow.score_residuals(point)) < 1e-8

    _, score, information = slow.derivatives(point, lambda t: time_scale(fit._estimate, "km", t))
    own = slice(len(point), None)
    information[: len(point), : len(point)] = slow.penalised(point, "gamma", 0.5)[2]
    variance = np.linalg.inv(np.linalg.inv(information)[own, own])
    expected = [
        *(score[own] ** 2 / variance.diagonal()),
        score[own] @ np.linalg.solve(variance, score[own]),
    ]
    assert difference(fit.ph_test().statistic, expected) < 1e-6


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_form_of_three_values_is_the_score_test_for_a_square(layout):
    data = clustered(digits=5)
    data["x"] = np.digitize(data.x, [-0.5, 0.5]) * 1.0
    fit, slow = both(layout, data=data)
    wider = bruteforce.Model(
        slow.time, slow.status, np.c_[data.x**2, slow.x], slow.cluster, slow.start, slow.strata,
        slow.offset, slow.weights, slow.ties,
    )  # fmt: skip
    _, score, information = wider.penalised(np.r_[0, bruteforce.point_of(fit)], "gamma", 0.5)
    statistic, test = score @ np.linalg.solve(information, score), fit.form_test("x")
    assert (test.statistic, test.pvalue) == pytest.approx(
        (statistic, stats.chi2.sf(statistic, 1)), 1e-6
    )


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_concordance(layout):
    fit, slow = both(layout)
    eta, agree, pairs = fit.linear_predictor.to_numpy(), 0, 0
    for i, j in itertools.permutations(range(fit.n), 2):
        outlives = (slow.time[j], 1 - slow.status[j]) > (slow.time[i], 0)
        entered = slow.start is None or slow.start[j] < slow.time[i]
        if (
            slow.status[i]
            and outlives
            and entered
            and (slow.strata is None or slow.strata[i] == slow.strata[j])
        ):
            pairs += slow.w[i] * slow.w[j]
            agree += slow.w[i] * slow.w[j] * (1 + np.sign(eta[i] - eta[j])) / 2
    assert fit.concordance == pytest.approx(agree / pairs)


@pytest.mark.parametrize("gap", [40, 200])
def test_late_entrants_with_huge_risks_cost_no_precision(gap):
    """Subtracting their risks from a running sum would leave nothing of the early rows'."""
    data = clustered(digits=2)
    data["o"] = np.where(data.start > 0.5, gap, 0.0)
    fit, slow = both({"start": True, "offset": True}, data=data)
    assert_same(fit, slow, "gamma", True, 0.5)


def test_risks_beyond_the_range_of_a_double():
    data = clustered(digits=2)
    data["o"] = np.where(data.time < 1, 2000.0, 0)
    assert_same(*both({"offset": True}, data=data), "gamma", True, 0.5)
