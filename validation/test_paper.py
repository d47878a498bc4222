"""The leukemia data and the paper's simulated design, with the paper's tests."""

import numpy as np
import pytest

import zfrail as zf
from tests.samples import censored_sf_samples, quantities, with_frailty
from zfrail.diagnostics.normality import censored_shapiro_francia

from . import live
from .cases import grid, label

LEUKEMIA = "Surv(time, status) ~ age + sex + {} + tpi"
CASES = grid(data=["wbc", "log(wbc + 0.001)"], ties=["efron", "breslow"]) + [
    case | {"data": "simulated"}
    for case in grid(size=range(10, 101, 10), censoring=[0, 0.2, 0.5, 0.8], tied=[False, True])
]


def setting(case):
    """The model without its frailty, the data, the tie method, and a covariate to group by."""
    if case["data"] != "simulated":
        data = zf.datasets.leukemia().query("age < 60").rename(columns={"district": "id"})
        return LEUKEMIA.format(case["data"]), data, case["ties"], np.log(data.wbc + 0.001)
    data = zf.simulation.simulate(20, case["size"], censoring=case["censoring"], rng=case["size"])
    data = data.rename(columns={"cluster": "id"})
    if case["tied"]:
        data["time"] = np.ceil(20 * data.time) / 20
    ties = "breslow" if case["tied"] and case["size"] % 20 else "efron"
    return "Surv(time, status) ~ x1 + log(x2) + x3", data, ties, np.log(data.x2)


@pytest.mark.parametrize("sparse", [True, False])
@pytest.mark.parametrize("case", CASES, ids=label)
def test_at_fixed_theta(case, sparse, agree):
    model, data, ties, _ = setting(case)
    ours = quantities(zf.coxph(with_frailty(model, "gamma", sparse, 0.5), data, ties=ties))
    theirs = live.call("r_quantities", model, data, ties, False, "gamma", sparse, 0.5)
    assert list(ours["coef"].index) == theirs.pop("names")
    for name, values in theirs.items():
        agree(name, ours[name], values)


@pytest.mark.parametrize("case", CASES, ids=label)
def test_theta(case, agree):
    model, data, ties, _ = setting(case)
    fit = zf.coxph(with_frailty(model), data, ties=ties)
    # R's criterion is the same under both conventions, and converges faster under this one.
    agree("theta, gamma", fit.theta, live.call("r_theta", model, data, ties, "gamma", False), 1e-4)
    shortfall = live.call("r_default_marginal", model, data, ties) - fit.marginal_loglik
    agree("marginal_loglik below default R's", np.maximum(shortfall, 0), 0)


def agree_on_tests(agree, z, by):
    for replicate, values in enumerate(z.values.T):
        for name, theirs in live.call("r_tests", values, np.asarray(by, float), 10).items():
            test = z.test(name, by=by if name in ("aov", "bartlett") else None)
            agree(f"Z-{name.upper()} statistic", test.statistics[replicate], theirs[0])
            agree(f"Z-{name.upper()} p-value", test.pvalues[replicate], theirs[1])


@pytest.mark.parametrize("case", CASES, ids=label)
def test_tests_on_the_same_residuals(case, agree):
    model, data, ties, covariate = setting(case)
    fit = zf.coxph(with_frailty(model), data, ties=ties)
    for by in (covariate, fit.linear_predictor):
        agree_on_tests(agree, fit.z_residuals(replicates=2, rng=1), by)


@pytest.mark.parametrize("n", [5, 6, 7, 11, 12, 30, 99, 100, 101, 5000])
def test_tests_at_every_change_of_method(n, agree):
    rng = np.random.default_rng(n)
    z = zf.z_residuals(-rng.exponential(size=n), rng.random(n) < 0.5, replicates=5, rng=rng)
    agree_on_tests(agree, z, np.arange(n) % 2)


@pytest.mark.parametrize(("values", "status", "expected"), censored_sf_samples())
def test_censored_shapiro_francia(values, status, expected, agree):
    agree("CZ-CSF (EnvStats)", censored_shapiro_francia(values, status), expected)
