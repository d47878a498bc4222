import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import zfrail as zf

from .samples import density_of_u, with_frailty

TIMES = [0, 0.5, 1.7, 4.0, 1e3]


def hazard_by_definition(fit, data, stratum, time):
    risk, own = np.exp(fit.linear_predictor), data.s == stratum
    deaths = data.time[own & (data.status == 1) & (data.time <= time)]
    return sum(1 / risk[own & (data.time >= t) & (data.start < t)].sum() for t in deaths)


@pytest.mark.parametrize("distribution", ["gamma", "gaussian", "t"])
def test_the_definitions(data, distribution):
    model = "Surv(start, time, status) ~ ns(x, df = 2) + factor(z) + strata(s) + offset(o)"
    fit, new = zf.coxph(with_frailty(model, distribution, theta=0.7), data), data.iloc[[5, 2, 9]]
    eta, density = fit.linear_predictor[new.index], density_of_u(distribution, 0.7)
    assert fit.predict_linear_predictor(new).to_dict() == pytest.approx(eta.to_dict())
    hazard = np.exp(eta.to_numpy())[:, None] * [
        [hazard_by_definition(fit, data, stratum, time) for time in TIMES] for stratum in new.s
    ]
    assert fit.predict_cumhaz(new, TIMES).to_numpy() == pytest.approx(hazard)
    assert fit.predict_survival(new, TIMES).to_numpy() == pytest.approx(np.exp(-hazard))

    at_zero = hazard / np.exp(fit.log_frailty[new.id].to_numpy())[:, None]
    mean = integrate.quad_vec(
        lambda u: np.exp(-at_zero * np.exp(u)) * density(u), -200, 200, points=[0]
    )[0]
    marginal = fit.predict_survival(new.drop(columns="id"), TIMES, marginal=True)
    assert marginal.to_numpy() == pytest.approx(mean, abs=1e-7)


def test_marginal_survival_recovers_the_simulated_curve():
    fit = zf.coxph(zf.simulation.TRUE_MODEL, zf.simulation.simulate(4000, 10, rng=1))
    times, new = np.array([2.0, 4, 6]), pd.DataFrame({"x1": [0.5], "x2": 1.0, "x3": 0})
    truth = (1 + 0.5 * 0.007 * times**3 * np.exp(0.5)) ** -2
    assert fit.predict_survival(new, times, marginal=True).iloc[0].to_numpy() == pytest.approx(
        truth, abs=0.02
    )


def test_an_unseen_cluster_gets_the_marginal_prediction(fit, data):
    new = data.iloc[:2].assign(id=[99, 3])
    with pytest.warns(zf.DataWarning, match="never saw in 1 row"):
        found = fit.predict_survival(new, TIMES)
    assert found.iloc[0].equals(fit.predict_survival(new, TIMES, marginal=True).iloc[0])
    assert found.iloc[1].equals(fit.predict_survival(new.iloc[1:], TIMES).iloc[0])


def test_a_fit_from_arrays_predicts_alike(fit, data):
    bare = zf.coxph_arrays(data.time, data.status, data[["x", "z"]].to_numpy(), data.id)
    found = bare.predict_survival(data[["x", "z"]].to_numpy(), TIMES, cluster=data.id)
    pd.testing.assert_frame_equal(found, fit.predict_survival(data, TIMES))


def test_bad_new_rows(data):
    fit = zf.coxph("Surv(time, status) ~ x + factor(w) + strata(s) + frailty(id)", data)
    for new, message in [
        (data.assign(w=7), "level that the fit never saw"),
        (data.assign(s=7), "stratum that the fit never saw"),
        (data.drop(columns="id"), "marginal=True"),
    ]:
        with pytest.raises(zf.DataError, match=message):
            fit.predict_survival(new, TIMES)
    with pytest.warns(zf.DataWarning, match="predictions are NaN"):
        found = fit.predict_survival(data.iloc[:2].assign(x=[np.nan, 1]), TIMES)
    assert found.isna().sum(axis=1).tolist() == [len(TIMES), 0]
