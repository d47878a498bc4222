"""A formula pasted from R gives R's columns, under R's names."""

import pytest

import zfrail as zf
from tests.samples import FORMULAS, labelled, with_frailty

from . import live
from .cases import DISTRIBUTIONS, grid, label, table


@pytest.mark.parametrize("frailty", ["", " + frailty(id, theta = 0.3)"])
@pytest.mark.parametrize("right", FORMULAS)
def test_same_model(right, frailty, agree):
    formula, data = f"Surv(time, status) ~ {right}{frailty}", labelled()
    fit, theirs = zf.coxph(formula, data), live.call("r_formula", formula, data)
    assert list(fit.coef.index) == theirs["names"]
    agree("coef", fit.coef, theirs["coef"])
    agree("se", fit.se, theirs["se"])


@pytest.mark.parametrize("case", grid(distribution=DISTRIBUTIONS, sparse=[False, True]), ids=label)
def test_frailty_alone(case, agree):
    model, data = "Surv(time, status) ~ 1", table("simulated", False)
    fit = zf.coxph(with_frailty(model, **case, theta=0.4), data)
    theirs = live.call("r_quantities", model, data, "efron", False, *case.values(), 0.4)
    agree("log_frailty", fit.log_frailty, theirs["log_frailty"])
    agree("loglik", fit.loglik, theirs["loglik"])
    agree("breslow", fit.baseline_cumhaz(), theirs["breslow"])


@pytest.mark.parametrize("case", grid(distribution=DISTRIBUTIONS, sparse=[False, True]), ids=label)
def test_theta_for_a_given_df(case, agree):
    model, data = "Surv(time, status) ~ x + z", table("kidney", False)
    fit = zf.coxph(with_frailty(model, **case, df=6), data)
    agree(
        "theta, given df",
        fit.theta,
        live.call("r_theta", model, data, "efron", *case.values(), 6),
        1e-4,
    )
