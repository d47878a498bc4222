"""The quadrature against QUADPACK, the gamma's closed form, and finite differences."""

import numpy as np
import pytest
from scipy import integrate, special

import zfrail as zf
from zfrail._ext.quadrature_likelihood import Intervals, Sums
from zfrail._ext.quadrature_posterior import Clusters
from zfrail.coarse.bases import Spline
from zfrail.coarse.density import normaliser

from .visits import INTERVALS, log_gamma_closed_form, log_integral, log_posterior, visited

FAMILIES = ["gamma", "gaussian"]


def by_kernel(survived, gap, weight, distribution, theta):
    """One cluster's log-likelihood, with a point of its own for each end of each row."""
    n, exact = len(gap), gap == 0
    with np.errstate(divide="ignore"):
        right = np.where(exact, 1 / np.maximum(survived, 1e-300), np.log(survived + gap))
        heights = np.r_[np.log(survived), right]
    at = np.where(np.isfinite(heights), np.arange(2 * n), -1)
    points = np.c_[np.full(n, -1), at[:n], at[n:]].astype(np.intc)
    empty = np.zeros(2 * n + 1, np.intp), np.empty(0, np.intc), np.empty(0)
    rows = Intervals(np.empty((n, 0)), points, exact.view(np.uint8), weight, *empty, 0)
    gamma = distribution == "gamma"
    sums = Sums(rows, np.zeros(n), heights, np.array([0, n], np.intp), gamma, theta)
    return sums.loglik + normaliser(gamma, theta)[0]


def cluster(kind, size, seed=0):
    rng = np.random.default_rng(seed)
    survived, gap = rng.lognormal(-1, 1, (2, size))
    if kind == "mixed":
        gap = rng.choice([0, 1, 1, np.inf], size) * gap
    elif kind == "nobody fails":
        gap[:] = np.inf
    elif kind == "all fail at once":
        survived[:] = 0
    elif kind == "all fail, as was certain":
        survived, gap = 0 * survived, 1e4 * gap
    elif kind == "all fail, against the odds":
        survived, gap = 1e-5 * survived, 1e-5 * gap
    return survived, gap, np.ones(size)


@pytest.mark.parametrize("distribution", FAMILIES)
@pytest.mark.parametrize("size", [1, 2, 7, 100, 5000])
@pytest.mark.parametrize(
    "kind",
    [
        "mixed",
        "nobody fails",
        "all fail at once",
        "all fail, as was certain",
        "all fail, against the odds",
    ],
)
def test_quadrature_is_accurate_for_any_cluster(distribution, size, kind):
    rows = cluster(kind, size)
    for theta in (0.01, 0.5, 4):
        expected = log_integral(*rows, distribution, theta)
        assert by_kernel(*rows, distribution, theta) == pytest.approx(expected, abs=2e-8, rel=0)


@pytest.mark.parametrize("distribution", FAMILIES)
def test_fractional_weights_and_a_vanishing_variance(distribution):
    survived, gap, _ = cluster("mixed", 6, 3)
    weight = np.linspace(0.05, 2.5, 6)
    for theta, reference in [(4, 4), (1e-12, 0)]:
        expected = log_integral(survived, gap, weight, distribution, reference)
        assert by_kernel(survived, gap, weight, distribution, theta) == pytest.approx(
            expected, abs=1e-8
        )


@pytest.mark.parametrize("theta", [0.02, 0.5, 4, 30])
def test_gamma_equals_its_closed_form(theta):
    for seed in range(20):
        survived, gap, weight = cluster("mixed", 1 + seed % 5, seed)
        expected = log_gamma_closed_form(survived, gap, theta)
        assert by_kernel(survived, gap, weight, "gamma", theta) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("distribution", FAMILIES)
@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("Surv(start, time, status)", {"ties": "grouped"}),
        ("Surv(start, time, status)", {"ties": "grouped", "baseline": "spline"}),
        ("Surv(start, event, status)", {"baseline": "spline"}),
        (INTERVALS, {"baseline": "weibull"}),
    ],
)
def test_gradient_and_information_match_finite_differences(distribution, response, options):
    data = visited(2, 25, 5, 4).assign(s=lambda d: d.index % 2, w=lambda d: 1 + d.index % 3)
    data["start"] = np.where(
        (data.index % 3 == 0) & (data.event > 0.25) & (data.time > 0.25), 0.25, 0
    )
    formula = f"{response} ~ x + strata(s) + offset(z) + frailty.{distribution}(id, theta = 0.7)"
    fitted = zf.coxph(formula, data, weights="w", **options)._estimate
    likelihood, point = fitted.likelihood(), fitted.point + 0.05
    state = likelihood.at(point)
    for at, step in enumerate(1e-5 * np.eye(len(point))):
        above, below = likelihood.at(point + step), likelihood.at(point - step)
        assert (above.loglik - below.loglik) / 2e-5 == pytest.approx(state.gradient[at], abs=1e-5)
        bend = (below.gradient - above.gradient) / 2e-5
        assert bend == pytest.approx(state.information[at], abs=1e-5, rel=1e-6)


