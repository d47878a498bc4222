"""How bar terms are read, and what is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import zfrail as zf
from zfrail._ext import cholesky
from zfrail.model.multilevel import curvature, factor
from zfrail.model.multilevel.elimination import sparse_order

from .dense import hierarchy, siblings

DATA = hierarchy().assign(
    one=1, copy=lambda d: "w" + d.a.astype(str), f=lambda d: np.array(list("pqr"))[d.s],
    arm=lambda d: d.a % 2, twin=lambda d: -d.id,
)  # fmt: skip
MODEL = "Surv(time, status) ~ x + "


def fitted(terms, data=DATA, **options):
    return zf.coxph(MODEL + terms, data, **options)


@pytest.mark.parametrize(
    ("terms", "effects"),
    [
        ("(1 | a/b/s)", {"a": 1, "a/b": 1, "a/b/s": 1}),
        ("(1 | a:b)", {"a:b": 1}),
        ("(1 | a/b:s)", {"a": 1, "a/b:s": 1}),
        ("(1 | factor(a))", {"factor(a)": 1}),
        ("(1 + f | a)", {"a": ["(Intercept)", "fq", "fr"]}),
        ("(0 + f || a)", {"a": ["fp", "fq", "fr"]}),
        ("(x - 1 | a)", {"a": ["x"]}),
        ("(x | a) + (1 | a)", {"a": ["(Intercept)", "x"]}),
        ("(1 + x * z || a)", {"a": ["(Intercept)", "x", "z", "x:z"]}),
        ("(1 + I(x^2) | a)", {"a": ["(Intercept)", "I(x^2)"]}),
    ],
)
def test_groups_and_their_effects(terms, effects):
    fit = fitted(terms)
    expected = {group: ["(Intercept)"] if own == 1 else own for group, own in effects.items()}
    assert {group: list(table) for group, table in fit.random_effects.items()} == expected
    assert fit.converged
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)


def test_two_bars_of_one_group_are_uncorrelated():
    apart, together = fitted("(1 | a) + (0 + x | a)"), fitted("(1 + x || a)")
    pd.testing.assert_frame_equal(apart.variance_components, together.variance_components)
    assert set(apart.variance_components.kind) == {"variance"}


def test_a_bare_slope_warns_and_its_advice_is_right():
    with pytest.warns(zf.DataWarning, match=r"Write \(1 \+ x \| a\) for both, or \(0 \+ x \| a\)"):
        alone = fitted("(x | a)")
    assert alone.marginal_loglik == fitted("(0 + x | a)").marginal_loglik
    assert list(fitted("(1 + x | a)").random_effects["a"]) == ["(Intercept)", "x"]


def test_labels_that_hold_a_slash_stay_apart():
    data = DATA.assign(a=np.where(DATA.a < 4, "1/2", "1"), b=np.where(DATA.b < 1, "3", "2/3"))
    assert fitted("(1 | a/b)", data).random_effects["a/b"].index.nunique() == 4


def test_ids_that_are_equal_as_numbers_stay_apart():
    data = DATA.assign(a=np.array(["7", "007", "1.1", "1.10", "2", "3", "4"])[DATA.a])
    with pytest.warns(zf.DataWarning, match="007"):
        assert fitted("(1 | a)", data).theta == pytest.approx(fitted("(1 | a)").theta, rel=1e-5)


def test_rows_without_a_level_or_a_slope_are_dropped():
    data = DATA.assign(b=DATA.b.mask(DATA.index < 3), o=DATA.o.mask(DATA.index == 9))
    with pytest.warns(zf.DataWarning, match="Dropped 4 of 150"):
        fit = fitted("(1 + o || a/b)", data)
    assert fit.marginal_loglik == pytest.approx(
        fitted("(1 + o || a/b)", data.dropna()).marginal_loglik
    )


@pytest.mark.parametrize(
    ("terms", "error", "words"),
    [
        ("(1 | one)", zf.DataError, "one has only one level"),
        ("(1 | a) + (1 | copy)", zf.DataError, "a and copy cannot be told apart"),
        ("(1 | a/copy)", zf.DataError, "a and a/copy cannot be told apart"),
        ("(1 | a/b) + (1 | b:a)", zf.DataError, "a/b and b:a cannot be told apart"),
        ("(1 | a) + (1 + x | a)", zf.FormulaError, "cannot be told apart"),
        ("(1 + one | a)", zf.DataError, "slope of one in a cannot be told apart"),
        ("(1 + one || a)", zf.DataError, "cannot be told apart"),
        ("(1 + arm | a)", zf.DataError, r"write \|\|"),
        ("strata(a) + (1 | a)", zf.DataError, r"told apart from strata\(a\)"),
        ("copy + (1 | a)", zf.DataError, "told apart from the term copy"),
        ("frailty(e) + (1 | a)", zf.FormulaError, r"write \(1 \| e\) \+ \(1 \| a\)"),
        ("(1 | a + e)", zf.FormulaError, r"\(1 \| a\) \+ \(1 \| b\)"),
        ("(x | 1)", zf.FormulaError, "ridge"),
        ("(0 | a)", zf.FormulaError, "no effects"),
        ("z:(1 | a)", zf.FormulaError, "interaction"),
        ("(1 + pspline(x) | a)", zf.FormulaError, "cannot be a random slope"),
        ("(1 | nowhere)", zf.FormulaError, "no column 'nowhere'"),
    ],
)
def test_refused_terms(terms, error, words):
    with pytest.raises(error, match=words):
        fitted(terms)


def test_the_advice_for_terms_that_cannot_be_told_apart_works():
    assert fitted("(1 + arm || a)").converged
    assert fitted("(1 | a) + (1 | copy)", theta={"copy": 0.1}).converged
    assert fitted("(1 | id) + (1 | twin)", kinship={"id": siblings(50, 5)}).converged


@pytest.mark.parametrize(
    ("theta", "words"),
    [
        (0.5, "maps groups"),
        ({"b": 1}, "the groups are 'a', 'e'"),
        ({"e": -1}, "not negative"),
        ({"e": np.nan}, "finite"),
        ({"e": "1"}, "must be a variance"),
        ({"e": 1e9}, "at most"),
        ({"a": 0.5}, "2 by 2 covariance matrix"),
        ({"a": [[1, 0.5], [0.2, 1]]}, "not symmetric"),
        ({"a": [[1, 2], [2, 1]]}, "not positive semi-definite"),
    ],
)
def test_refused_variances(theta, words):
    with pytest.raises(zf.OptionError, match=words):
        fitted("(1 + x | a) + (1 | e)", theta=theta)


def test_options_need_a_term_to_go_with():
    with pytest.raises(zf.OptionError, match=r"frailty\(g, theta"):
        fitted("frailty(a)", theta={"a": 1})
    with pytest.raises(zf.OptionError, match="without slopes"):
        fitted("(1 + x | id)", kinship={"id": siblings(50, 5)})
    with pytest.raises(zf.OptionError, match="no correlation"):
        fitted("(1 + x || a)", theta={"a": [[1, 0.5], [0.5, 1]]})


def spoilt(row, column, value, both=True):
    matrix = siblings(50, 3)
    matrix.iloc[row, column] = value
    if both:
        matrix.iloc[column, row] = value
    return matrix


def pairs(matrix):
    return matrix.stack().reset_index().set_axis(["i", "j", "value"], axis=1).query("value != 0")


@pytest.mark.parametrize("form", [pd.DataFrame, pairs])
@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        (spoilt(3, 4, 0.3, False), "not symmetric: the pair 3 and 4"),
        (spoilt(3, 4, 1.5), "indefinite"),
        (spoilt(3, 4, np.inf), "infinite"),
        (siblings(48, 3), "lacks 2 of the data's ids: 48, 49"),
    ],
)
def test_refused_kinship(matrix, words, form):
    with pytest.raises(zf.DataError, match=words):
        fitted("(1 | id)", kinship={"id": form(matrix)})


def test_kinship_is_matched_by_label():
    whole, expected = siblings(60, 5), fitted("(1 | id)", kinship={"id": siblings(50, 5)}).theta
    shuffled = whole.sample(frac=1, random_state=1).sample(frac=1, axis=1, random_state=2)
    as_text = shuffled.rename(index=str, columns=str)
    as_floats = shuffled.rename(index=float, columns=float)
    for given in (shuffled, as_text, as_floats, pairs(as_text), shuffled.rename(columns=str)):
        assert fitted("(1 | id)", kinship={"id": given}).theta == pytest.approx(expected, rel=1e-6)
    with pytest.raises(zf.DataError, match="labelled on both axes"):
        fitted("(1 | id)", kinship={"id": whole.to_numpy()})
    with pytest.raises(zf.DataError, match="ids as its index"):
        fitted("(1 | id)", kinship={"id": whole.reset_index()})


def test_a_model_too_large_for_memory_is_refused_first(monkeypatch):
    monkeypatch.setattr(curvature, "MAX_EXACT_EFFECTS", 0)
    monkeypatch.setattr(factor, "MAX_ENTRIES", 500)
    monkeypatch.setattr(factor, "Cholesky", None)
    with pytest.raises(zf.LimitError, match="too large for memory"):
        fitted("(1 | id) + (1 | a:e)")


def test_two_huge_crossed_groups_are_refused_without_a_long_search():
    data = zf.simulation.simulate_multilevel(
        200_000, {"a": 20_000, "b": 20_000}, {"a": 0.5, "b": 0.3}, rng=1
    )
    with pytest.raises(zf.LimitError, match="too large for memory"):
        zf.coxph("Surv(time, status) ~ (1 | a) + (1 | b)", data)


@pytest.mark.parametrize("side", [5, 150])
def test_the_order_of_elimination_keeps_a_lattice_sparse(side):
    """Nested dissection needs 7.75 n log2(side) entries (George, 1973); row by row, n side."""
    line = sparse.diags([1.0] * 3, [-1, 0, 1], (side, side))
    lattice = sparse.csr_array(sparse.kronsum(line, line))
    order = sparse_order(lattice)
    assert sorted(order) == list(range(side**2))
    ordered = lattice[order][:, order]
    indptr, indices = ordered.indptr.astype(np.intc), ordered.indices.astype(np.intc)
    assert cholesky.column_counts(indptr, indices, 10**9).sum() < 7.75 * side**2 * np.log2(side)


def test_a_chain_of_relatives_too_long_for_memory_is_refused():
    ids = np.arange(20_000)
    chain = pd.DataFrame({"i": [*ids, *ids[1:]], "j": [*ids, *ids[:-1]]})
    data = pd.DataFrame({"time": ids + 1, "status": 1, "x": ids % 7, "id": ids})
    with pytest.raises(zf.LimitError, match="too large for memory"):
        fitted(
            "(1 | id)", data, kinship={"id": chain.assign(k=np.where(chain.i == chain.j, 1, 0.4))}
        )


def test_names_for_one_intercept_point_elsewhere():
    fit = fitted("(1 | a/b)")
    for name in ("theta", "log_frailty"):
        with pytest.raises(zf.OptionError, match="variance_components"):
            getattr(fit, name)
    for method in (fit.frailty_test, fit.theta_interval, fit.theta_profile, fit.cluster_effects):
        with pytest.raises(zf.OptionError, match="random_effects"):
            method()


def test_a_frailty_has_components_too():
    fit = fitted("frailty(a)")
    assert fit.variance_intervals().iloc[0].tolist() == [
        "a", "(Intercept)", "variance", fit.theta, *fit.theta_interval(),
    ]  # fmt: skip
    assert fit.random_effects["a"]["(Intercept)"].tolist() == fit.log_frailty.tolist()
    assert fitted("z").variance_intervals().shape == (0, 6)


@pytest.mark.parametrize("split", [0, 11, 30])
def test_the_sparse_factor_against_numpy(split):
    from scipy import sparse

    rng = np.random.default_rng(split)
    rows = sparse.csr_matrix(rng.normal(size=(40, 30)) * (rng.random((40, 30)) < 0.08))
    gram, place = (rows.T @ rows).tocsr(), np.arange(30, dtype=np.intc)
    whole, right = gram.toarray() + np.eye(30), rng.normal(size=(2, 30))
    found = cholesky.Cholesky(cholesky.Pattern(gram.indptr, gram.indices, split))
    found.add(gram.indptr, gram.indices, gram.data, place)
    assert found.factor() == pytest.approx(np.linalg.slogdet(whole)[1])
    inverse, solved, halves = np.linalg.inv(whole), right.copy(), np.eye(30)
    found.solve(solved)
    found.solve(halves, half=True)
    assert solved == pytest.approx(right @ inverse)
    assert halves.T @ halves == pytest.approx(inverse)
    variances = found.variances(rows.indptr, rows.indices, rows.data)
    assert variances == pytest.approx(np.diag(rows @ inverse @ rows.T))
    counts = np.count_nonzero(np.linalg.cholesky(whole), axis=0)
    assert cholesky.column_counts(gram.indptr, gram.indices, 900).tolist() == counts.tolist()
    with pytest.raises(ValueError, match="out of range"):
        found.variances(rows.indptr, rows.indices + 30, rows.data)
