"""pspline() and ridge(), without R. validation/test_penalised.py crosses them with the layouts."""

import re

import numpy as np
import pytest
from scipy import stats

import zfrail as zf

from . import bruteforce
from .samples import clustered

# From R 4.2.2 with survival 3.5-3, run to convergence on clustered(1, 15, 12): the first three
# coefficients and errors, each term's df, and the partial log-likelihood.
FROM_R = {
    "z + pspline(x)": [
        -0.3083724, 0.0256099, 0.1172437, 0.1949871, 1.000281, 1.6522063,
        0.9966286, 4.0, -480.7225402,
    ],
    "pspline(x, theta = 0.3, degree = 0, intercept = FALSE)": [
        0.0812462, 0.8576149, 1.6394509, 0.9749233, 1.1237075, 1.1207158,
        6.8120399, -480.869102,
    ],
    "pspline(x, theta = 0.6, Boundary.knots = c(-1, 1))": [
        0.3520038, 0.4781272, 0.3005195, 0.4109045, 0.2584262, 0.36614,
        6.055238, -481.6717968,
    ],
    "o + ridge(x, z, theta = 9, scale = FALSE)": [
        -0.0084894, 0.2278107, -0.2467244, 0.2644077, 0.1111396, 0.1664815,
        0.9985953, 1.639387, -486.1949139,
    ],
    "o + ridge(x, z, theta = 9) + frailty(id, theta = 0.4, sparse = FALSE)": [
        0.1217512, 0.4105583, -0.4595918, 0.2837455, 0.1148299, 0.1954396,
        0.9820371, 1.7818222, 10.6500937, -450.1616165,
    ],
}  # fmt: skip


def fitted(right, data=None):
    return zf.coxph(f"Surv(time, status) ~ {right}", clustered(1, 15, 12) if data is None else data)


@pytest.mark.parametrize("right", FROM_R)
def test_rs_numbers(right):
    fit = fitted(right)
    found = [*fit.coef.iloc[:3], *fit.se.iloc[:3], *fit.summary().term_df, fit.loglik]
    assert found == pytest.approx(FROM_R[right], abs=1e-6)


def test_rs_linear_and_nonlinear_rows():
    rows = fitted("z + pspline(x, theta = 0.6)").summary().splines
    assert list(rows.index) == [f"pspline(x, theta = 0.6), {r}" for r in ("linear", "nonlinear")]
    expected = [
        0.3037189,
        0.11491,
        0.1149093,
        6.9859878,
        1.0,
        0.008215,
        11.3151163,
        3.4145655,
        0.0146316,
    ]
    assert [*rows.iloc[0], *rows.iloc[1, 3:]] == pytest.approx(expected, abs=1e-6)


def test_ridge_solves_its_score_equation():
    data = clustered(1, 15, 12)
    fit, x = fitted("ridge(x, z, theta = 30)", data), data[["x", "z"]]
    model = bruteforce.Model(data.time.to_numpy(), data.status.to_numpy(), x.to_numpy())
    _, score, information = model.derivatives(fit.coef.to_numpy())
    penalty = np.diag(30 * x.var())
    assert score == pytest.approx(penalty @ fit.coef, abs=1e-7)
    assert fit.cov.to_numpy() == pytest.approx(np.linalg.inv(information + penalty))


def test_a_stiff_spline_is_a_line():
    stiff, line = fitted("pspline(x, theta = 0.9999999)"), fitted("x")
    assert stiff.summary().splines.iloc[0, :2].tolist() == pytest.approx(
        [line.coef["x"], line.se["x"]], abs=1e-5
    )


BESIDE = ["", " + frailty(id)", ' + frailty(id, distribution = "gaussian", sparse = FALSE)']
BESIDE += [" + (1 | id)", " + (1 | id/s)"]


@pytest.mark.parametrize("beside", BESIDE)
def test_df_is_solved_exactly(beside):
    fit = fitted(f"pspline(x, 3.3) + ridge(z, o, df = 1.2){beside}")
    assert fit.converged
    assert fit.summary().term_df.iloc[:2].tolist() == pytest.approx([3.3, 1.2], abs=1e-6)


def test_df_of_zero_minimises_aic():
    fit = fitted("pspline(x, df = 0)")
    others = [fitted(f"pspline(x, {fit.df + step}, nterm = 15)").aic for step in (-1, -0.02, 0.02)]
    assert fit.aic < min(others)


def test_units_do_not_matter():
    data = clustered(1, 15, 12)
    moved = data.assign(x=1e9 + 1e3 * data.x, z=1e-9 * data.z)
    for right in ("pspline(x)", "ridge(x, z, theta = 5)"):
        assert fitted(right, moved).loglik == pytest.approx(fitted(right, data).loglik, abs=1e-6)


def set_by_cluster(clusters, size):
    data = clustered(1, clusters, size, digits=4)
    return data.assign(x=np.random.default_rng(1).normal(size=clusters)[data.id])


@pytest.mark.filterwarnings("ignore:R's sparse approximation fails")
@pytest.mark.parametrize("beside", BESIDE[1:])
def test_a_covariate_set_by_cluster_gets_its_df_by_its_own_penalty(beside):
    fit = fitted(f"pspline(x){beside}", set_by_cluster(15, 30))
    assert fit.converged
    assert "counts the term's own penalty alone" in str(fit)
    theta = float(re.search(r"pspline\(x\): theta = ([^,]+)", str(fit))[1])
    second = np.diff(np.eye(13), 2, axis=0)[:, 1:]
    own = 12 - np.trace(fit.cov @ second.T @ second) * theta / (1 - theta)
    assert [own, fit.summary().term_df.iloc[0]] == pytest.approx([4, 4], abs=1e-3)


def test_df_that_rs_count_hides_are_warned_of():
    with pytest.warns(zf.ReliabilityWarning, match="nonlinear row is too small") as caught:
        fit = fitted("pspline(x, theta = 0.05) + frailty(id, sparse = F)", set_by_cluster(60, 8))
    second = np.diff(np.eye(13), 2, axis=0)[:, 1:]
    own = 12 - np.trace(fit.cov @ second.T @ second) / 19
    pvalue = stats.chi2.sf(fit.summary().splines.chisq.iloc[1], own - 1)
    assert f"On {own - 1:.3g} df it is {pvalue:.3f}." in str(caught[0].message)


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("pspline(s)", "only 3 distinct values, too few for df = 4"),
        ("pspline(z, theta = 0.5)", "only 2 distinct values"),
        ("pspline(0 * x)", "several distinct values"),
        ("pspline(x, df = 1)", "above 1"),
        ("pspline(x, theta = 1)", "between 0 and 1"),
        ("pspline(x, df = 6, nterm = 3)", "Raise nterm"),
        ("pspline(x, nterm = 2)", "at least 3"),
        ("pspline(x, degree = 1.5)", "whole number"),
        ("pspline(x, intercept = TRUE)", "Drop intercept"),
        ("pspline(x, Boundary.knots = c(-1, 0, 1))", "two numbers"),
        ("pspline(x):z", "interaction"),
        ("ridge(x, z, df = 3)", "at most 2"),
        ("ridge(x, theta = 1, df = 0.5)", "not both"),
        ("ridge(x, I(2 * x), df = 1.5)", "allow about 1"),
        ("ridge(x, I(2 * x), df = 1.5) + frailty(id)", "allow about 1"),
    ],
)
def test_errors_name_the_cause(right, words):
    with pytest.raises(zf.ZfrailError, match=words):
        fitted(right)
