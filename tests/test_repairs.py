"""Each planted fault is blamed first, and its formula is followed as a user would."""

import html
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import zfrail as zf
from zfrail.design.build import from_formula
from zfrail.design.rows import Options
from zfrail.diagnostics.rewriting import Rewriter
from zfrail.formula.syntax import Name

from .centres import FAULTY_CENTRES, FIXED, Centres, interacting, levels

# What the first repair should have in it. The studies are doubled, so that each fault is plain.
REPAIRS = {
    "0.8 x₁x₃ left out": "x1:x3 + frailty(cluster)",
    "no frailty fitted, variance 1": "cluster)",
    "x₃'s effect varies, SD 0.6, 20 × 40": "x3 + (1 + x3 | cluster)",
    "10 hospitals (0.25) above 100 × 8": "x3 + (1 | hospital/cluster)",
    "4 wards (0.2) in each of 20 × 40": "x3 + (1 | cluster/ward)",
    "20 surgeons (0.15) across": "(1 | cluster) + (1 | surgeon)",
    "x₁'s mean raises the frailty, 100 × 6": "ave(x1, cluster)",
    "x₁ miscoded as 15 in three rows": "x1",
    "x₁ for log x₁, x₂ correlated 0.7": "log(x1) + x2",
    "x₃'s effect falls from 0.9 to 0.15": "tt(x3, ",
}


def problems(found):
    table = found.table.query("verdict == 'problem'")
    return set(zip(table.check, table.term, strict=True))


@pytest.mark.parametrize("name", REPAIRS)
def test_the_fault_is_blamed_and_mended(name):
    design = replace(FAULTY_CENTRES[name], clusters=2 * FAULTY_CENTRES[name].clusters)
    data, fit = design.fit(np.random.default_rng(1))
    found = zf.diagnose(fit, groups=design.groups, rng=1)
    first = found.repairs.iloc[0]
    assert (first.check, first.term) == design.fault
    assert REPAIRS[name] in first.formula
    assert found.sentences[2] == f"Try: {first.formula}"
    assert found.repairs.gain.dropna().is_monotonic_decreasing

    better = zf.coxph(first.formula, data)
    if "|" in first.formula:
        fit = zf.coxph(design.formula.replace("frailty(cluster)", "(1 | cluster)"), data)
    added = len(better.coef) + len(better.variance_components)
    added -= len(fit.coef) + len(fit.variance_components)
    assert first.gain == pytest.approx(2 * (better.marginal_loglik - fit.marginal_loglik - added))
    left = problems(zf.diagnose(better, groups=design.groups, rng=1))
    explained = found.table[found.table.explained_by == f"{first.check}: {first.term}"]
    assert not left & {design.fault, *zip(explained.check, explained.term, strict=True)}


@pytest.mark.parametrize(
    "seed", [1, 2], ids=["a spline gains less", "a spline gains a little more"]
)
def test_miscoded_rows_are_named_and_explain_the_wrong_form(seed):
    data, fit = FAULTY_CENTRES["x₁ miscoded as 15 in three rows"].fit(np.random.default_rng(seed))
    found = zf.diagnose(fit, rng=1)
    assert all(f"{label} (x1 = 15)" in found.sentences[1] for label in data.index[data.x1 == 15])
    explained = found.table.set_index(["check", "term"]).explained_by
    assert explained["functional form", "x1"] == "influential rows: x1"
    record = json.loads(found.to_json())
    assert record["repairs"] == found.repairs.to_dict("records")
    assert record["unchecked"] == list(found.unchecked)


