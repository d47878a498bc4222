"""pspline() and ridge() at a fixed theta, alone and beside a frailty, crossed with the layouts."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import block_diag

import zfrail as zf
from tests import bruteforce
from tests.samples import difference, model_text, quantities, with_frailty

from . import live
from .cases import grid, label, table

live.source(Path(__file__).with_name("penalised.R"))

BOTH = (False, True)
LAYOUTS = {"ties": ("efron", "breslow"), "strata": BOTH, "weights": BOTH, "start": BOTH}
THETA = 0.4
TERMS = {
    "spline": "z + pspline(x, theta = 0.6)",
    "ridge": "ridge(x, z, theta = 2)",
    "both": "pspline(x, theta = 0.3, nterm = 6, degree = 2) + ridge(z, v, theta = 5, scale = F)",
}
# A distribution, and whether it is sparse.
FRAILTIES = {"": None, "gamma": ("gamma", True), "gaussian": ("gaussian", False)}
CASES = grid(terms=TERMS, frailty=FRAILTIES, **LAYOUTS, offset=BOTH) + grid(
    data=["lung", "kidney"], terms=TERMS, frailty=FRAILTIES, ties=["efron"], strata=BOTH,
    weights=[False], start=[False],
)  # fmt: skip
VARIANCES = ("se", "se2", "term_df", "rows")


def data_for(case):
    data = table(case.get("data", "simulated"), case["start"])
    return data.assign(v=np.random.default_rng(1).normal(size=len(data)))


def formula_for(case, frailty):
    model = model_text(**case, covariates=TERMS[case["terms"]])
    return model if frailty is None else with_frailty(model, *frailty, THETA)


def fitted(case, frailty):
    weights = "w" if case["weights"] else None
    return zf.coxph(formula_for(case, frailty), data_for(case), ties=case["ties"], weights=weights)


def mended(formula):
    """See as_block in penalised.R."""
    dense = r"ridge\(.*?\)|frailty\(.*sparse = FALSE.*\)"
    return re.sub(dense, r"as_block(\g<0>)", formula) if "pspline" in formula else formula


def in_r(case, frailty, fit, mend=mended):
    model = mend(formula_for(case, frailty)), data_for(case), case["ties"], case["weights"]
    found = live.call("r_penalised", *model, len(fit.coef))
    assert list(fit.coef.index) == found.pop("names")
    return found


class Shrunk(bruteforce.Model):
    def penalised(self, point, distribution, theta):
        value, score, information = super().penalised(point, distribution, theta)
        matrix = block_diag(self.shrinkage, np.zeros((len(point) - self.p,) * 2))
        return value - point @ matrix @ point / 2, score - matrix @ point, information + matrix


def brute_force(case, frailty):
    """With R's columns and R's penalty matrix, and every risk set written out."""
    data, plain = data_for(case), formula_for(case, None)
    given = live.call("r_ingredients", plain, data)
    wanted = {"id": frailty, "start": case["start"], "s": case["strata"], "o": case.get("offset")}
    wanted["w"] = case["weights"]
    columns = (data[name].to_numpy() if used else None for name, used in wanted.items())
    model = Shrunk(data.time.to_numpy(), data.status.to_numpy(), given["x"], *columns, case["ties"])
    model.shrinkage, p = given["penalty"], model.p
    distribution, sparse, theta = (*frailty, THETA) if frailty else ("gamma", False, 0)
    point = model.maximise(distribution, theta)
    loglik, _, information = model.derivatives(point)
    penalised = model.penalised(point, distribution, theta)[2]
    if sparse:
        for matrix in (information, penalised):
            matrix[p:, p:] = np.diag(matrix.diagonal()[p:])
    var = np.linalg.inv(penalised)
    var2 = var @ information @ var
    spans = np.split(np.arange(len(point)), np.cumsum(given["widths"]).astype(int))
    df = [np.trace(np.linalg.solve(var[s][:, s], var2[s][:, s])) for s in spans if len(s)]
    own = point[:p], var[:p, :p].ravel(), var2[:p, :p].ravel(), np.array(df[: len(spans) - 1])
    return {
        "coef": point[:p], "log_frailty": point[p:], "loglik": loglik, "term_df": df,
        "se": np.sqrt(var.diagonal()[:p]), "se2": np.sqrt(var2.diagonal()[:p]),
        "martingale": model.status - model.expected(point),
        "rows": live.call("r_rows", mended(plain), data, *own),
    }  # fmt: skip


@pytest.mark.parametrize("case", CASES, ids=label)
def test_at_fixed_theta(case, agree):
    frailty = FRAILTIES[case["frailty"]]
    fit, sparse = fitted(case, frailty), bool(frailty and frailty[1])
    ours = quantities(fit) | {"rows": fit.summary().splines}

    def check(name, values, source=""):
        # A nonlinear row has no coefficient.
        found, values = (np.nan_to_num(x, nan=-1) for x in (ours[name], values))
        agree(f"penalised: {name}{source}", found, values)

    # For R's faults, see below and test_faults_in_r.
    if case["weights"] and case["start"] and case["ties"] == "efron":
        for name, values in brute_force(case, frailty).items():
            check(name, values, " (brute force)")
        return
    faulty = VARIANCES if sparse and case["weights"] else ()
    theirs = in_r(case, (frailty[0], False) if faulty else frailty, fit)
    if sparse and not faulty and case["terms"] != "ridge":
        agree("penalised: term_df", ours["term_df"].iloc[:-1], theirs["term_df"][:-1])
        faulty = ("term_df",)
    slow = brute_force(case, frailty) if faulty else {}
    for name, values in theirs.items():
        check(name, *((slow[name], " (brute force)") if name in faulty else (values,)))


@pytest.mark.parametrize(
    "case",
    [
        case
        for case in grid(terms=TERMS, **LAYOUTS)
        if not (case["weights"] and case["start"] and case["ties"] == "efron")
    ],
    ids=label,
)
def test_predictions_inside_and_beyond_the_data(case, agree):
    fit, data, times = fitted(case, None), data_for(case), np.array([0.5, 2, 5])
    new = data.iloc[:4].assign(x=[0.1, -1.3, data.x.min() - 1, data.x.max() + 0.5])
    model = mended(formula_for(case, None))
    theirs = live.call("r_predictions", model, data, case["ties"], case["weights"], new, times)
    lp = fit.predict_linear_predictor(new)
    agree("penalised: new linear_predictor", lp - lp.iloc[0], theirs["lp"])
    ours = fit.predict_survival(new, times, method=case["ties"])
    agree("penalised: survival", ours, theirs["survival"])


PLAIN = {"ties": "efron", "strata": False, "weights": False, "start": False}


@pytest.mark.parametrize(("terms", "frailty"), [("both", None), ("spline", ("gamma", False))])
def test_fault_in_r_a_diagonal_penalty_beside_a_spline(terms, frailty):
    case = PLAIN | {"terms": terms}
    fit = fitted(case, frailty)
    as_it_is, put_right = in_r(case, frailty, fit, str), in_r(case, frailty, fit)
    assert difference(as_it_is["se"], put_right["se"]) > 1e-4
    assert difference(brute_force(case, frailty)["se"], put_right["se"]) < 1e-6


def test_fault_in_r_a_sparse_frailtys_df_beside_a_spline():
    gaps = {}
    for terms in ("ridge", "spline"):
        case = PLAIN | {"terms": terms}
        fit = fitted(case, None)
        sparse, dense = (in_r(case, ("gamma", sparse), fit)["term_df"][-1] for sparse in BOTH[::-1])
        gaps[terms] = sparse - dense
    assert 0 < gaps["ridge"] < 1
    assert gaps["spline"] < -4
