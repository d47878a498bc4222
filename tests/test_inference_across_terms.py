"""Errors, bands and anova with multilevel terms and changing effects, against dense algebra."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import zfrail as zf

from .dense_errors import Dense, indicators
from .samples import clustered, model_text
from .test_curves import ALL, TIMES, Z, bands, drawn, log_log
from .test_standard_errors import MODEL, uncorrected

DATA = clustered(3, 8, 6).assign(
    top=lambda d: d.id // 2, side=np.arange(48) % 3, person=np.arange(48)
)
SLOPES = np.array([[0.5, 0.1], [0.1, 0.2]])
RELATED = (indicators(DATA.id) @ indicators(DATA.id).T + np.eye(48)) / 2
# The term, its options, the top level, and for each group its column and covariance.
TERMS = {
    "nested": (
        "(1 | top/id)", {"theta": {"top": 0.3, "top/id": 0.5}}, "top",
        [("top", 0.3 * np.eye(4)), ("id", 0.5 * np.eye(8))],
    ),
    "crossed": (
        "(1 | side) + (1 | id)", {"theta": {"side": 0.3, "id": 0.5}}, "id",
        [("side", 0.3 * np.eye(3)), ("id", 0.5 * np.eye(8))],
    ),
    "slope": (
        "(1 + x | id)", {"theta": {"id": SLOPES}}, "id", [("id", np.kron(SLOPES, np.eye(8)))],
    ),
    "kinship": (
        "(1 | person)", {"theta": {"person": 0.5}, "kinship": {"person": pd.DataFrame(RELATED)}},
        "id", [("person", 0.5 * RELATED)],
    ),
    "frailty": ('frailty(id, "gaussian", theta = 0.5)', {}, "id", [("id", 0.5 * np.eye(8))]),
    "none": ("cluster(id)", {}, "id", []),
}  # fmt: skip
CASES = [
    *((kind, False, options) for kind in list(TERMS)[:4] for options in ({}, ALL)),
    *((kind, True, ALL) for kind in ("none", "frailty", "crossed")),
    ("none", True, {}),
]


def effects(kind, column, rows):
    found = indicators(rows[column], DATA[column])
    return np.hstack([found, found * rows[["x"]].to_numpy()]) if kind == "slope" else found


def both(kind, changing, options, cov_type):
    term, given, _, groups = TERMS[kind]
    formula = f"{model_text(**options)}{' + tt(x, log(t))' * changing} + {term}"
    weights = "w" if options else None
    fit = zf.coxph(formula, DATA, ties="breslow", weights=weights, cov_type=cov_type, **given)
    blocks = [(effects(kind, column, DATA), covariance) for column, covariance in groups]
    return fit, Dense(DATA, blocks, changing, **options)


@pytest.mark.parametrize(("kind", "changing", "options"), CASES)
def test_sandwich(kind, changing, options):
    fit, dense = both(kind, changing, options, "robust")
    top, owners = TERMS[kind][2], []
    for column, _ in TERMS[kind][3]:
        holders = DATA.groupby(column)[top]
        owners += list(holders.first().where(holders.nunique() == 1, -1)) * (1 + (kind == "slope"))
    assert uncorrected(fit) == pytest.approx(dense.jackknife(DATA[top], owners), rel=1e-4, abs=1e-7)


@pytest.mark.filterwarnings("ignore:.*never saw")
@pytest.mark.parametrize(("kind", "changing", "options"), CASES)
def test_bands_for_known_partly_known_and_new_levels(kind, changing, options):
    fit, dense = both(kind, changing, options, "model")
    new, groups = DATA[:4].copy(), TERMS[kind][3]
    new.loc[2:, ["id", "person"]] = 99
    new.loc[3, ["top", "side"]] = 99
    own = np.hstack([np.empty((4, 0)), *(effects(kind, column, new) for column, _ in groups)])
    log_hazard, variance = dense.log_hazard(new, own, TIMES, bool(options))
    unknown = np.zeros(4)
    for column, covariance in groups:
        first = effects(kind, column, new.assign(**{column: 0}))
        unknown += np.sum(first @ covariance * first, axis=1) * (new[column] == 99).to_numpy()
    nodes, weights = special.roots_hermitenorm(80)
    hazards = np.exp(log_hazard[..., None] + np.sqrt(unknown)[:, None, None] * nodes)
    survival = np.average(np.exp(-hazards), -1, weights)
    slope = np.average(hazards * np.exp(-hazards), -1, weights) / survival / np.log(survival)
    expected = log_log(np.log(-np.log(survival)), variance * slope**2)
    if not groups:
        expected = survival.ravel() ** np.maximum(1 + np.outer([0, Z, -Z], np.sqrt(variance)), 0)
    assert bands(fit.survival_curves(new, times=TIMES)) == pytest.approx(expected, abs=1e-4)


def test_one_family_is_one_cluster():
    related = {"person": pd.DataFrame(np.eye(48) + 0.1)}
    with pytest.raises(zf.DataError, match="Everyone in person is related"):
        zf.coxph(MODEL + " + (1 | person)", DATA, kinship=related, cov_type="robust")


@pytest.mark.parametrize(
    ("term", "name", "df"),
    [("(1 | a/b)", "arm", 8), ("(1 | b) + (1 | c)", "arm", 28), ("(1 + x1 | a)", "x1", 9)],
)
def test_adjusted_df_are_those_of_the_level_that_informs_a_coefficient(term, name, df):
    theta = {"a": np.diag([0.5, 0.2]) * (term != "(1 | b) + (1 | c)"), "a/b": 0.3, "c": 0.1}
    data = zf.simulation.simulate_multilevel(1500, {"a": 10, "a/b": 3, "c": 5}, theta, rng=1)
    formula, data["arm"] = f"Surv(time, status) ~ x1 + x2 + arm + {term}", data.a % 2
    fit, model = zf.coxph(formula, data, cov_type="adjusted"), zf.coxph(formula, data)
    table = fit.summary().table
    assert table.df[name] == pytest.approx(df, rel=0.15)
    assert table.df["x2"] > 200
    assert np.all(fit.se > model.se)
    assert ("rests on comparing only 10" in str(model)) == (df < 10)


def test_anova_between_multilevel_fits(data):
    terms = "", " + (1 | id)", " + (1 + x | id)", " + (1 + x | id) + (1 | s:w)"
    fits = [zf.coxph(MODEL + term, data) for term in terms]
    table, gains = zf.anova(*fits), 2 * np.diff([fit.marginal_loglik for fit in fits])
    assert list(table.df[1:]) == [1, 2, 1]
    assert list(table.chisq[1:]) == pytest.approx(gains, abs=1e-6)
    assert table.pvalue.iloc[1] == pytest.approx(stats.chi2.sf(gains[0], 1) / 2)
    assert table.pvalue.iloc[2] == pytest.approx(stats.chi2.sf(gains[1], [1, 2]).mean())
    # A correlation of zero is not on the boundary.
    row = zf.anova(zf.coxph(MODEL + " + (1 + x || id)", data), fits[2]).iloc[1]
    assert row.pvalue == pytest.approx(stats.chi2.sf(row.chisq, 1))
    assert zf.anova(fits[2]).loglik["x"] == pytest.approx(
        zf.coxph("Surv(time, status) ~ x + (1 + x | id)", data).marginal_loglik
    )
    with pytest.raises(zf.OptionError, match="not nested"):
        zf.anova(zf.coxph(MODEL + " + (1 | s)", data), fits[2])


def test_a_changing_effect_in_anova_and_in_the_plot(data):
    plain, fit = (zf.coxph(MODEL + term, data) for term in ("", " + tt(x, log(t))"))
    assert zf.anova(fit).iloc[-1].to_numpy() == pytest.approx(zf.anova(plain, fit).iloc[-1])
    with pytest.warns(zf.ReliabilityWarning, match="not nested"):
        zf.anova(plain, zf.coxph("Surv(time, status) ~ z + o + tt(x, t)", data))
    for term in ("x", "tt(x, log(t))"):
        ax, time, ratio = drawn(fit, term)
        assert ax.get_xlabel() == "Time"
        assert np.log(ratio) == pytest.approx(fit.coef.x + fit.coef.iloc[2] * np.log(time))
