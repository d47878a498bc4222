"""A formula pasted from R gives R's columns, under R's names."""

import pytest
from rpy2 import robjects

import zfrail as zf
from tests.formulas import FUNCTIONS, matched, varied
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


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("right", FUNCTIONS)
def test_same_functions(right, agree):
    formula, data = f"Surv(time, status) ~ {right}", varied()
    fit, theirs = zf.coxph(formula, data), live.call("r_formula", formula, data)
    assert list(fit.coef.index) == theirs["names"]
    agree("coef", fit.coef, theirs["coef"])
    agree("se", fit.se, theirs["se"])


def test_missing_as_a_stratum(agree):
    formula, data = "Surv(time, status) ~ x + strata(grade, z, na.group = TRUE)", varied()
    agree("coef", zf.coxph(formula, data).coef, live.call("r_formula", formula, data)["coef"])


def test_rcs_spans_the_natural_spline(agree):
    """rms is not needed here; its own numbers are frozen in tests/test_formula_functions.py."""
    data = varied()
    fit = zf.coxph("Surv(time, status) ~ rcs(x, c(-1, 0, 0.5, 1))", data)
    natural = "Surv(time, status) ~ splines::ns(x, knots = c(0, 0.5), Boundary.knots = c(-1, 1))"
    theirs = robjects.r(f"function(d) survival::coxph({natural}, d)$loglik[2]")(live.to_r(data))
    agree("loglik", fit.loglik, theirs[0])


@pytest.mark.filterwarnings("ignore:All rows have the same time")
@pytest.mark.parametrize(
    ("cases", "ties", "method"),
    [
        (1, "efron", "exact"),
        (1, "breslow", "exact"),
        (2, "efron", "efron"),
        (2, "breslow", "breslow"),
    ],
)
def test_clogit(cases, ties, method, agree):
    sets = matched(cases)
    fit = zf.coxph("Surv(rep(1, n), y) ~ x + strata(set)", sets, ties=ties)
    theirs = robjects.r("""function(d, method) {
      fit <- clogit(y ~ x + strata(set), d, method = method)
      c(coef(fit), sqrt(fit$var), fit$loglik[2])
    }""")(live.to_r(sets), method)
    agree("clogit", [fit.coef.x, fit.se.x, fit.loglik], list(theirs))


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
