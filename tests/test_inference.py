import numpy as np
import pytest
from scipy import optimize, stats

import zfrail as zf

from . import bruteforce
from .designs import Design
from .samples import density_of_u, with_frailty

MODEL = "Surv(time, status) ~ x + z"


def test_likelihood_ratio_test_halves_the_chi_squared_tail(fit, data):
    slow = bruteforce.model_of(fit, data)
    statistic = 2 * (slow.gamma_marginal(fit.theta) - zf.coxph(MODEL, data).loglik)
    test = fit.frailty_test()
    assert (test.statistic, test.pvalue) == pytest.approx(
        (statistic, stats.chi2.sf(statistic, 1) / 2)
    )


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_profile_interval(fit, data, level):
    slow, (lower, upper) = bruteforce.model_of(fit, data), fit.theta_interval(level)
    assert lower < fit.theta < upper
    for end in (lower, upper):
        fall = 2 * (slow.gamma_marginal(fit.theta) - slow.gamma_marginal(end))
        assert fall == pytest.approx(stats.chi2.ppf(level, 1), abs=1e-5)


@pytest.mark.parametrize(("sparse", "tolerance"), [(False, 1e-7), (True, 0.05)])
def test_gaussian_marginal_likelihood_is_laplaces(data, sparse, tolerance):
    fit = zf.coxph(with_frailty(MODEL, "gaussian", sparse, 0.5), data)
    value, _, information = bruteforce.model_of(fit, data).penalised(
        bruteforce.point_of(fit), "gaussian", 0.5
    )
    expected = value - np.linalg.slogdet(0.5 * information[2:, 2:])[1] / 2
    assert fit.marginal_loglik == pytest.approx(expected, abs=tolerance)


def test_t_marginal_likelihood_integrates_each_cluster(data):
    fit, density = zf.coxph(with_frailty(MODEL, "t", theta=0.5), data), density_of_u("t", 0.5)
    events = data.groupby("id").status.sum().to_numpy()
    expected = events - fit.residuals().groupby(data.id).sum().to_numpy()
    u = np.linspace(-30, 10, 4001)[:, None]

    def loss(level):
        change = u + level - fit.log_frailty.to_numpy()
        ratio = np.exp(events * change - expected * np.expm1(change))
        return -np.log(0.01 * np.sum(ratio * density(u), axis=0)).sum()

    assert fit.marginal_loglik == pytest.approx(
        fit.loglik - optimize.minimize_scalar(loss, (0, 0.1)).fun
    )


@pytest.mark.parametrize("distribution", ["gaussian", "t"])
def test_approximate_intervals_cover_the_truth(distribution):
    rng = np.random.default_rng(1)
    intervals = [Design(60, 10, 0.2, distribution).fit(rng)[1].theta_interval() for _ in range(12)]
    assert sum(lower < 0.5 < upper for lower, upper in intervals) >= 10


def test_the_choice_by_aic_warns_on_pairs():
    with pytest.warns(zf.ReliabilityWarning, match="by AIC overfits"):
        assert Design(400, 2, distribution="t").fit(np.random.default_rng(1))[1].theta > 5


@pytest.mark.parametrize("distribution", ["gamma", "gaussian", "t"])
def test_a_given_df_is_reached(data, distribution):
    fit = zf.coxph(with_frailty(MODEL, distribution, df=5), data)
    slow = bruteforce.model_of(fit, data)
    assert slow.covariance(bruteforce.point_of(fit), distribution, fit.theta, True)[
        1
    ] == pytest.approx(5)


def test_cluster_effects(fit, data):
    table = fit.cluster_effects(level=0.9)
    assert table.events.to_dict() == data.groupby("id").status.sum().to_dict()
    assert np.log(table.upper).to_numpy() == pytest.approx(fit.log_frailty + 1.6448536 * table.se)


@pytest.mark.parametrize(
    ("limit", "model"),
    [("engine.MAX_STEPS", MODEL), ("scalar.MAX_ITERATIONS", with_frailty(MODEL))],
)
def test_a_fit_that_has_not_converged_says_so(data, monkeypatch, limit, model):
    monkeypatch.setattr(f"zfrail.model.{limit}", 1)
    monkeypatch.setattr("zfrail.model.search.Search.sweep", lambda *_: np.nan)
    with pytest.warns(zf.ConvergenceWarning, match="has not converged"):
        fit = zf.coxph(model, data)
    assert not fit.converged
    assert "NOT CONVERGED" in str(fit.summary())
    assert set(zf.diagnose(fit).table.verdict) == {"withheld"}


def test_a_plain_model_has_no_theta_to_test(data):
    with pytest.raises(zf.OptionError, match="ordinary Cox model"):
        zf.coxph(MODEL, data).frailty_test()


@pytest.mark.parametrize("distribution", ["gamma", "gaussian"])
@pytest.mark.parametrize(("clusters", "size"), [(20, 40), (400, 2), (6, 100)])
def test_the_sweeps_and_their_safeguard_agree(monkeypatch, distribution, clusters, size):
    data = zf.simulation.simulate(clusters, size, theta=1, rng=3)
    model = f"Surv(time, status) ~ x1 + log(x2) + frailty.{distribution}(cluster)"
    with monkeypatch.context() as patch:
        patch.delattr("zfrail.model.search.rising_root")
        swept = zf.coxph(model, data)
    monkeypatch.setattr("zfrail.model.search.Search.sweep", lambda *_: np.nan)
    searched = zf.coxph(model, data)
    assert swept.theta == pytest.approx(searched.theta, rel=1e-7)
    assert swept.coef.to_numpy() == pytest.approx(searched.coef.to_numpy(), rel=1e-7)
