"""Robust and adjusted errors."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import zfrail as zf
from zfrail.api.records import fit_record, strict_json
from zfrail.model.laplace_bias import laplace_bias
from zfrail.model.sandwich import sandwich
from zfrail.model.units import sandwich_units

from .dense_errors import Dense, indicators
from .samples import clustered, model_text

MODEL = "Surv(time, status) ~ x + z"
GAUSSIAN = ' + frailty(id, distribution = "gaussian"{})'


@pytest.fixture
def small():
    return clustered(3, 8, 6).assign(line=np.arange(48), side=lambda d: d.line % 3)


def uncorrected(fit):
    estimate = fit._estimate
    return sandwich(estimate, sandwich_units(estimate.design), False).cov


def notes(fit):
    return " ".join(fit.summary().notes)


@pytest.mark.parametrize("options", [{}, {"start": True, "strata": True, "weights": True}])
@pytest.mark.parametrize("kind", ["none", "gamma", "gaussian"])
def test_sandwich_is_the_infinitesimal_jackknife(small, kind, options):
    term, blocks, owners = " + cluster(id)", [], []
    if kind != "none":
        term, owners = f' + frailty(id, "{kind}", theta = 0.5)', np.arange(8)
        blocks = [(indicators(small.id), 0.5 if kind == "gamma" else 0.5 * np.eye(8))]
    weights = "w" if options else None
    fit = zf.coxph(
        model_text(**options) + term, small, ties="breslow", weights=weights, cov_type="robust"
    )
    expected = Dense(small, blocks, **options).jackknife(small.id.to_numpy(), owners)
    assert (fit.cov.to_numpy() if kind == "none" else uncorrected(fit)) == pytest.approx(
        expected, rel=1e-4
    )


def test_a_frailty_that_the_clusters_share_keeps_its_model_variance(small):
    fit = zf.coxph(MODEL + " + frailty(id, theta = 0.5) + cluster(side)", small, ties="breslow")
    expected = Dense(small, [(indicators(small.id), 0.5)]).jackknife(small.side, np.full(8, -1))
    assert uncorrected(fit) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("by_formula", [True, False])
def test_sampling_weights_give_errors_that_ignore_their_scale(data, by_formula):
    def fitted(weights, **options):
        if by_formula:
            return zf.coxph(MODEL, data, weights=weights, **options)
        return zf.coxph_arrays(data.time, data.status, data[["x", "z"]], weights=weights, **options)

    small, large = fitted(data.w / 7), fitted(data.w * 100.5)
    assert (small.cov_type, fitted(data.w).cov_type) == ("robust", "model")
    assert small.se.to_numpy() == pytest.approx(large.se)
    model = fitted(data.w / 7, cov_type="model")
    assert model.se.to_numpy() == pytest.approx(fitted(data.w).se * 7**0.5)


def test_copies_of_a_cluster_add_no_information(data):
    once = zf.coxph(MODEL + " + cluster(id)", data, ties="breslow")
    twice = zf.coxph(MODEL + " + cluster(id)", pd.concat([data, data]), ties="breslow")
    assert twice.se.to_numpy() == pytest.approx(once.se)


def test_the_summary_says_which_errors_it_shows(data):
    fit = zf.coxph(MODEL + " + cluster(id)", data)
    assert "Robust standard errors by id (15 clusters); Wald test" in str(fit)
    assert "assuming independent rows" in str(fit)
    assert 'cov_type="adjusted"' in notes(fit)
    better = zf.coxph(fit.formula, data, cov_type="adjusted")
    assert np.all(better.se > fit.se)
    assert np.all(better.summary().table.df <= 14)
    assert json.loads(strict_json(fit_record(better)))["cov_type"] == "adjusted"
    plain = zf.coxph(fit.formula, data, cov_type="model")
    assert "changes nothing" in notes(plain)
    assert "independent" not in str(plain)
    assert plain.se.equals(zf.coxph(MODEL, data).se)
    assert "cluster(id)" in notes(zf.coxph(model_text(start=True), data, cov_type="robust"))


def test_one_cluster_is_refused(data):
    with pytest.raises(zf.DataError, match=r"cluster\(id\) has only one cluster"):
        zf.coxph(MODEL + " + cluster(id)", data.assign(id=1))
    with pytest.raises(zf.OptionError, match="'model', 'robust', 'adjusted'"):
        zf.coxph(MODEL, data, cov_type="HC0")


def test_an_indicator_of_one_cluster_is_warned_of(data):
    with pytest.warns(zf.ReliabilityWarning, match="Only one cluster stands apart in arm,"):
        zf.coxph(MODEL + " + arm + cluster(id)", data.assign(arm=1.0 * (data.id == 3)))


@pytest.mark.parametrize("term", [" + cluster(id)", " + frailty(id)"])
@pytest.mark.parametrize("kind", ["robust", "adjusted"])
def test_infinite_and_aliased_coefficients_gain_no_precision(data, term, kind):
    data = data.assign(never=1.0 * ((data.status == 0) & (data.x > 0)), again=2 * data.x)
    with pytest.warns(zf.ZfrailWarning):
        table = zf.coxph(MODEL + " + never + again" + term, data, cov_type=kind).summary().table
    assert table.pvalue["never"] > 0.9
    assert np.isnan(table.se["again"])
    rest = zf.coxph(MODEL + term, data[data.never == 0], cov_type=kind)
    assert table.se[:2].to_numpy() == pytest.approx(rest.se, rel=1e-3)


@pytest.mark.parametrize("right", ["cluster(id)", "frailty(id)"])
@pytest.mark.parametrize("kind", ["robust", "adjusted"])
def test_no_covariates(data, right, kind):
    assert "errors" in str(zf.coxph(f"Surv(time, status) ~ {right}", data, cov_type=kind))


def test_at_a_fixed_variance_adjusted_errors_are_the_exact_ones(data):
    fit = zf.coxph(MODEL + " + frailty(id, theta = 0.5)", data, ties="breslow", cov_type="adjusted")
    exact = Dense(data, [(indicators(data.id), 0.5)]).inverse()[:2, :2]
    assert fit.cov.to_numpy() == pytest.approx(exact, rel=1e-6)


def test_pairs_gain_the_variance_that_theta_passes_on():
    pairs = clustered(2, 150, 2, digits=4, theta=1)

    def held(theta):
        return zf.coxph(f"{MODEL} + frailty(id, theta = {theta}, sparse = FALSE)", pairs)

    model = zf.coxph(MODEL + " + frailty(id)", pairs)
    assert "few events each" in notes(model)
    low, at, high = (held(model.theta + step) for step in (-0.01, 0, 0.01))
    bend = 2 * at.marginal_loglik - low.marginal_loglik - high.marginal_loglik
    passed_on = (high.coef.x - low.coef.x) ** 2 / 4 / bend
    fit = zf.coxph(model.formula, pairs, cov_type="adjusted")
    assert fit.se.x**2 - at.se.x**2 == pytest.approx(passed_on, rel=0.1)
    assert not notes(fit)


def test_a_covariate_set_by_large_clusters_gets_the_t_test_of_their_means():
    data = clustered(4, 10, 400, digits=6, theta=0.3).assign(arm=lambda d: d.id % 2)
    formula = MODEL + " + arm" + GAUSSIAN.format(", sparse = FALSE")
    assert "arm rests on comparing only 10 levels" in notes(zf.coxph(formula, data))
    row = zf.coxph(formula, data, cov_type="adjusted").summary().table.loc["arm"]
    means = np.r_[0, zf.coxph(MODEL + " + factor(id)", data).coef[2:]]
    assert row.df == pytest.approx(8, abs=0.1)
    assert row.pvalue == pytest.approx(stats.ttest_ind(means[::2], means[1::2]).pvalue, abs=0.04)


def test_laplace_bias_is_the_way_to_the_exact_maximum():
    pairs = clustered(2, 60, 2, theta=2)
    fit = zf.coxph(MODEL + GAUSSIAN.format(""), pairs, ties="breslow")
    times, (nodes, weights) = (
        np.unique(pairs.time[pairs.status == 1]),
        special.roots_hermitenorm(40),
    )
    reached, members = pairs.time.to_numpy()[:, None] >= times, indicators(pairs.id)
    deaths = (pairs.time.to_numpy()[:, None] == times).T @ pairs.status.to_numpy()
    x, status = pairs[["x", "z"]].to_numpy(), pairs.status.to_numpy()

    def loss(point):
        u, eta = point[2] * nodes, x @ point[:2]
        exposure = (reached @ np.exp(point[3:]) * np.exp(eta)) @ members
        given_u = np.exp(np.outer(status @ members, u) - np.outer(exposure, np.exp(u)))
        return -(deaths @ point[3:] + status @ eta + np.log(given_u @ weights).sum())

    exact = optimize.minimize(loss, np.r_[fit.coef, 1, np.full(len(times), -2)]).x[:2]
    assert np.abs(fit.coef - exact).max() > 0.01
    assert laplace_bias(fit._estimate) == pytest.approx(fit.coef - exact, abs=1e-3)


def test_a_splines_robust_rows_follow_the_design_effect():
    data, formula = (
        clustered(1, 200, 2, digits=4, theta=0),
        "Surv(time, status) ~ pspline(x, theta = {})",
    )
    once = zf.coxph(formula.format(1 / 2), data, ties="breslow").summary().splines
    # Three copies of each row and of the penalty give the same curve, and no more information.
    copies = pd.concat([data] * 3).rename_axis("row").reset_index()
    fit = zf.coxph(formula.format(3 / 4) + " + cluster(row)", copies, ties="breslow")
    assert fit.summary().splines.coef.iloc[0] == pytest.approx(once.coef.iloc[0])
    assert fit.summary().splines.chisq.to_numpy() == pytest.approx(once.chisq, rel=0.3)
