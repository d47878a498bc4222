"""Fits to times seen at visits, against glm, glmer and survreg."""

from pathlib import Path

import numpy as np
import pytest

import zfrail as zf
from tests.visits import INTERVALS, visited

from . import live

live.source(Path(__file__).with_name("coarse.R"))
# Our terms and options, R's right side, and the data's visits.
LIFE_TABLES = {
    "plain": ("x + z", {}, "period + x + z", 5),
    "three visits": ("x * z", {}, "period + x * z", 3),
    "thirty visits": ("x + factor(s)", {}, "period + x + factor(s)", 30),
    "strata": ("x + z + strata(s)", {}, "period:factor(s) + x + z", 4),
    "offset": ("x + offset(-z / 2)", {}, "period + x + offset(-z / 2)", 5),
    "weights": ("x + z", {"weights": "w"}, "period + x + z", 5),
    "late entry": ("x + z", {}, "period + x + z", 5),
}


def life_table(name, clusters, size, theta):
    terms, options, in_r, visits = LIFE_TABLES[name]
    data, rng = visited(11, clusters, size, visits, theta=theta), np.random.default_rng(1)
    data["s"] = rng.integers(0, 3, len(data))
    if "weights" in options:
        data["w"] = rng.integers(1, 4, len(data))
    if name == "late entry":
        data["start"] = rng.choice([0, 0, 0.2, 0.5], len(data))
        data = data[data.start < data.time - 1e-9]
    return data, f"Surv({'start, ' * ('start' in data)}time, status) ~ {terms}", options, in_r


@pytest.mark.parametrize("name", LIFE_TABLES)
def test_grouped_times_equal_glm(agree, name):
    data, formula, options, in_r = life_table(name, 900, 1, 0)
    fit = zf.coxph(formula, data, ties="grouped", **options)
    theirs = live.call("coarse_glm", in_r, data)
    agree("glm: coefficients", fit.coef, theirs["coef"])
    agree("glm: covariance", fit.cov.to_numpy().ravel(), theirs["cov"].ravel())
    agree("glm: standard errors", fit.se, np.sqrt(np.atleast_2d(theirs["cov"]).diagonal()))
    agree("glm: log-likelihood", fit.marginal_loglik, theirs["loglik"].item())
    if name != "strata":
        agree("glm: baseline", fit.baseline_cumhaz(), theirs["cumhaz"])


@pytest.mark.parametrize(
    ("name", "clusters", "size", "theta"),
    [
        ("plain", 150, 2, 1),
        ("plain", 20, 15, 0.5),
        ("three visits", 40, 6, 4),
        ("offset", 25, 8, 1),
        ("weights", 25, 8, 0.5),
        ("late entry", 25, 10, 1),
    ],
)
def test_a_gaussian_frailty_equals_glmer(agree, name, clusters, size, theta):
    data, formula, options, in_r = life_table(name, clusters, size, theta)
    fit = zf.coxph(f"{formula} + (1 | id)", data, ties="grouped", **options)
    theirs = live.call("coarse_glmer", in_r, data)
    assert fit.theta > 0.1
    agree("glmer: coefficients", fit.coef, theirs["coef"], 1e-3)
    agree("glmer: standard errors", fit.se, theirs["se"], 1e-3)
    agree("glmer: variance", fit.theta, theirs["theta"].item(), 1e-3)
    agree("glmer: log-likelihood", fit.marginal_loglik, theirs["loglik"].item(), 1e-3)
    agree("glmer: cluster effects", fit.log_frailty, theirs["u"], 1e-3)


def responses():
    data = visited(12, 500, 1, 4, theta=0, irregular=True)
    known = data.status.eq(1) & (data.index % 3 == 0)
    mixed = data.assign(
        left=data.left.mask(known, data.event), right=data.right.mask(known, data.event)
    )
    limit = np.random.default_rng(2).uniform(0.1, 0.8, len(data))
    return {
        "intervals": (INTERVALS, data),
        "current status": (INTERVALS, visited(13, 500, 1, 1, theta=0, irregular=True)),
        "exact and intervals": (INTERVALS, mixed),
        "left-censored": (
            'Surv(time, status, type = "left")',
            data.assign(time=np.maximum(data.event, limit), status=(data.event > limit) * 1),
        ),
        "right-censored": (
            "Surv(time, status)",
            data.assign(time=np.minimum(data.event, limit), status=(data.event < limit) * 1),
        ),
    }


@pytest.mark.parametrize("variation", ["plain", "weights", "robust", "robust weights"])
@pytest.mark.parametrize("name", responses())
def test_a_weibull_baseline_equals_survreg(agree, name, variation):
    response, data = responses()[name]
    data = data.assign(w=1 + data.index % 4 * ("weights" in variation))
    formula, cov_type = f"{response} ~ x + z", "robust" if "robust" in variation else "model"
    fit = zf.coxph(formula, data, baseline="weibull", weights="w", cov_type=cov_type)
    theirs = live.call("coarse_survreg", formula, data, cov_type == "robust")
    agree("survreg: coefficients", fit.coef, theirs["coef"])
    agree("survreg: standard errors", fit.se, np.sqrt(theirs["cov"].diagonal()))
    agree("survreg: log-likelihood", fit.marginal_loglik, theirs["loglik"].item())
    agree("survreg: AIC", fit.aic, theirs["aic"].item())
    agree("survreg: gain", 2 * (fit.loglik - fit._estimate.null_loglik), theirs["gain"].item())
    at_one = fit.predict_cumhaz(data.iloc[:1].assign(x=0, z=0), [1]).iloc[0, 0]
    agree("survreg: baseline", at_one, theirs["cumhaz_at_one"].item())
