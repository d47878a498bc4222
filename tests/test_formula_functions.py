"""R's functions in a formula. validation/test_formulas.py has the comparison with live R."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import zfrail as zf
from zfrail.formula import functions
from zfrail.formula.expressions import Evaluator
from zfrail.formula.syntax import parse_expression

from .formulas import FUNCTIONS, matched, varied
from .samples import difference

pytestmark = pytest.mark.filterwarnings("ignore:Dropped")
NA = np.nan
SMALL = pd.DataFrame({"x": [1, 2, 6, NA], "g": list("aabb"), "k": [1, 2, 1, 2]})


@pytest.fixture(scope="module")
def data():
    return varied()


def fitted(right, data):
    return zf.coxph(f"Surv(time, status) ~ {right}", data)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("seq(0, 0.3, 0.1)", [0, 0.1, 0.2, 0.3]),
        ("seq(5, 1, by = -2)", [5, 3, 1]),
        ("seq(from = 0, to = 1, length = 3)", [0, 0.5, 1]),
        ("seq(3)", [1, 2, 3]),
        ("seq_len(nrow(d))", [1, 2, 3, 4]),
        ("rep(1:2, 2)", [1, 2, 1, 2]),
        ("rep(1:2, each = 2, length.out = 5)", [1, 1, 2, 2, 1]),
        ('rep(c("a", "b"), c(1, 2))', ["a", "b", "b"]),
        ('paste(g, k, "z")', ["a 1 z", "a 2 z", "b 1 z", "b 2 z"]),
        ("paste0(g, k / 2)", ["a0.5", "a1", "b0.5", "b1"]),
        ("interaction(g, k)", ["a.1", "a.2", "b.1", "b.2"]),
        ("ave(x, g)", [1.5, 1.5, NA, NA]),
        ("ave(x, g, FUN = function(v) max(v, na.rm = TRUE))", [2, 2, 6, 6]),
        ("cut(x, c(1, 2, 9), labels = FALSE)", [NA, 1, 2, NA]),
        ("factor(x, exclude = 2)", [1, NA, 6, "NA"]),
        ("factor(x, exclude = c(2, NA))", [1, NA, 6, NA]),
        ("pmin(x, 3)", [1, 2, 3, NA]),
        ("pmin(x, 3, na.rm = TRUE)", [1, 2, 3, 3]),
        ('as.numeric(as.Date("1971-01-01") + k)', [366, 367, 366, 367]),
    ],
)
def test_values_by_hand(text, expected):
    found = Evaluator(SMALL).value(parse_expression(text))
    assert list(found) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    "right",
    [
        *FUNCTIONS,
        "rcs(dose, 4) * z",
        "x + strata(grade, na.group = TRUE)",
        "x + frailty(interaction(arm, s), theta = 1)",
    ],
)
def test_new_rows_are_read_as_the_fitted_ones_were(data, right):
    fit = pickle.loads(pickle.dumps(fitted(right, data)))
    for rows in (fit.linear_predictor.index[[70, 5, 9]], fit.linear_predictor.index[[2]]):
        predicted = fit.predict_linear_predictor(data.loc[rows])
        assert difference(predicted, fit.linear_predictor[rows]) < 1e-9


def test_ave_of_a_new_group_comes_from_its_rows(data):
    fit = fitted("ave(x, id)", data)
    new = pd.DataFrame({"x": [1.0, 5.0, 100.0], "id": [99, 99, data.id[0]]})
    means = [3, 3, data.x[data.id == data.id[0]].mean()]
    assert difference(fit.predict_linear_predictor(new), fit.coef.iloc[0] * np.array(means)) < 1e-9


@pytest.mark.parametrize("right", ["ordered(arm)", 'factor(arm, exclude = "low")', "paste(arm, z)"])
def test_a_new_level_is_refused(data, right):
    with pytest.raises(zf.DataError, match=r"never saw in 1 row .*other"):
        fitted(right, data).predict_linear_predictor(data[:2].assign(arm=["high", "other"]))


def test_ordered_gives_polynomial_contrasts(data):
    data = data.assign(level=pd.Categorical(data["ph.ecog"] % 3, ordered=True))
    plain, fit = fitted("level", data), fitted("ordered(level)", data)
    assert list(plain.coef.index) == ["level1", "level2"]
    assert list(fitted("factor(level, ordered = TRUE)", data).coef) == list(plain.coef)
    assert list(fit.coef.index) == ["ordered(level).L", "ordered(level).Q"]
    middle, top = plain.coef
    assert list(fit.coef) == pytest.approx([top / 2**0.5, (top - 2 * middle) / 6**0.5])


# The knots and columns below come from rcspline.eval of Hmisc 4.8-0, which rms's rcs calls.
@pytest.mark.parametrize(
    ("x", "count", "knots"),
    [
        (np.arange(1, 41) ** 2, 4, [25, 214.85, 694.55, 1296]),
        (np.arange(1, 201).clip(30), 5, [31, 40.4, 90.8, 141.2, 191.6]),
        (np.arange(1, 201).clip(30, 150), 4, [31, 90, 142.2, 149]),
        (np.tile(np.arange(1, 7), 5), 4, [2, 3, 4, 5]),
        (np.arange(1, 201), 7, np.linspace(5.975, 195.025, 7)),
    ],
)
def test_knots_of_rcs(x, count, knots):
    evaluator, node = Evaluator(pd.DataFrame({"x": x})), parse_expression(f"rcs(x, {count})")
    evaluator.value(node)
    assert evaluator.memory[node].knots == pytest.approx(knots)


@pytest.mark.parametrize(
    ("term", "coef"),
    [
        ("rcs(dose, 3)", [0.0582976, -0.0949604]),
        ("rcs(dose)", [-1.0038129, 48.6754194, -80.3976705, 36.5850708]),
    ],
)
def test_coefficients_of_rcs(data, term, coef):
    fit = fitted(term, data)
    assert list(fit.coef.index) == [f"{term}dose" + "'" * at for at in range(len(coef))]
    assert difference(fit.coef, coef) < 1e-6


def test_nsk_gives_the_heights_at_its_knots(data):
    fit = fitted("nsk(x, knots = c(-1, 0, 0.5, 1), Boundary.knots = FALSE)", data)
    heights = fit.predict_linear_predictor(pd.DataFrame({"x": [-1, 0, 0.5, 1]}))
    assert difference(heights, [0, *fit.coef]) < 1e-9
    same = fitted("ns(x, knots = c(0, 0.5), Boundary.knots = c(-1, 1))", data)
    assert fit.loglik == pytest.approx(same.loglik)


def test_poly_of_two_variables(data):
    fit = fitted("poly(x, dose, degree = 2, raw = TRUE)", data)
    assert [name[-3:] for name in fit.coef.index] == ["1.0", "2.0", "0.1", "1.1", "0.2"]
    by_hand = fitted("x + I(x^2) + dose + I(x * dose) + I(dose^2)", data)
    assert difference(fit.coef, by_hand.coef) < 1e-9


def test_missing_as_a_stratum(data):
    fit = fitted("x + strata(grade, z, na.group = TRUE)", data)
    filled = fitted("x + strata(grade, z)", data.fillna({"grade": 9}))
    assert (fit.n, fit.loglik) == (180, pytest.approx(filled.loglik))


def test_paste_says_that_it_keeps_missing_values(data):
    with pytest.warns(zf.DataWarning, match="writes NA.* 26 rows"):
        assert fitted("paste(grade, z)", data).n == 180
    assert fitted("interaction(grade, z)", data).n == 154


@pytest.mark.parametrize("count", ["160", "160L", "n", "nrow(d)", "length(y)", "times = N"])
def test_conditional_logistic_regression(count):
    sets = matched(cases=1)
    fit = zf.coxph(f"Surv(rep(1, {count}), y) ~ x + strata(set)", sets)

    def deviance(beta):
        return np.log(np.exp(beta * sets.x).groupby(sets.set).sum()).sum() - beta * sets.x @ sets.y

    best = minimize_scalar(deviance, tol=1e-10)
    assert [fit.coef.x, fit.loglik] == pytest.approx([best.x, -best.fun], abs=1e-6)
    assert difference(fit.predict_linear_predictor(sets[:3]), best.x * sets.x[:3]) < 1e-6


def test_several_cases_in_a_set_get_a_warning():
    with pytest.warns(zf.DataWarning, match="40 of the 40 sets.*clogit.*exact"):
        zf.coxph("Surv(rep(1, n), y) ~ x + strata(set)", matched(cases=2))


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("rep(1:2, 7)", "it has 14 for 180"),
        ("rep(1, 1e12)", "a length must be"),
        ("cut(x, seq(0, 1, 1e-12))", "a length must be"),
        ("cut(x, seq(0, 1, -1))", "by must lead"),
        ("rcs(z)", "three distinct knots"),
        ("rcs(x, 2)", "at least 3"),
        ("nsk(x, df = 1e6)", "past the limit"),
        ("poly(x, dose, 2)", "as in degree = 2"),
        ("poly(x, dose, degree = 70)", "past the limit"),
        ("ordered(dose)", "limited to 95"),
        ("ave(x, id, FUN = cumsum)", "FUN must be one of"),
        ("ave(x, id, na.rm = TRUE)", r"function\(v\) mean\(v, na.rm = TRUE\)"),
        ('interaction(ifelse(z, "1.1", "1"), ifelse(z, "1", "1.1"))', "choose a separator"),
        ("as.numeric(as.Date(packed))", r'write as.Date\(as.character\(packed\), "%Y%m%d"\)'),
        ("as.Date(began)", "holds dates"),
        ('I(as.Date(began) > "1/2/2020")', "2020-12-31"),
        ('I(ordered(arm) > "none")', "the levels are high, low, placebo"),
        ("x + strata(z, na.group = s)", "na.group = TRUE"),
    ],
)
def test_refusals(data, right, message):
    with pytest.raises(zf.ZfrailError, match=message):
        fitted(right, data)


def test_the_manual_lists_every_function():
    page = (Path(__file__).parents[1] / "docs/formulas.md").read_text(encoding="utf-8")
    names = [*functions.NUMERIC, *functions.GENERAL, *functions.LEARNED]
    assert [name for name in names if name[0].isalpha() and f"`{name}`" not in page] == []
