import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import zfrail as zf
from zfrail.effects.frailty import FAMILIES

from . import bruteforce
from .designs import Design
from .samples import clustered, density_of_u, model_text, with_frailty

DISTRIBUTIONS = ["gamma", "gaussian", "t"]
ALL = {"start": True, "strata": True, "offset": True}


def test_the_papers_definition():
    data = clustered(digits=2)
    fit = zf.coxph(with_frailty(model_text(**ALL)), data, weights="w")
    slow = bruteforce.model_of(fit, data, ties="breslow", weights=True, **ALL)
    survival, dead = np.exp(-slow.expected(bruteforce.point_of(fit))), data.status == 1
    uniform = stats.norm.sf(fit.z_residuals(replicates=200, rng=1).values) / survival[:, None]
    assert uniform[dead] == pytest.approx(1)
    assert stats.kstest(uniform[~dead].ravel(), "uniform").pvalue > 0.01
    assert fit.residuals("censored-z").to_numpy() == pytest.approx(stats.norm.isf(survival))


def test_no_tail_is_clipped():
    logs = np.array([-1e-300, -1e-20, -1.0, -800, -1e6])
    assert special.log_ndtr(-zf.z_residuals(logs, np.ones(5)).values[:, 0]) == pytest.approx(
        logs, rel=1e-9, abs=0
    )


def posterior_mean(distribution, theta, events, exposure, function):
    density = density_of_u(distribution, theta)

    def integral(f):
        u = np.linspace(-300, 40, 34_001)
        return np.sum(f(u) * density(u) * np.exp(events * u - exposure * np.exp(u)))

    return integral(function) / integral(lambda u: 1)


@pytest.mark.parametrize(
    ("theta", "events", "exposure"), [(0.5, 0, 0), (0.1, 3, 0.4), (3, 0, 2), (1, 60, 45)]
)
@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_integrals_over_the_frailty(distribution, theta, events, exposure):
    case, prior = (distribution, theta, events, exposure), FAMILIES[distribution](theta, 5)
    seen = np.array([float(events)]), np.array([float(exposure)])
    for hazard in (0.01, 4):
        expected = posterior_mean(*case, lambda u, h=hazard: np.exp(-h * np.exp(u)))
        assert np.exp(prior.log_survival(np.array([hazard]), *seen)) == pytest.approx(
            expected, 1e-6
        )
    drawn = prior.draw(*seen, 40_000, np.random.default_rng(1))
    assert drawn.mean() == pytest.approx(posterior_mean(*case, lambda u: u), abs=0.02 * drawn.std())
    assert np.mean(drawn**2) == pytest.approx(posterior_mean(*case, lambda u: u**2), rel=0.05)
    tails = [
        posterior_mean(
            distribution, theta, 0, 0, lambda u: stats.poisson.sf(events - 1, exposure * np.exp(u))
        ),
        posterior_mean(
            distribution, theta, 0, 0, lambda u: stats.poisson.cdf(events, exposure * np.exp(u))
        ),
    ]
    assert np.ravel(prior.count_tails(*seen)) == pytest.approx(tails, 0.01)


def test_predictive_residuals_follow_the_closed_form(fit):
    z = fit.z_residuals(replicates=400, rng=1, method="predictive")
    design = fit._estimate.design
    hazard = (design.status - fit.residuals()) / np.exp(
        fit.log_frailty[design.cluster.codes].to_numpy()
    )
    others = [
        np.bincount(design.cluster.codes, v)[design.cluster.codes] - v
        for v in (design.status, hazard)
    ]
    bound = (1 + hazard / (1 / fit.theta + others[1])) ** -(1 / fit.theta + others[0])
    uniform = stats.norm.sf(z.values[~design.status]) / bound[~design.status].to_numpy()[:, None]
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 0.01


