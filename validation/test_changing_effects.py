"""tt() against R's own, and against R on split rows where R's gives no answer."""

from pathlib import Path

import numpy as np
import pytest

import zfrail as zf
from tests.samples import clustered, model_text, with_frailty
from tests.splitting import split

from . import live
from .cases import grid, label, table

live.source(Path(__file__).with_name("changing.R"))

# Our terms, R's, R's functions, and the columns on split rows. m is the median event time.
TERMS = {
    "log": ("tt(x, log(t))", "tt(x)", "x * log(t)", "I(x * log(time))"),
    "binary": ("tt(z, t)", "tt(z)", "x * t", "I(z * time)"),
    "two": (
        "tt(x, sqrt(t)) + tt(z, t > {m})", "tt(x) + tt(z)", "x * sqrt(t);x * (t > {m})",
        "I(x * sqrt(time)) + I(z * (time > {m}))",
    ),
    # R stops with an error at a tt() that is only in an interaction.
    "interaction": ("tt(x, log(t)):z", "", "", "I(x * log(time)):z"),
}  # fmt: skip
OPTIONS = {"ties": ("efron", "breslow"), "start": (False, True), "strata": (False, True)}


def both(data, case, added="", eps=1e-13):
    middle = data.time[data.status == 1].median()
    ours, theirs, functions, columns = (text.format(m=middle) for text in TERMS[case["terms"]])
    rows = data
    # With both start times and strata, R's own tt() writes outside its memory.
    if not theirs or (case.get("start") and case["strata"]):
        rows = split(data if case["start"] else data.assign(start=0.0))
        theirs = model_text(covariates=f"x + z + {columns}", **case | {"start": True})
        functions = ""
    else:
        theirs = model_text(covariates=f"x + z + {theirs}", **case)
    ours, theirs = model_text(covariates=f"x + z + {ours}", **case) + added, theirs + added
    weighted = case.get("weights", False)
    fit = zf.coxph(ours, data, ties=case["ties"], weights="w" if weighted else None)
    return fit, live.call("r_changing", theirs, functions, rows, case["ties"], weighted, eps)


@pytest.mark.parametrize(
    "case",
    grid(data=["simulated"], terms=TERMS, weights=(False, True), offset=[False], **OPTIONS)
    + grid(data=["simulated"], terms=["two"], weights=[True], offset=[True], **OPTIONS)
    + grid(data=("kidney", "lung", "cgd"), terms=["two"], **OPTIONS),
    ids=label,
)
def test_the_fit_is_that_of_r(case, agree):
    fit, theirs = both(table(case["data"], case["start"]), case)
    for name in ("coef", "se", "loglik", "concordance"):
        agree(f"tt: {name}", getattr(fit, name), theirs[name])


def test_a_fit_large_enough_to_be_interpolated(agree):
    fit, theirs = both(clustered(5, 25, 40, digits=5), {"terms": "log", "ties": "efron"})
    assert type(fit._estimate.engine().sets.route).__name__ == "Interpolated"
    for name in ("coef", "se", "loglik", "concordance"):
        agree(f"tt: {name}", getattr(fit, name), theirs[name], 1e-9)


@pytest.mark.parametrize(
    "case",
    grid(terms=["two"], distribution=("gamma", "gaussian", "t"), sparse=(True, False), **OPTIONS),
    ids=label,
)
def test_beside_a_frailty(case, agree):
    frailty = with_frailty("", case["distribution"], case["sparse"], theta=0.4)
    fit, theirs = both(clustered(1, 10, 10), case, frailty, 1e-17 if case["sparse"] else 1e-13)
    ours = {
        "coef": fit.coef, "se": fit.se, "loglik": fit.loglik, "log_frailty": fit.log_frailty,
        "frailty_se": fit.cluster_effects().se, "term_df": fit.summary().term_df,
    }  # fmt: skip
    if case["distribution"] == "gamma":
        ours["marginal_loglik"] = fit.marginal_loglik
    for name, values in ours.items():
        agree(f"tt and frailty: {name}", values, theirs[name])


@pytest.mark.parametrize(
    "case", grid(steps=(None, 4), weights=(False, True), offset=[False], **OPTIONS), ids=label
)
def test_residuals_and_curves_are_those_of_split_rows(case, agree):
    data = clustered(2, 10, 12)
    data = data if case["start"] else data.assign(start=0.0)
    term = "tt(x, log(t))" if case["steps"] is None else f"tt(x, log(t), steps = {case['steps']})"
    formula, weights = model_text(covariates=f"x + z + {term}", **case), case["weights"]
    fit = zf.coxph(formula, data, ties=case["ties"], weights="w" if weights else None)
    (drift,) = fit._estimate.design.drifts
    f = dict(zip(drift.times, drift.values if case["steps"] else np.log(drift.times), strict=True))
    long = split(data, a=lambda d, t: d.x * t.map(f))
    # One row that is followed throughout.
    new = data.iloc[:1].assign(start=0.0, time=data.time.max())
    path = long.drop_duplicates("time").sort_values("time")[["start", "time", "status"]]
    path = path.assign(**new[["x", "z", "s"]].iloc[0], row=1).assign(
        a=lambda d: d.x * d.time.map(f)
    )
    model = model_text(covariates="x + z + a", **case | {"start": True})
    theirs = live.call("r_split", model, long, case["ties"], weights, path.astype({"s": int}))

    used, events = np.unique(long.row), data[data.status == 1]
    order = events.sort_values(["s", "time"] if case["strata"] else "time", kind="stable").index
    ours = {
        "coef": fit.coef, "se": fit.se, "schoenfeld": fit.residuals("schoenfeld").loc[order],
        **{kind: fit.residuals(kind).iloc[used] for kind in ("martingale", "score", "dfbeta")},
        "ph_test": fit.ph_test(transform="identity").statistic[["x", "z"]],
        "cumhaz": fit.predict_cumhaz(new, theirs["times"] + 1e-9, method=case["ties"]).iloc[0],
    }  # fmt: skip
    for name, values in ours.items():
        agree(f"tt by split rows: {name}", values, theirs[name])
