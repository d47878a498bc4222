"""zf.r.compare, against R itself."""

import numpy as np
import pytest

import zfrail as zf
from tests.examples import NEEDS_R, run_examples
from tests.samples import clustered, model_text, with_frailty
from zfrail.r.comparison import DEFAULT, OURS, TIGHT

from . import live
from .cases import DISTRIBUTIONS, grid, label

BOTH = (False, True)


@pytest.mark.parametrize(
    "case",
    grid(distribution=DISTRIBUTIONS, sparse=BOTH, start=BOTH, strata=BOTH, offset=BOTH),
    ids=label,
)
def test_converged_r_agrees(case, agree):
    formula = with_frailty(model_text(**case), case["distribution"], case["sparse"])
    table = zf.r.compare(zf.coxph(formula, clustered(1, 15, 12))).table
    if case["distribution"] != "gamma":
        table = table.drop("marginal loglik")  # R has none
    agree("zf.r.compare", table[OURS], table[TIGHT])


@pytest.mark.parametrize(
    "right", ["x + z", "frailty(id)", "x + frailty(s)", "x + frailty(id, df = 3)"]
)
def test_other_kinds_of_model(right, agree):
    table = zf.r.compare(zf.coxph(f"Surv(time, status) ~ {right}", clustered(1, 15, 12))).table
    agree("zf.r.compare", table[OURS], table[TIGHT])


@pytest.mark.parametrize(
    "right",
    [
        "z + pspline(x)",
        "pspline(x, df = 0)",
        "pspline(x, 3, degree = 2) + pspline(o, theta = 0.9) + strata(s)",
        "ridge(x, z) + offset(o)",
        "ridge(x, z, theta = 3, scale = FALSE) + frailty(id)",
        "pspline(x) + ridge(z, o, theta = 2)",
        "pspline(x) + frailty(id)",
        "pspline(x) + frailty(id, sparse = FALSE)",
    ],
)
def test_penalised_terms(right, agree):
    fit = zf.coxph(f"Surv(time, status) ~ {right}", clustered(1, 15, 12))
    found = zf.r.compare(fit)
    table = found.table
    assert any(name.startswith("theta of ") for name in table.index)
    agree("zf.r.compare", table[OURS], table[TIGHT])
    faulty = "sparse = FALSE" in right or ("ridge" in right and "pspline" in right)
    assert ("builds the information" in str(found)) == faulty
    assert table[DEFAULT].notna().all()


@pytest.mark.parametrize("start", BOTH)
@pytest.mark.parametrize(
    "right",
    [
        "x + tt(x, log(t)) + z",
        "x + tt(x, sqrt(t), steps = 3) + tt(z, t > 1) + strata(s) + offset(o)",
        "tt(factor(s), t) + frailty(id)",
        "pspline(x) + tt(z, log(t))",
    ],
)
def test_changing_effects(right, start, agree):
    fit = zf.coxph(model_text(start=start, covariates=right), clustered(1, 15, 12))
    table = zf.r.compare(fit).table
    agree("zf.r.compare", table[OURS], table[TIGHT])


@pytest.mark.parametrize("start", BOTH)
@pytest.mark.parametrize(
    ("right", "options"),
    [
        ("x + z + cluster(id)", {}),
        ("x + strata(s) + cluster(id)", {"weights": "w", "ties": "breslow"}),
        ("x + z", {"cov_type": "robust"}),
        ("x + z", {"weights": "w / 3"}),
        ("x + tt(x, log(t))", {"cov_type": "robust"}),
        ("x + tt(x, log(t)) + cluster(id)", {}),
    ],
)
def test_robust_errors(right, options, start, agree):
    fit = zf.coxph(model_text(start=start, covariates=right), clustered(1, 15, 12), **options)
    found = zf.r.compare(fit)
    agree("zf.r.compare", found.table[OURS], found.table[TIGHT])
    agree("zf.r.compare", fit.se, found.table[TIGHT].filter(like="se "))
    assert "R has no" not in str(found)