@pytest.mark.parametrize("method", ["posterior", "predictive", "cv"])
@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_sound_residuals_are_normal_on_small_clusters(distribution, method):
    # On pairs the t frailty's fit is itself biased, and the residuals rightly show that.
    size = 10 if distribution == "t" else 2
    _, fit = Design(2000 // size, size, 0.0, distribution).fit(np.random.default_rng(1))
    z = fit.cv_z_residuals(rng=1) if method == "cv" else fit.z_residuals(rng=1, method=method)
    assert min(z.test(name).pvalues[0] for name in ("sw", "ks", "aov")) > 0.005


def test_the_papers_tests_warn_where_they_are_unsound():
    rng = np.random.default_rng(1)
    pairs, coarse = Design(400, 2).fit(rng)[1], Design(rounding=0.25).fit(rng)[1]
    for fit, reason in [(pairs, "clusters are small"), (coarse, "times are coarse")]:
        with pytest.warns(zf.ReliabilityWarning, match=reason):
            fit.z_residuals(rng=1).test("sf")
        with pytest.warns(zf.ReliabilityWarning, match=reason):
            fit.censored_sf_test()
    assert pairs.z_residuals(rng=1).test("aov", by="x1").p_min > 0.01  # sound, and so silent


def test_leave_one_out_is_a_refit_without_the_row():
    data, formula = clustered(5, 6, 6, digits=6), with_frailty(model_text(strata=True, offset=True))
    data["s"] %= 2
    z = zf.coxph(formula, data).cv_z_residuals(
        folds="loo", replicates=500, rng=1, method="conditional"
    )
    for at in data.index:
        bound = (
            zf.coxph(formula, data.drop(at))
            .predict_survival(data.loc[[at]], [data.time[at]])
            .iloc[0, 0]
        )
        assert stats.norm.sf(z.values[at]).max() == pytest.approx(bound, rel=0.03)


@pytest.mark.parametrize("folds", [5, "loo"])
@pytest.mark.parametrize("distribution", ["gamma", "gaussian"])
def test_cross_validation_survives_lone_rows_and_rare_levels(distribution, folds):
    data = clustered(digits=3).assign(level="usual")
    ranked = data[data.status == 1].sort_values("time").index
    data.loc[ranked[[20, 40]], ["level", "id"]] = [["rare", 50], ["rarer", 51]]
    fit = zf.coxph(with_frailty(model_text(**ALL, covariates="x + level"), distribution), data)
    values = fit.cv_z_residuals(folds=folds, replicates=20, rng=1).values
    assert np.abs(values).max() < 6
    assert values.std() == pytest.approx(1, abs=0.2)


def test_cross_validation_with_one_event_time_left():
    fit = zf.coxph_arrays([1, 2, 3, 4], [1, 0, 1, 0], None, strata=[0, 0, 1, 1])
    survival = stats.norm.sf(fit.cv_z_residuals(folds="loo", replicates=500, rng=1).values)
    assert stats.kstest(survival[0], "uniform").pvalue > 0.01  # its stratum has no event to go by


def test_a_weibull_fit_from_lifelines():
    from lifelines import WeibullAFTFitter

    data = zf.simulation.simulate(theta=0, rng=1).assign(log_x2=lambda d: np.log(d.x2))

    def p_min(term):
        model = WeibullAFTFitter().fit(data[["time", "status", "x1", "x3", term]], "time", "status")
        hazard = np.diag(model.predict_cumulative_hazard(data, times=data.time))
        z = zf.z_residuals(-hazard, data.status, replicates=100, rng=1, data=data)
        return z.test("aov", by="log(x2)").p_min

    assert p_min("x2") < 1e-6
    assert p_min("log_x2") > 0.25


def test_a_wild_value_and_a_bin_of_one_row(fit, data):
    z, wild = fit.z_residuals(rng=1), data.o.mask(data.index == 0, 1e9)
    assert z.test("aov", by=wild).pvalues[0] == pytest.approx(
        stats.f_oneway(z.values[:1, 0], z.values[1:, 0]).pvalue
    )
    with pytest.raises(zf.DataError, match="two groups of two or more rows"):
        z.test("bartlett", by=wild)
    with pytest.raises(zf.DataError, match="at least two groups"):
        z.test("aov", by=np.ones(len(data)))


def test_past_5000_rows():
    z = zf.coxph(zf.simulation.TRUE_MODEL, zf.simulation.simulate(20, 251, rng=1)).z_residuals(
        rng=1
    )
    with pytest.raises(zf.LimitError, match="at most 5,000 rows"):
        z.test("sw")
    assert z.test("ks").pvalues[0] == pytest.approx(
        stats.kstest(z.values[:, 0], "norm", method="asymp").pvalue, abs=1e-4
    )


@pytest.mark.parametrize("logs", [[0.5, -1], [np.nan, -1], [0, -1], [-1]])
def test_what_is_no_log_survival_is_refused(logs):
    with pytest.raises(zf.DataError, match="log_survival"):
        zf.z_residuals(logs, [1, 0], data=pd.DataFrame({"x": [1, 2]}))