def posteriors(survived, gap, weight, distribution, theta):
    bounds = np.array([0, len(gap)], np.intp)
    exact = (gap == 0).view(np.uint8)
    return Clusters(survived, gap, exact, weight, bounds, distribution == "gamma", theta)


@pytest.mark.parametrize("distribution", FAMILIES)
@pytest.mark.parametrize(("size", "theta"), [(1, 4), (3, 4), (3, 0.3), (60, 1)])
def test_each_row_is_predicted_from_the_others(distribution, size, theta):
    survived, gap, weight = cluster("mixed", size, 5)
    survived[0] *= 30  # an outlier, which pulls the whole cluster's nodes aside
    found = posteriors(survived, gap, weight, distribution, theta).predictions(weight)
    for row in range(min(size, 3)):
        # The chance to survive a hazard is the ratio of the likelihoods with and without doing so.
        def log_with(hazard, row=row):
            own = np.arange(size) == row
            rows = np.where(own, hazard, survived), np.where(own, np.inf, gap), weight
            return log_integral(*rows, distribution, theta) if hazard < np.inf else -np.inf

        ends = np.array([log_with(survived[row]), log_with(survived[row] + gap[row])])
        assert found[:, row] == pytest.approx(ends - log_with(0), abs=1e-6)


@pytest.mark.parametrize("distribution", FAMILIES)
@pytest.mark.parametrize(
    ("kind", "size"), [("mixed", 2), ("nobody fails", 1), ("all fail at once", 50)]
)
def test_draws_follow_the_posterior(distribution, kind, size):
    rows, levels = cluster(kind, size), np.array([0.001, 0.1, 0.5, 0.9, 0.999])
    total = log_integral(*rows, distribution, 4)

    def density(u):
        return np.exp(log_posterior(u, *rows, distribution, 4) - total)

    drawn = posteriors(*rows, distribution, 4).quantiles(levels[None])[0]
    above = [integrate.quad(density, u, 20, points=[u + 1])[0] for u in drawn]
    assert special.ndtri(above) == pytest.approx(-special.ndtri(levels), abs=0.005)


@pytest.mark.parametrize("degree", [1, 2])
def test_the_basis_is_scipys_and_straight_beyond_its_knots(degree):
    from scipy.interpolate import BSpline

    knots = np.array([-1, -0.2, 0.1, 1.5])
    theirs = BSpline(np.r_[[-1] * degree, knots, [1.5] * degree], np.eye(3 + degree), degree)
    x = np.linspace(-3, 3, 50)
    inside, basis = np.clip(x, -1, 1.5), Spline(knots, degree, 2.0)
    points, table = basis.locate(2 + np.exp(x))
    expected = theirs(inside) + (x - inside)[:, None] * theirs(inside, 1)
    assert table.toarray()[points] == pytest.approx(expected, abs=1e-12)
    slopes = basis.slopes(2 + np.exp(x)).toarray()
    assert slopes * np.exp(x)[:, None] == pytest.approx(theirs(inside, 1), abs=1e-12)


def test_the_kernels_refuse_arrays_that_do_not_match():
    x, exact, one = np.zeros((1, 0)), np.zeros(1, np.uint8), np.ones(1)
    basis = np.array([0, 1], np.intp), np.zeros(1, np.intc), one
    with pytest.raises(ValueError, match="do not match"):
        Intervals(x, np.array([[-1, 1, -1]], np.intc), exact, one, *basis, 1)
    with pytest.raises(ValueError, match="do not match"):
        Intervals(x, np.array([[-1, 0, -1]], np.intc), exact, one, *basis, 0)
    rows = Intervals(x, np.array([[-1, -1, 0]], np.intc), exact, one, *basis, 1)
    with pytest.raises(ValueError, match="do not match"):
        Sums(rows, one, one, np.array([0, 2], np.intp), True, 1.0)
    with pytest.raises(ValueError, match="cover the rows"):
        Clusters(one, one, exact, one, np.array([0, 2], np.intp), True, 1.0)
    for bad in (np.nan, -np.inf):
        assert Sums(rows, one * bad, one, np.array([0, 1], np.intp), True, 1.0).loglik == -np.inf