def test_a_score_becomes_a_factor_and_delta_aic_is_that_of_the_fits():
    def change(data, rng):
        data["grade"] = rng.integers(1, 8, len(data))
        data["eta"] += data.grade % 2

    design = Centres(terms="x1 + x2 + x3 + grade + frailty(cluster)", change=change)
    data, fit = design.fit(np.random.default_rng(1))
    found = zf.diagnose(fit, rng=1)
    assert "factor(grade)" in found.repairs.formula[0]
    expected = zf.coxph(found.repairs.formula[0], data).aic - fit.aic
    assert found.alternatives["grade"].delta_aic[0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.filterwarnings("ignore::zfrail.DataWarning")
def test_a_repair_keeps_the_rows_weights_and_odd_names():
    data = Centres(change=levels(ward=1.0)).draw(np.random.default_rng(1))
    data = data.assign(ward=data.ward % 4, w=1 + data.index % 2).rename(
        columns={"ward": "the ward"}
    )
    data.loc[:4, "x1"] = data.loc[10:12, "the ward"] = np.nan
    fit = zf.coxph(f"Surv(time, status) ~ {FIXED} + frailty(cluster)", data, weights="w")
    formula = zf.diagnose(fit, groups=["the ward"], rng=1).repairs.formula[0]
    assert formula.endswith("(1 | cluster/addNA(`the ward`))")
    assert zf.coxph(formula, data, weights="w").n == fit.n


@pytest.mark.parametrize(
    ("right", "edit", "expected"),
    [
        ("x * z + strata(s)", lambda f: f.replacing([Name("x")], "exp(x)"),
         "exp(x) + z + exp(x):z + strata(s)"),
        ("(x > 0) + offset(o)", lambda f: f.adding("w"), "(x > 0) + w + offset(o)"),
        ("x + (1 | s/id)", lambda f: f.with_slope("s", "x"), "x + (1 + x | s) + (1 | s:id)"),
        ("x + (1 + z || id)", lambda f: f.with_slope("id", "x"), "x + (1 + z + x || id)"),
        ("x + (1 + z | id)", lambda f: f.with_nesting("id", "s", True),
         "x + (1 + z | id) + (1 | s)"),
        ("x + frailty.t(id, theta = 1)", lambda f: f.with_effect("(1 | s)"),
         "x + (1 | id) + (1 | s)"),
        (". - start - o - w - id - s", lambda f: f.stratified_by(Name("z")), "x + strata(z)"),
    ],
)  # fmt: skip
def test_rewriting(data, right, edit, expected):
    design = from_formula(f"Surv(time, status) ~ {right}", data, None, Options())
    assert edit(Rewriter(design)) == (f"Surv(time, status) ~ {expected}",)


def test_a_fit_from_arrays_is_checked_but_not_repaired():
    data = Centres(change=interacting(0.8)).draw(np.random.default_rng(1))
    fit = zf.coxph_arrays(data.time, data.status, data[["x1", "x2", "x3"]], data.cluster)
    found = zf.diagnose(fit, rng=1)
    assert ("interaction", "x1:x3") in problems(found)
    assert found.repairs.empty
    assert "needs a fit from a formula" in found.unchecked[-1]


@pytest.mark.parametrize(
    ("terms", "options", "plots"),
    [
        ("pspline(x1) + x2 + x3 + (1 | hospital/cluster)", {"theta": {"hospital": 0.1}},
         ["Effect of pspline(x1)", "Effects of hospital/cluster"]),
        ("x1 + x2 + x3 + tt(x3, t)", {"ties": "breslow", "weights": "w", "cov_type": "model"},
         ["Effect of tt(x3, t)", "Hazard ratios"]),
    ],
)  # fmt: skip
def test_the_report_leads_with_the_cause_and_its_recipe_repeats_it(terms, options, plots):
    data = Centres(change=levels(surgeon=2.0)).draw(np.random.default_rng(1)).assign(w=1.0)
    fit = zf.coxph(f"Surv(time, status) ~ {terms}", data, **options)
    found = zf.diagnose(fit, groups=["surgeon"], rng=3)
    page = found.to_html()
    assert page.startswith("<!DOCTYPE html><html lang=en>")
    assert "<title>zfrail model check<" in page[:1024]
    parts = [
        found.sentences[1],
        found.repairs.formula[0],
        "Omitted clustering: surgeon",
        "The model<",
    ]
    places = [
        html.unescape(page).index(part) for part in (*parts[:2], f'alt="{parts[2]}', parts[3])
    ]
    assert places == sorted(places)
    for plot in plots:
        assert f'alt="{plot}' in page
    *setup, last = html.unescape(page.rpartition("<pre>")[2].partition("</pre>")[0]).splitlines()
    names = {"data": data}
    exec("\n".join([*setup, f"again = {last}"]), names)
    pd.testing.assert_frame_equal(names["again"].table, found.table)
