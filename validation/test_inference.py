"""Robust errors, survival bands and anova against R, crossed with the options of a fit."""

import re
from pathlib import Path

import numpy as np
import pytest

import zfrail as zf
from tests.samples import model_text

from . import live
from .cases import grid, label, table

live.source(Path(__file__).with_name("inference.R"))
OPTIONS = {"ties": ["efron", "breslow"], "start": [False, True], "strata": [False, True]}
SPLINE, RIDGE = "pspline(x, theta = 0.9, nterm = 6) + z", "ridge(x, z, theta = 2)"


def prepared(case):
    """`w` holds counts, and `v` sampling weights."""
    data, rng = table(case["data"], case["start"]), np.random.default_rng(1)
    data = data.assign(v=rng.uniform(0.2, 3, len(data)), o=rng.normal(0, 0.3, len(data)))
    return data.assign(line=np.arange(len(data)))


def fitted(formula, data, case, **options):
    return zf.coxph(formula, data, ties=case["ties"], weights=case["weights"] or None, **options)


def sound_in_r(cases):
    """R misses the optimum of a penalised fit with weights, start-stop rows and Efron's ties."""
    return [
        case
        for case in cases
        if case["covariates"] not in (SPLINE, RIDGE)
        or not (case["weights"] and case["start"] and case["ties"] == "efron")
    ]


LUNG = {"data": ["lung"], **OPTIONS}


@pytest.mark.parametrize(
    "case",
    grid(data=["simulated", "lung", "cgd"], **OPTIONS, weights=["", "w", "v"], by=["id", "row"])
    + grid(data=["kidney"], **OPTIONS, weights=["v"], by=["id"], offset=[True])
    + sound_in_r(grid(**LUNG, weights=["", "v"], by=["id"], covariates=[SPLINE, RIDGE])),
    ids=label,
)
def test_robust_errors(case, agree):
    data, by_id = prepared(case), case["by"] == "id"
    formula = model_text(**case) + " + cluster(id)" * by_id
    asked = not by_id and case["weights"] != "v"
    fit = fitted(formula, data, case, cov_type="robust" if asked else None)
    # For start-stop rows R wants the clusters named, even when they are the rows.
    formula += " + cluster(line)" * (asked and case["start"])
    theirs = live.call("r_robust", formula, data, case["ties"], case["weights"], asked)
    assert fit.cov_type == "robust"
    agree("coef", fit.coef, theirs["coef"])
    agree("robust se", fit.se, np.sqrt(theirs["cov"].diagonal()))
    units = np.outer(fit.se, fit.se)
    agree("robust correlation", fit.cov / units, theirs["cov"] / units)
    agree("score", fit.residuals("score"), theirs["score"])
    agree("dfbeta", fit.residuals("dfbeta"), theirs["dfbeta"])
    if "covariates" not in case:
        printed = float(re.search(r"Wald test: ([\d.]+)", str(fit))[1])
        assert printed == pytest.approx(theirs["wald"].item(), rel=1e-3)


@pytest.mark.parametrize(
    "case",
    grid(
        data=["simulated", "lung", "cgd"], **OPTIONS, weights=["", "w", "v"], cluster=[False, True]
    )
    + grid(data=["kidney"], **OPTIONS, weights=[""], cluster=[False], offset=[True])
    + grid(data=["lung"], **OPTIONS, weights=[""], cluster=[False], covariates=[SPLINE]),
    ids=label,
)
def test_survival_curves(case, agree):
    data = prepared(case)
    formula, new = model_text(**case) + " + cluster(id)" * case["cluster"], data[3:60:11]
    level = 0.9 if case["start"] else 0.95
    ours = fitted(formula, data, case).survival_curves(new, level=level)
    theirs = live.call("r_curves", formula, data, case["ties"], case["weights"], new, level)
    for column, values in theirs.items():
        agree(f"curves: {column}", ours[column], values)


@pytest.mark.parametrize(
    "case",
    sound_in_r(grid(**LUNG, weights=["", "w"], covariates=["x * z + factor(id %% 3)", SPLINE])),
    ids=label,
)
def test_anova(case, agree):
    data, formula = prepared(case), model_text(**case)
    by_term = zf.anova(fitted(formula, data, case))
    rights = [" + ".join(by_term.index[1:at]) for at in range(2, len(by_term) + 1)]
    line, *steps = (model_text(**case | {"covariates": right}) for right in ["x", *rights])

    def compare(ours, *formulas):
        theirs = live.call("r_deviance", data, case["ties"], case["weights"], *formulas)
        agree("anova: loglik", ours.loglik, theirs.pop("loglik"))
        for column, values in theirs.items():
            agree(f"anova: {column}", ours[column][1:], values)

    for formulas in ([line, formula], [formula, line], steps):
        compare(zf.anova(*(fitted(text, data, case) for text in formulas)), *formulas)
    compare(by_term[1:], *steps)
    if not case["weights"] and case["covariates"] != SPLINE:
        compare(by_term, formula)


@pytest.mark.parametrize("case", grid(data=["simulated"], **OPTIONS, weights=[""]), ids=label)
def test_robust_errors_of_a_changing_effect(case, agree):
    data, formula = prepared(case), model_text(**case) + " + tt(x{}) + cluster(id)"
    fit = fitted(formula.format(", log(t)"), data, case)
    theirs = live.call(
        "r_changing_inference", formula.format(""), data, case["ties"], case["start"]
    )
    agree("coef", fit.coef, theirs["coef"])
    agree("robust se", fit.se, theirs["se"])


@pytest.mark.parametrize(("right", "weights"), [("x + z", "w"), (SPLINE, "")])
def test_r_forgets_weights_and_penalties_term_by_term(right, weights):
    data, model = table("lung", False), "Surv(time, status) ~ "
    formulas = model + right.removesuffix(" + z"), model + right
    by_term = live.call("r_deviance", data, "efron", weights, formulas[1])["loglik"]
    between = live.call("r_deviance", data, "efron", weights, *formulas)["loglik"]
    assert by_term[2] == between[1]
    assert abs(by_term[1] - between[0]) > 0.1


def test_a_start_of_zero_changes_rs_weighted_efron_ridge():
    data = prepared({"data": "lung", "start": False})
    plain, entering = (
        live.call("r_robust", f"{response} ~ {RIDGE} + cluster(id)", data, "efron", "v", False)
        for response in ("Surv(time, status)", "Surv(0 * time, time, status)")
    )
    assert np.abs(entering["coef"] / plain["coef"] - 1).max() > 1e-4
