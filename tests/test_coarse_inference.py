"""Predictions, bands, residuals and tests of fits to times seen at visits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import zfrail as zf
from zfrail.coarse.drift import drift_at_ends
from zfrail.coarse.posteriors import Posteriors
from zfrail.coarse.scores import Scores

from .visits import INTERVALS, grouped, log_prior, visited

VISITS = visited(3, 40, 6, theta=1).assign(s=lambda d: d.index % 2)
# A third of the events have exact times.
MIXED = visited(4, 40, 6, theta=1, irregular=True).assign(s=lambda d: d.index % 2)
MIXED.loc[(MIXED.status == 1) & (MIXED.index % 3 == 0), ["left", "right"]] = MIXED.event


def moved(fit, step):
    """The fit, had its parameters been different by `step`."""
    fitted, p = fit._estimate, len(fit.coef)
    point = fitted.point + step
    beta, theta = point[:p] / fitted.scale, np.exp(point[-1])
    hazard = replace(
        fitted.hazard, beta=beta, coefficients=fitted.baseline.coefficients(point[p:-1])
    )
    u = Posteriors(fitted.design, hazard.of_rows(fitted.design, fitted.spans), theta).modes()[0]
    return zf.CoxFit(replace(fitted, hazard=hazard, beta=beta, theta=theta, u=u))


@pytest.mark.parametrize("marginal", [False, True])
@pytest.mark.parametrize("term", ["frailty(id)", "(1 | id)"])
def test_bands_are_the_delta_methods(term, marginal):
    fit = zf.coxph(f"{INTERVALS} ~ x + strata(s) + offset(-z / 2) + {term}", MIXED)
    new, times = MIXED.iloc[[0, 7, 100]], [0.2, 0.9]

    def log_hazard(step):
        return np.log(moved(fit, step).predict_cumhaz(new, times, marginal=marginal)).to_numpy()

    covariance = fit._estimate.covariance
    slopes = (
        np.array([(log_hazard(h) - log_hazard(-h)).ravel() for h in 1e-4 * np.eye(len(covariance))])
        / 2e-4
    )
    variance = np.einsum("ik,ij,jk->k", slopes, covariance, slopes)
    if not marginal:
        variance += np.repeat(fit.cluster_effects().se[new.id].to_numpy() ** 2, 2)
    quantile = stats.t.ppf(0.95, 39) if marginal else stats.norm.ppf(0.95)
    curves = fit.survival_curves(new, times=times, level=0.9, marginal=marginal)
    assert np.log(-np.log(curves.survival.to_numpy())) == pytest.approx(log_hazard(0).ravel())
    width = np.log(np.log(curves.lower) / np.log(curves.survival)).to_numpy()
    assert width == pytest.approx(quantile * np.sqrt(variance), rel=1e-4)


@pytest.mark.parametrize("distribution", ["gamma", "gaussian"])
def test_predictions_use_a_known_frailty_and_average_over_an_unknown_one(distribution):
    fit = grouped(f"x + frailty.{distribution}(id)", VISITS)
    new = pd.DataFrame({"x": [0.7, 0.7], "id": [3, 999]})
    with pytest.warns(zf.DataWarning, match="never saw"):
        known, unknown = fit.predict_survival(new, [0.5])[0.5]
    hazard = fit.baseline_cumhaz().iloc[1] * np.exp(0.7 * fit.coef.x)  # the last visit was at 0.4
    assert known == pytest.approx(np.exp(-hazard * np.exp(fit.log_frailty[3])))

    def integrand(u):
        return np.exp(log_prior(u, distribution, fit.theta) - hazard * np.exp(u))

    assert unknown == pytest.approx(integrate.quad(integrand, -40, 10, points=[0])[0])
    assert fit.predict_linear_predictor(VISITS).to_numpy() == pytest.approx(fit.linear_predictor)


def test_anova_tests_terms_frailties_and_baselines():
    fits = [grouped(terms, VISITS) for terms in ("(1 | id)", "x + (1 | id)", "x + z + (1 | id)")]
    logliks = [fit.marginal_loglik for fit in fits]
    table = zf.anova(fits[-1])
    assert table.loglik.to_numpy() == pytest.approx(logliks)
    assert table.pvalue.iloc[1:].to_numpy() == pytest.approx(
        special.chdtrc(1, 2 * np.diff(logliks))
    )
    plain = grouped("x + z", VISITS)
    assert zf.anova(plain, fits[-1]).pvalue.iloc[1] == pytest.approx(fits[-1].frailty_test().pvalue)
    weibull = zf.coxph(f"{INTERVALS} ~ x + z", VISITS, baseline="weibull")
    row = zf.anova(weibull, plain).iloc[1]
    assert (row.chisq, row.df) == pytest.approx((2 * (plain.loglik - weibull.loglik), 3))
    with pytest.raises(zf.OptionError, match="partial likelihood"):
        zf.anova(zf.coxph("Surv(time, status) ~ x", VISITS), plain)
    with pytest.raises(zf.DataError, match="different intervals"):
        zf.anova(zf.coxph("Surv(time, status) ~ x", VISITS, baseline="weibull"), plain)
    with pytest.raises(zf.OptionError, match="richer baseline has all"):
        zf.anova(weibull, grouped("x", VISITS))


def survival_at_ends(fit, data):
    left, right = (
        np.diag(fit.predict_survival(data, ends.fillna(0))) for ends in (data.left, data.right)
    )
    return left, np.where(data.right.isna(), 0, right)


def test_residuals_follow_their_definitions():
    fit = zf.coxph(f"{INTERVALS} ~ x + z + frailty(id)", MIXED)
    (left, right), exact = survival_at_ends(fit, MIXED), (MIXED.left == MIXED.right).to_numpy()

    def loglik(shift):
        ratio = np.exp(shift)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(exact, shift + ratio * np.log(left), np.log(left**ratio - right**ratio))

    martingale = fit.residuals().to_numpy()
    assert martingale == pytest.approx((loglik(1e-5) - loglik(-1e-5)) / 2e-5, abs=1e-6)
    assert fit.residuals("cox-snell").to_numpy() == pytest.approx(MIXED.status - martingale)
    best = loglik(np.arange(-14, 14, 0.004)[:, None]).max(axis=0)
    deviance = fit.residuals("deviance").to_numpy()
    assert deviance * np.abs(deviance) == pytest.approx(
        2 * np.sign(martingale) * (best - loglik(0)), abs=1e-4
    )
    for kind, reason in [("censored-z", "exact event times"), ("schoenfeld", "ph_test")]:
        with pytest.raises(zf.OptionError, match=reason):
            fit.residuals(kind)


def test_dfbeta_is_the_derivative_in_a_rows_weight():
    formula = f"{INTERVALS} ~ x + z + strata(s)"
    fit = zf.coxph(formula, MIXED, baseline="weibull")
    dfbeta = fit.residuals("dfbeta")
    for row in range(6):
        weights = 1 + 1e-3 * (MIXED.index == row)
        change = zf.coxph(formula, MIXED, baseline="weibull", weights=weights).coef - fit.coef
        assert dfbeta.loc[row].to_numpy() == pytest.approx(change.to_numpy() / 1e-3, abs=1e-5)
    assert (fit.residuals("score") @ fit.cov).to_numpy() == pytest.approx(dfbeta.to_numpy())


def profile_derivatives(fit_at):
    below, middle, above = (fit_at(h).marginal_loglik for h in (-0.01, 0, 0.01))
    return pytest.approx(((above - below) / 0.02, (2 * middle - above - below) / 1e-4), rel=1e-3)


def test_scores_are_the_derivatives_of_the_profile_likelihood():
    formula = f"{INTERVALS} ~ x + frailty(id) + offset(shift)"
    scores = Scores(zf.coxph(formula, MIXED.assign(shift=0))._estimate)
    expected = profile_derivatives(lambda h: zf.coxph(formula, MIXED.eval("shift = @h * z * x")))
    score, variance = scores.of_columns((MIXED.z * MIXED.x).to_numpy()[None])
    assert (score[0], variance[0, 0]) == expected


@pytest.mark.parametrize("term", ["1", "frailty(id)", "(1 | id)"])
@pytest.mark.parametrize("response", [INTERVALS, "Surv(start, time, status)"])
def test_products_with_the_information_agree_with_the_kernel(response, term):
    data = MIXED if response == INTERVALS else VISITS
    data = data.assign(start=0.2 * (data.index % 3 == 0) * (data.time > 0.3), w=1 + data.index % 3)
    ties = "efron" if response == INTERVALS else "grouped"
    fit = zf.coxph(f"{response} ~ x + strata(s) + {term}", data, weights="w", ties=ties)
    scores, columns = Scores(fit._estimate), np.random.default_rng(1).normal(size=(3, len(data)))
    score, variance = scores.of_columns(columns)
    assert columns @ np.array([scores.times(one) for one in columns]).T == pytest.approx(variance)
    assert scores.by_unit(columns, None, data.id.to_numpy())[0].sum(axis=1) == pytest.approx(score)


def test_the_score_for_a_drift_is_that_of_a_covariate_times_time():
    visits = np.unique(VISITS.time)
    long = VISITS.merge(pd.DataFrame({"stop": visits, "start": np.r_[0, visits[:-1]]}), "cross")
    long = long.query("stop <= time").eval("status = status * (stop == time)")
    split = zf.coxph("Surv(start, stop, status) ~ x + frailty(id)", long, ties="grouped")
    score, variance = Scores(split._estimate).of_columns((long.x * long.stop).to_numpy()[None])
    whole = Scores(grouped("x + frailty(id)", VISITS)._estimate)
    drift = drift_at_ends(whole.estimate, whole.likelihood, "identity")
    ours, ours_variance = whole.of_drifts(VISITS.x.to_numpy()[None], drift)
    span = np.ptp(visits)
    assert ours * span == pytest.approx(score, rel=1e-6)
    # The two alternatives agree to first order, so their information differs by terms of mean zero.
    assert ours_variance * span**2 == pytest.approx(variance, rel=0.1)


def test_adjusted_errors_treat_a_cluster_level_covariate_as_a_t_test_does():
    """With large clusters, the arms' difference is that of two means of 5 cluster effects."""
    data = visited(2, 10, 400, theta=0.3).assign(arm=lambda d: d.id % 2)
    fit = grouped("x + z + arm + (1 | id)", data, cov_type="adjusted")
    table, own = fit.summary().table, grouped("x + z + factor(id)", data).coef
    effects = np.r_[0, own.iloc[2:]]
    test = stats.ttest_ind(effects[1::2], effects[::2])
    assert table.z.arm == pytest.approx(test.statistic, rel=0.02)
    assert table.df.arm == pytest.approx(8, abs=0.2)
    assert table.df.x > 1000