@pytest.mark.parametrize(
    ("right", "cov_type"),
    [("x + frailty(id)", "robust"), ("pspline(x)", "robust"), ("x + frailty(id)", "adjusted")],
)
def test_errors_that_r_lacks_give_way_to_the_models(right, cov_type, agree):
    fit = zf.coxph(model_text(covariates=right), clustered(1, 15, 12), cov_type=cov_type)
    found = zf.r.compare(fit)
    agree("zf.r.compare", found.table[OURS], found.table[TIGHT])
    assert f"R has no {cov_type} errors for this model" in str(found)


def test_tt_is_rs_own(agree):
    data = clustered(1, 15, 12)
    theirs = live.robjects.r(
        "function(d) coef(coxph(Surv(time, status) ~ x + tt(x), d, tt = function(x, t, ...) x / t))"
    )(live.to_r(data))
    table = zf.r.compare(zf.coxph("Surv(time, status) ~ x + tt(x, 1 / t)", data)).table
    agree("zf.r.compare", table[DEFAULT].iloc[:2], theirs)


@pytest.mark.filterwarnings("ignore::zfrail.ZfrailWarning")
def test_a_search_that_would_crash_r_is_stopped(agree):
    data = clustered(1, 15, 12)
    data["v"] = np.random.default_rng(1).normal(size=15)[data.id]
    fit = zf.coxph(with_frailty(model_text(covariates="x + pspline(v)"), "gaussian"), data)
    found = zf.r.compare(fit)
    table = found.table.filter(like="coef ", axis=0)
    agree("zf.r.compare", table[OURS], table[TIGHT])
    assert "its search for theta broke down" in str(found)


def test_coarse_times_are_refused():
    fit = zf.coxph("Surv(ceiling(time), status) ~ x", clustered(), ties="grouped")
    with pytest.raises(zf.OptionError, match="nothing to compare"):
        zf.r.compare(fit)


def test_default_r_is_what_the_formula_gives_in_r(agree):
    formula, data = "Surv(time, status) ~ pspline(x, 3, degree = 2) + frailty(id)", clustered()
    theirs = live.robjects.r("function(f, d) coef(coxph(as.formula(f), d))")
    table = zf.r.compare(zf.coxph(formula, data)).table.filter(like="coef ", axis=0)
    agree("zf.r.compare", table[DEFAULT], theirs(formula, live.to_r(data)))


def test_it_says_when_default_r_stopped_short():
    data = zf.simulation.simulate(20, 100, rng=1)
    found = zf.r.compare(zf.coxph(zf.simulation.TRUE_MODEL, data))
    assert found.stopped_short
    assert "Default R stopped short" in str(found)
    assert found.table.loc["marginal loglik", OURS] > found.table.loc["marginal loglik", DEFAULT]
    assert not zf.r.compare(zf.coxph("Surv(time, status) ~ x1", data)).stopped_short


def test_weights_come_with_a_note(agree):
    formula = with_frailty(model_text(), sparse=False)
    found = zf.r.compare(zf.coxph(formula, clustered(1, 15, 12), weights="w"))
    agree("zf.r.compare", *(found.table[who].drop("marginal loglik") for who in (OURS, TIGHT)))
    assert "With case weights" in str(found)


def test_names_and_labels_are_never_code(agree):
    code = 'assign("ran", 1, globalenv())'
    data = clustered().rename(columns={"x": code})
    data["id"] = [f'"); {code}; c("{label}' for label in data.id]
    table = zf.r.compare(zf.coxph(f"Surv(time, status) ~ `{code}` + frailty(id)", data)).table
    agree("zf.r.compare", *table.loc[f"coef {code}", [OURS, TIGHT]])
    assert not live.robjects.r["exists"]("ran")[0]


def test_the_example_in_the_docs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_examples(NEEDS_R)
    assert "R at zfrail's theta" in capsys.readouterr().out
