"""Multilevel fits against coxme's frozen numbers, and against the dense version."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import zfrail as zf
from zfrail.model import engine
from zfrail.model.multilevel import curvature, search

from .dense import Dense, covariances, hierarchy, quantities, siblings
from .samples import REFERENCE, model_text

MIXED = REFERENCE / "mixed"
COXME = json.loads((MIXED / "expected.json").read_text())
THREE = [[0.5, 0.1, -0.1], [0.1, 0.3, 0.05], [-0.1, 0.05, 0.4]]
# The terms, their groups for Dense, and covariances to fit at.
MODELS = {
    "(1 | a)": ({"a": (["a"], [1])}, {"a": 0.4}),
    "(1 | a:e)": ({"a:e": (["a", "e"], [1])}, {"a:e": 2.5}),
    "(1 + x || a) + (1 | e)": (
        {"a": (["a"], [1, "x"]), "e": (["e"], [1])},
        {"a": np.diag([0.4, 0.2]), "e": 0},
    ),
    "(1 + x | a/b)": (
        {"a": (["a"], [1, "x"]), "a/b": (["a", "b"], [1, "x"])},
        {"a": [[0.4, -0.1], [-0.1, 0.2]], "a/b": [[0.25, 0.5], [0.5, 1]]},
    ),
    "(1 + x + z | a)": ({"a": (["a"], [1, "x", "z"])}, {"a": THREE}),
    "(0 + o | e) + (1 | id)": ({"e": (["e"], ["o"]), "id": (["id"], [1])}, {"e": 1, "id": 0.7}),
}
ALL = {"start": True, "strata": True, "offset": True, "weights": True}
OPTIONS = {
    "plain": {},
    "all": ALL,
    "breslow": ALL | {"ties": "breslow"},
    "strata": {"strata": True},
}


def fitted(terms, data, options=None, **arguments):
    options = options or {}
    return zf.coxph(
        f"{model_text(**options)} + {terms}", data, ties=options.get("ties", "efron"),
        weights="w" if options.get("weights") else None, **arguments,
    )  # fmt: skip


def assert_same(ours, theirs, names=None):
    for name in names or theirs:
        np.testing.assert_allclose(ours[name], theirs[name], 1e-7, 1e-7, err_msg=name)


@pytest.mark.filterwarnings("ignore:.* is a slope alone")
@pytest.mark.parametrize("name", COXME)
def test_coxme(name):
    case, data = COXME[name], pd.read_csv(MIXED / f"{name}.csv")
    kinship = case["kinship"] and {"id": pd.read_csv(MIXED / case["kinship"])}
    options = {"ties": case["ties"], "weights": case["weights"], "kinship": kinship}
    fixed = zf.coxph(case["formula"], data, theta=case["variances"], **options)
    assert np.r_[fixed.coef, fixed.se] == pytest.approx(case["coef"] + case["se"], abs=1e-8)
    assert fixed.marginal_loglik == pytest.approx(case["loglik"], abs=1e-8)
    for group, effects in case["effects"].items():
        ours = fixed.random_effects[group].rename(index=str).loc[effects["levels"]]
        assert ours.to_numpy().ravel() == pytest.approx(np.ravel(effects["values"]), abs=1e-8)
    fit = zf.coxph(case["formula"], data, **options)
    assert fit.converged
    assert fit.marginal_loglik > case["loglik"] - 1e-8
    for group, matrix in covariances(fit).items():
        assert matrix.ravel() == pytest.approx(np.ravel(case["variances"][group]), rel=1e-4)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("terms", MODELS)
def test_fixed_covariances_give_the_dense_fit(terms, options):
    data, (groups, theta) = hierarchy(digits=1), MODELS[terms]
    fit = fitted(terms, data, OPTIONS[options], theta=theta)
    assert_same(quantities(fit), Dense(data, groups, **OPTIONS[options]).fit(theta))


@pytest.mark.parametrize("size", [1, 3, 5, 50])
@pytest.mark.parametrize("form", ["square", "pairs once", "pairs twice"])
def test_kinship(size, form):
    data, related, theta = hierarchy(), siblings(50, size), {"id": 0.8, "e": 0.3}
    given = related.iloc[::-1]
    if form != "square":
        given = related.stack().reset_index().set_axis(["i", "j", "value"], axis=1)
        given = given.query("value > 0" + " and i <= j" * (form == "pairs once"))
    fit = fitted("(1 | id) + (1 | e)", data, ALL, theta=theta, kinship={"id": given})
    dense = Dense(data, {"id": (["id"], [1]), "e": (["e"], [1])}, {"id": related}, **ALL)
    assert_same(quantities(fit), dense.fit(theta))


@pytest.mark.parametrize("options", ["plain", "all"])
@pytest.mark.parametrize("terms", MODELS)
def test_no_neighbour_of_the_optimum_is_higher(terms, options):
    data, rng = hierarchy(2, 100), np.random.default_rng(1)
    fit, dense = (
        fitted(terms, data, OPTIONS[options]),
        Dense(data, MODELS[terms][0], **OPTIONS[options]),
    )
    best = covariances(fit)
    assert fit.converged
    assert dense.fit(best)["marginal_loglik"] == pytest.approx(fit.marginal_loglik, abs=1e-7)
    for _ in range(3):
        steps = {group: rng.normal(0, 0.003, matrix.shape) for group, matrix in best.items()}
        for sign in (1, -1):
            nearby = {}
            for group, matrix in best.items():
                values, vectors = np.linalg.eigh(matrix)
                root = vectors * np.sqrt(np.abs(values)) + sign * steps[group]
                nearby[group] = root @ root.T * (np.eye(len(root)) if "||" in terms else 1)
            assert (
                fitted(terms, data, OPTIONS[options], theta=nearby).marginal_loglik
                < fit.marginal_loglik
            )


def test_a_ridge_beside_multilevel_terms():
    data, (groups, theta) = hierarchy(), MODELS["(1 + x | a/b)"]
    formula = "Surv(time, status) ~ ridge(x, z, theta = 5, scale = FALSE) + (1 + x | a/b)"
    theirs = Dense(data, groups).fit(theta, 5 * np.eye(2))
    del theirs["effect_df"]
    assert_same(quantities(zf.coxph(formula, data, theta=theta)), theirs)


def test_one_intercept_is_the_gaussian_frailty_at_the_same_variance():
    data = hierarchy()
    fit = fitted("(1 | a)", data, ALL)
    shared = fitted(f"frailty(a, 'gaussian', theta = {fit.theta!r}, sparse = FALSE)", data, ALL)
    for read in (
        lambda f: f.log_frailty, lambda f: f.cluster_effects(), lambda f: f.summary().table,
        lambda f: [f.aic, f.marginal_loglik, f.summary().frailty.statistic, f.concordance],
        lambda f: f.baseline_cumhaz(), lambda f: f.residuals("dfbeta"), lambda f: f.ph_test(),
        lambda f: f.predict_survival(data, [1, 2], marginal=True), lambda f: f.theta_interval(),
        lambda f: f.frailty_test().statistic, lambda f: f.theta_profile([0, 0.3, 2]),
    ):  # fmt: skip
        np.testing.assert_allclose(read(fit), read(shared), 1e-6, 1e-6)
    ends = fit.variance_intervals().iloc[0]
    assert [ends.lower, ends.upper] == pytest.approx(shared.theta_interval(), rel=1e-4)


def test_the_units_and_origin_of_a_slope_do_not_matter():
    data = hierarchy(3, 300)
    fit, moved = (
        fitted("(1 + x | a)", data),
        fitted("(1 + y | a)", data.assign(y=200 + data.x / 50)),
    )
    assert moved.marginal_loglik == pytest.approx(fit.marginal_loglik, abs=1e-7)
    ours, theirs = (f.variance_intervals().iloc[1, 3:].to_numpy(float) for f in (moved, fit))
    assert ours == pytest.approx(2500 * theirs, rel=1e-3)
    assert -1 < moved.variance_components.estimate[2] < -0.9999


def test_large_risks_and_many_lanes_change_nothing(monkeypatch):
    data, (_, theta) = hierarchy(), MODELS["(1 + x | a/b)"]
    expected = quantities(fitted("(1 + x | a/b)", data, ALL, theta=theta))
    monkeypatch.setattr(engine, "ROWS_PER_LANE", 20)
    shifted = data.assign(o=data.o + 400 * data.s)
    assert_same(quantities(fitted("(1 + x | a/b)", shifted, ALL, theta=theta)), expected)


def test_the_information_in_several_panels_is_that_of_products():
    data = hierarchy(1, 900, 1)
    fit = fitted("(1 | id) + (1 + x | a)", data, ALL, theta={"id": 0.3, "a": np.eye(2)})
    built = fit._estimate.engine()
    built.linearise()
    by_products = curvature.effects_block(built, built.size)
    np.testing.assert_allclose(built.curvature.matrix, by_products, atol=1e-9)


@pytest.mark.parametrize("options", [{}, ALL], ids=["plain", "all"])
@pytest.mark.parametrize("terms", [*MODELS, "kinship"])
def test_the_sparse_route_is_exact_when_nothing_is_pooled(terms, options, monkeypatch):
    data, arguments = hierarchy(digits=9), {}
    if terms == "kinship":
        terms, arguments = "(0 + o | e) + (1 | id)", {"kinship": {"id": siblings(50, 5)}}
    arguments["theta"] = MODELS[terms][1]
    exact = fitted(terms, data, options, **arguments)
    monkeypatch.setattr(curvature, "MAX_EXACT_EFFECTS", 0)
    monkeypatch.setattr(curvature, "_LOSS", 1e-12)
    sparse = fitted(terms, data, options, **arguments)
    assert "approximate" in str(sparse)
    assert "approximate" not in str(exact)
    assert_same(quantities(sparse), quantities(exact))


@pytest.mark.parametrize("options", [{}, ALL], ids=["plain", "all"])
def test_pooled_times_keep_the_variances_and_leave_the_errors_exact(options, monkeypatch):
    data, terms = hierarchy(1, 1500, 3), "(1 + x | a) + (1 | a:b) + (1 | e) + (1 | id)"
    exact = fitted(terms, data, options)
    monkeypatch.setattr(curvature, "MAX_EXACT_EFFECTS", 0)
    pooled, fixed = (
        fitted(terms, data, options),
        fitted(terms, data, options, theta=covariances(exact)),
    )
    assert pooled.marginal_loglik != pytest.approx(exact.marginal_loglik, abs=1e-6)
    found = [fit.variance_components.estimate.to_numpy() for fit in (pooled, exact)]
    assert found[0] == pytest.approx(found[1], rel=0.01, abs=1e-3)
    assert_same(quantities(fixed), quantities(exact), ["coef", "se", "effects", "loglik"])


def test_intervals_end_where_the_profile_has_fallen_by_the_quantile():
    """The other components are maximised out here by a general optimiser, over fixed fits."""
    data, terms = pd.read_csv(MIXED / "slope.csv")[:300], "(1 + x | a)"
    fit = fitted(terms, data)
    table = fit.variance_intervals(0.8)
    assert np.all((table.lower < table.estimate) & (table.estimate < table.upper))

    def loss(others, at, end):
        first, second, correlation = np.insert(others, at, end)
        between = correlation * (first * second) ** 0.5
        theta = {"a": [[first, between], [between, second]]}
        return fit.marginal_loglik - fitted(terms, data, theta=theta).marginal_loglik

    for at, side in [(0, "lower"), (1, "upper"), (2, "lower"), (2, "upper")]:
        bounds = np.delete([(1e-3, 5), (1e-3, 5), (-1, 1)], at, 0)
        start, end = np.delete(table.estimate, at), table[side][at]
        found = optimize.minimize(loss, start, (at, end), bounds=bounds, tol=1e-5)
        assert 2 * found.fun == pytest.approx(stats.chi2.ppf(0.8, 1), abs=2e-3)


def test_intervals_of_nested_variances_with_one_fixed():
    data = pd.read_csv(MIXED / "nested_three.csv")
    fit = fitted("(1 | a/b/c)", data, theta={"a/b/c": 0.5})
    table = fit.variance_intervals().set_index("group")
    assert table.loc["a/b/c", ["lower", "upper"]].isna().all()
    for end in table.loc["a/b", ["lower", "upper"]]:
        held = fitted("(1 | a/b/c)", data, theta={"a/b/c": 0.5, "a/b": end})
        assert 2 * (fit.marginal_loglik - held.marginal_loglik) == pytest.approx(3.8415, abs=2e-3)


def test_a_variance_of_zero_is_a_result():
    # Each level of g holds the same rows, so that they cannot differ.
    data = pd.concat([hierarchy().assign(g=level) for level in range(3)], ignore_index=True)
    for terms, rest in [("(1 | g)", "1"), ("(1 | a) + (1 + x | g)", "(1 | a)")]:
        fit, without = fitted(terms, data), fitted(rest, data)
        own = fit.variance_intervals().query("group == 'g' and kind == 'variance'")
        assert fit.converged
        assert (own[["estimate", "lower"]] == 0).all(axis=None)
        assert (own.upper > 0).all()
        assert "is 0, on the boundary" in str(fit)
        assert np.r_[fit.coef, fit.se, fit.aic] == pytest.approx(
            np.r_[without.coef, without.se, without.aic], rel=1e-5
        )


@pytest.mark.parametrize("sign", [1, -1])
def test_a_correlation_of_one_is_a_result(sign):
    rng, group = np.random.default_rng(4), np.arange(300) % 6
    x, effect = rng.normal(size=300), np.linspace(-1, 1, 6)[group]
    time = rng.exponential(size=300) / np.exp(effect * (1 + sign * x / 2))
    data = pd.DataFrame({"time": time, "status": 1, "x": x, "g": group})
    fit = zf.coxph("Surv(time, status) ~ x + (1 + x | g)", data)
    assert fit.converged
    assert fit.variance_components.estimate[2] == sign
    assert f"is {sign:+d}, on the boundary" in str(fit)
    assert fit.variance_intervals().iloc[2]["upper" if sign > 0 else "lower"] == sign


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(search, "MAX_ITERATIONS", 1)
    with pytest.warns(zf.ConvergenceWarning, match="search for the variances"):
        assert not fitted("(1 | a/b)", hierarchy()).converged


def test_predictions_use_known_levels_and_average_over_the_rest():
    data, theta = hierarchy(), {"a": [[0.4, -0.1], [-0.1, 0.2]], "a:b": 0.3, "e": 0.2}
    fit = fitted("(1 + x | a) + (1 | a:b) + (1 | e)", data, theta=theta)
    new = pd.DataFrame(
        {"x": np.linspace(-2, 2, 12), "z": 1, "a": [1, 1, 99] * 4, "b": [2, 9, 2] * 4}
    )
    new["e"], effects = [3] * 6 + [99] * 6, fit.random_effects
    in_a, in_b, in_e = new.a == 1, (new.a == 1) & (new.b == 2), new.e == 3
    fixed = new[["x", "z"]] @ fit.coef
    known = (
        in_a * (effects["a"].loc[1, "(Intercept)"] + effects["a"].loc[1, "x"] * new.x)
        + in_b * effects["a:b"].loc["1:2"].item()
        + in_e * effects["e"].loc[3].item()
    )
    own = 0.4 - 0.2 * new.x + 0.2 * new.x**2
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)

    def averaged(mean, variance):
        eta = mean.to_numpy()[:, None] + np.sqrt(variance.to_numpy())[:, None] * nodes
        return np.exp(-fit.baseline_cumhaz()[:1.0].iloc[-1] * np.exp(eta)) @ weights / weights.sum()

    with pytest.warns(zf.DataWarning, match="never saw"):
        ours = fit.predict_survival(new, [1.0])[1.0], fit.predict_linear_predictor(new)
    unknown = ~in_a * own + ~in_b * 0.3 + ~in_e * 0.2
    assert ours[0].to_numpy() == pytest.approx(averaged(fixed + known, unknown), abs=1e-7)
    assert ours[1].to_numpy() == pytest.approx(fixed + known)
    marginal = fit.predict_survival(new[["x", "z"]], [1.0], marginal=True)[1.0].to_numpy()
    assert marginal == pytest.approx(averaged(fixed, own + 0.5), abs=1e-7)
    assert fit.predict_linear_predictor(data).to_numpy() == pytest.approx(fit.linear_predictor)


@pytest.mark.parametrize("method", ["posterior", "predictive", "cv"])
def test_sound_residuals_are_normal_on_small_nested_clusters(method):
    data = zf.simulation.simulate_multilevel(
        2000, {"a": 50, "a/b": 20}, {"a": 0.4, "a/b": 0.5}, rng=1
    )
    fit = zf.coxph("Surv(time, status) ~ x1 + x2 + (1 | a/b)", data[:1600])
    z = (
        fit.cv_z_residuals(rng=1, folds=4)
        if method == "cv"
        else fit.z_residuals(rng=1, method=method)
    )
    assert min(z.test(name).pvalues[0] for name in ("sw", "ks", "aov")) > 0.005
    assert "underestimates the variance" in str(fit)


def test_threads_do_not_change_the_bits():
    data = zf.simulation.simulate_multilevel(
        40_000, {"a": 20, "b": 250}, {"a": 0.4, "b": 0.2}, rng=1
    )
    found = []
    for count in (1, 2):
        with zf.threads(count):
            fit = zf.coxph("Surv(time, status) ~ x1 + (1 | a) + (1 | b)", data)
        found.append([*fit.coef, *fit.se, *fit.variance_components.estimate])
    assert found[0] == found[1]
