import itertools
from concurrent.futures import CancelledError
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special

import zfrail as zf
from zfrail.model.directions import directions_of
from zfrail.model.drifting import effects, routes, sets
from zfrail.model.drifting.interpolation import pieces_of
from zfrail.model.drifting.layout import Layout

from .samples import clustered, model_text, repeated
from .splitting import by_row, model_of, split

# The terms, and the same columns on split rows.
TERMS = {
    "one": ("tt(x, log(t))", {"a": lambda d, t: d.x * np.log(t)}),
    "one variable": (
        "tt(x, sqrt(t)) + tt(x, t > 1)",
        {"a": lambda d, t: d.x * np.sqrt(t), "b": lambda d, t: d.x * (t > 1)},
    ),
    "one function": (
        "tt(x, sin(t)) + tt(z, sin(t))",
        {"a": lambda d, t: d.x * np.sin(t), "b": lambda d, t: d.z * np.sin(t)},
    ),
    "unrelated": (
        "tt(z, t) + tt(x, log(t)):z",
        {"a": lambda d, t: d.z * t, "b": lambda d, t: d.x * d.z * np.log(t)},
    ),
}
PLAIN = {"start": False, "strata": False, "weights": False, "offset": False, "ties": "efron"}
EVERYTHING = {"start": True, "strata": True, "weights": True, "offset": True, "ties": "efron"}
OPTIONS = {"plain": PLAIN, "everything": EVERYTHING, "breslow": EVERYTHING | {"ties": "breslow"}}
ROUTES = {
    "rows": routes.ByRows, "times": routes.ByTimes, "nodes": routes.Interpolated,
    "pairs": routes.ByPairs,
}  # fmt: skip


def sample(options):
    data = clustered(3, 8, 7).assign(x=lambda d: d.x.round())
    return data if options["start"] else data.assign(start=0.0)


def fit_of(terms, options, data, added=""):
    formula = model_text(covariates=f"x + z + {terms}", **options) + added
    return zf.coxph(
        formula, data, ties=options["ties"], weights="w" if options["weights"] else None
    )


@pytest.fixture
def only(monkeypatch):
    """Hold the fit to one route, whatever it costs."""

    def choose(route):
        def chosen(*arguments):
            return (r for r in routes.routes(*arguments) if type(r) is ROUTES[route])

        monkeypatch.setattr(routes, "_PAIRS_PER_STEP", 1e-9)
        monkeypatch.setattr(sets, "routes", chosen)

    return choose


@cache
def expected_of(terms, options):
    data, columns = sample(OPTIONS[options]), TERMS[terms][1]
    long = split(data, **columns)
    model = model_of(long, ["x", "z", *columns], frailty=True, **OPTIONS[options])
    found = model.quantities("gaussian", True, 0.5)
    point = np.r_[found["coef"], found["log_frailty"]]
    found["martingale"] = by_row(long, found["martingale"], len(data))
    return found | {"score": by_row(long, model.score_residuals(point), len(data))}


@pytest.mark.parametrize(
    ("terms", "options", "route"),
    [
        case
        for case in itertools.product(TERMS, OPTIONS, ROUTES)
        if (case[0], case[2]) != ("unrelated", "nodes")
        and (case[1] != "breslow" or case[0] == "one")
    ],
)
def test_every_route_gives_the_brute_force_fit(terms, options, route, only):
    only(route)
    frailty = ' + frailty(id, distribution = "gaussian", theta = 0.5)'
    fit = fit_of(TERMS[terms][0], OPTIONS[options], sample(OPTIONS[options]), frailty)
    ours = {
        "coef": fit.coef, "se": fit.se, "log_frailty": fit.log_frailty, "loglik": fit.loglik,
        "frailty_se": fit.cluster_effects().se, "aic": fit.aic, "martingale": fit.residuals(),
        "score": fit.residuals("score"),
    }  # fmt: skip
    for name, values in ours.items():
        np.testing.assert_allclose(
            values, expected_of(terms, options)[name], 1e-8, 1e-8, err_msg=name
        )


def close(ours, theirs, tolerance=1e-7):
    np.testing.assert_allclose(np.asarray(ours), np.asarray(theirs), tolerance, tolerance)


@pytest.mark.filterwarnings("ignore::zfrail.ReliabilityWarning")
@pytest.mark.parametrize(
    "added",
    [
        "",
        " + frailty(id)",
        " + frailty(id, sparse = FALSE, method = 'aic')",
        " + frailty.gaussian(id)",
        " + frailty.t(id, df = 3)",
        " + ridge(o, theta = 2, scale = FALSE) + frailty(id)",
    ],
)
def test_a_fit_and_its_output_are_those_of_split_rows(added):
    data, options = clustered(1, 10, 10), EVERYTHING
    fit = fit_of("tt(z, t) + tt(x * z, log(t))", options, data, added)
    long = split(data, **TERMS["unrelated"][1])
    plain = fit_of("a + b", options, long, added)
    for name in ("coef", "cov", "theta", "marginal_loglik", "df", "concordance"):
        close(getattr(fit, name), getattr(plain, name), 1e-6)
    for kind in ("martingale", "cox-snell", "score", "dfbeta"):
        close(fit.residuals(kind), by_row(long, plain.residuals(kind), len(data)), 1e-6)
    for kind in ("schoenfeld", "scaled-schoenfeld"):
        close(fit.residuals(kind), plain.residuals(kind), 1e-5)
    close(fit.ph_test().loc[["x", "z"]], plain.ph_test().loc[["x", "z"]], 1e-6)
    at_events = pd.MultiIndex.from_frame(data.loc[data.status == 1, ["s", "time"]])
    close(fit.baseline_cumhaz()[at_events], plain.baseline_cumhaz()[at_events], 1e-6)
    if "frailty" in added:
        assert fit.theta > 0
        close(fit.summary().frailty.statistic, plain.summary().frailty.statistic, 1e-6)


@pytest.mark.parametrize("steps", ["", ", steps = 4"])
@pytest.mark.parametrize("method", ["breslow", "efron"])
def test_curves_add_up_the_jumps_at_each_time_s_own_ratio(data, steps, method):
    data = data.assign(time=data.time.round(1) + 0.1)
    fit = zf.coxph(f"Surv(time, status) ~ z + tt(x, log(t){steps}) + strata(s) + offset(o)", data)
    (drift,), new, times = fit._estimate.design.drifts, data.iloc[:9], [0, 0.1, 0.75, 2, 1e3]
    f = dict(zip(drift.times, drift.values, strict=True))
    long = split(data.assign(start=0.0), a=lambda d, t: d.x * t.map(f))
    plain = zf.coxph("Surv(start, time, status) ~ z + a + strata(s) + offset(o)", long)
    ours = fit.predict_cumhaz(new, times, method=method)
    for label, row in new.iterrows():
        hazard = plain.baseline_cumhaz(method).loc[int(row.s)]
        predictor = plain.coef.z * row.z + plain.coef.a * row.x * hazard.index.map(f) + row.o
        jumps = np.diff(hazard, prepend=0) * np.exp(predictor.to_numpy())
        close(ours.loc[label], [jumps[hazard.index <= time].sum() for time in times])


def test_a_band_is_the_delta_method_s_along_the_row_s_path():
    data = clustered(2, 10, 12)
    fit = zf.coxph("Surv(time, status) ~ x + z + tt(x, log(t))", data, ties="breslow")
    times, deaths = np.unique(data.time[data.status == 1], return_counts=True)
    hazard, poisson, gradient, lower = 0, 0, 0, []
    for time, count in zip(times, deaths, strict=True):
        columns = np.column_stack([data.x, data.z, data.x * np.log(time)])
        risk = np.exp(columns @ fit.coef)
        shares = risk * (data.time >= time) / risk[data.time >= time].sum()
        jump = count * risk[0] / risk[data.time >= time].sum()
        hazard, poisson = hazard + jump, poisson + jump**2 / count
        gradient = gradient + jump * (columns[0] - shares @ columns)
        error = np.sqrt(poisson + gradient @ fit.cov @ gradient)
        lower.append(np.exp(-hazard - special.ndtri(0.975) * error))
    close(fit.survival_curves(data.iloc[:1], times=times).lower, lower, 1e-10)


def test_robust_errors_are_those_of_split_rows_clustered_by_row():
    data, response = clustered(1, 10, 10), "Surv(start, time, status) ~ x"
    long = split(data, **TERMS["one"][1])
    fit = zf.coxph(f"{response} + tt(x, log(t))", data, weights="w", cov_type="robust")
    close(fit.cov, zf.coxph(f"{response} + a + cluster(row)", long, weights="w").cov)


def test_many_rows_get_the_curves_that_each_gets_alone():
    data, times = clustered(0, 20, 40, digits=6), [0.01, 1, 50]
    fit = zf.coxph("Surv(time, status) ~ x + tt(x, log(t))", data)
    together = fit.predict_cumhaz(data, times)
    for row in (data.x.idxmin(), 0, data.x.idxmax()):
        alone = fit.predict_cumhaz(data.loc[[row]], times)
        np.testing.assert_allclose(together.loc[[row]], alone, 1e-12)


def test_steps_hold_the_mean_over_equal_numbers_of_events():
    data = clustered(4, 12, 80, digits=8).assign(start=0.0)
    data = data.drop(data.index[data.status == 1][600:])
    times = np.sort(data.time[data.status == 1]).reshape(3, 200)
    edges, means = np.r_[0, times[:2, -1], np.inf], np.log(times).mean(axis=1)
    long = pd.concat(
        data[data.time > low].assign(
            start=low, status=lambda d, high=high: d.status * (d.time <= high),
            time=lambda d, high=high: d.time.clip(upper=high), a=data.x * mean,
        )
        for low, high, mean in zip(edges, edges[1:], means, strict=False)
    )  # fmt: skip
    fit = zf.coxph("Surv(time, status) ~ x + tt(x, log(t), steps = 3)", data)
    plain = zf.coxph("Surv(start, time, status) ~ x + a", long)
    for name in ("coef", "se", "loglik", "concordance"):
        close(getattr(fit, name), getattr(plain, name))


def test_whole_weights_count_as_repeated_rows_in_the_steps(data):
    formula = "Surv(time, status) ~ x + tt(x, t, steps = 5)"
    weighted = zf.coxph(formula, data, weights="w", ties="breslow")
    close(weighted.coef, zf.coxph(formula, repeated(data), ties="breslow").coef)


def test_a_factor_changes_level_by_level(data):
    data = data.assign(g=np.array(["a", "b", "c"])[data.s], start=0.0)
    fit = zf.coxph("Surv(time, status) ~ g + tt(g, t)", data)
    long = split(data, b=lambda d, t: (d.g == "b") * t, c=lambda d, t: (d.g == "c") * t)
    assert list(fit.coef.index[2:]) == ["tt(g, t)b", "tt(g, t)c"]
    close(fit.coef, zf.coxph("Surv(start, time, status) ~ g + b + c", long).coef)


@pytest.mark.parametrize("gamma", [0.01, 3, -25])
def test_interpolation_is_exact_to_rounding(gamma):
    rng = np.random.default_rng(0)
    data = clustered(0, 20, 30, digits=6)
    engine = zf.coxph(
        "Surv(start, time, status) ~ tt(x, log(t)) + strata(s)", data
    )._estimate.engine()
    layout, eta = engine.sets.layout, rng.normal(size=len(engine.dies))
    z, f = gamma * layout.x, layout.f
    pieces = pieces_of(z[0], f[0])[0]
    both = routes.Interpolated(layout, eta, z[0], f[0], pieces), routes.ByPairs(layout, eta, z, f)
    logs = [np.log(r.sums(np.ones((1, len(eta)))).sum(axis=2)) + r.shift for r in both]
    np.testing.assert_allclose(*logs, rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("tt(x, log(t))", r"undefined at the event time t = 0\. .* log\(t \+ 1\)"),
        ("tt(x, log(t), steps = 3)", "undefined at the event time t = 0"),
        ("tt(x, sqrt(1 - t))", r"t = 1\.0\d+ and \d+ other event times"),
        ("tt(x, t > 1e6)", "is 0 at every event time"),
        ("tt(x, 0 * t + 2)", "is 2 at every event time"),
        ("tt(x, max(t))", "at every event time"),
        ("tt(x, t + z)", "only t and numbers, not z"),
        ("tt(x, ns(t, df = 2))", "one number for each time"),
        ("tt(x, cut(t, 3))", "one number for each time"),
    ],
)
def test_a_function_that_cannot_serve_is_named(data, term, message):
    data.loc[data.index[data.status == 1][0], "time"] = 0
    with pytest.raises(zf.ZfrailError, match=message):
        zf.coxph(f"Surv(time, status) ~ x + {term}", data)


@pytest.mark.parametrize(
    "term", ["tt(x, log(t + 1))", "tt(x * z, t)", "tt(x, t > 1) + tt(x, t > 3)"]
)
def test_the_advice_works_and_t_is_never_a_column(data, term):
    data.loc[data.index[data.status == 1][0], "time"] = 0
    fits = [zf.coxph(f"Surv(time, status) ~ x + {term}", d) for d in (data, data.assign(t=data.o))]
    assert fits[0].converged
    assert fits[0].coef.equals(fits[1].coef)


def test_there_is_no_one_linear_predictor(data):
    fit = zf.coxph("Surv(time, status) ~ x + tt(x, t)", data)
    for ask in (lambda: fit.linear_predictor, lambda: fit.predict_linear_predictor(data)):
        with pytest.raises(zf.OptionError, match="changes with time"):
            ask()


def test_units_do_not_matter(data):
    formula = "Surv(time, status) ~ x + tt(x, t)"
    fit = zf.coxph(formula, data)
    far = zf.coxph(formula, data.assign(x=1e6 + 1e3 * data.x, time=1e9 * data.time))
    close(far.coef * [1e3, 1e12], fit.coef)
    close(far.residuals(), fit.residuals())


def test_a_repeated_column_gets_no_coefficient(data):
    with pytest.warns(zf.DataWarning, match=r"No coefficient \(NaN\) for tt\(x, 2 \* t \+ 1\)"):
        fit = zf.coxph("Surv(time, status) ~ x + tt(x, t) + tt(x, 2 * t + 1)", data)
    close(fit.coef.iloc[:2], zf.coxph("Surv(time, status) ~ x + tt(x, t)", data).coef)


@pytest.mark.parametrize("rows", [15, 150])
@pytest.mark.parametrize("terms", ["tt(early, t)", "tt(late, t > 1) + late", "tt(rank, sqrt(t))"])
def test_an_unbounded_estimate_is_reported(terms, rows):
    data = clustered(2, 10, rows, digits=6)
    data = data.assign(
        early=1.0 * (data.time < 0.5), rank=data.time.rank(),
        late=data.z * ((data.time <= 1) | (data.status == 0)),
    )  # fmt: skip
    with pytest.warns(zf.ConvergenceWarning, match=r"tt\(.* is unbounded"):
        fit = zf.coxph(f"Surv(time, status) ~ x + {terms}", data)
    assert not fit.converged
    assert np.isfinite(fit.residuals()).all()


def test_a_level_without_events_leaves_the_rest_sound(data):
    data["g"] = np.where(
        (data.status == 0) & (data.z == 1), "none", np.array(["a", "b"])[data.s % 2]
    )
    formula = "Surv(time, status) ~ x + g + tt(g, t)"
    with pytest.warns(zf.ConvergenceWarning, match="no events where g is none"):
        fit = zf.coxph(formula, data)
    rest = zf.coxph(formula, data[data.g != "none"])
    assert fit.converged
    close(fit.coef[rest.coef.index], rest.coef)


@pytest.mark.parametrize("calls", [0, 1, 2, 5, 12])
def test_an_interrupt_in_any_pass_reaches_the_caller(data, monkeypatch, calls):
    count, chunks = itertools.count(), Layout.chunks

    def interrupted(*arguments):
        if next(count) == calls:
            raise KeyboardInterrupt
        return chunks(*arguments)

    monkeypatch.setattr(Layout, "chunks", interrupted)
    with pytest.raises(KeyboardInterrupt):
        zf.coxph("Surv(time, status) ~ tt(x, t) + frailty(id)", data)


def test_a_cancelled_pass_stops(data):
    engine = zf.coxph("Surv(time, status) ~ tt(x, t)", data)._estimate.engine()
    engine.likelihood.cancelled = True
    with pytest.raises(CancelledError):
        engine.sets.sums(np.ones(len(engine.dies)))


@pytest.mark.parametrize(
    "bars", ["(1 | id)", "(1 | s/id)", "(1 + x | id)", "(1 | id) + (0 + z | s)"]
)
def test_beside_multilevel_terms_the_fit_is_that_of_split_rows(bars):
    data, options = clustered(1, 8, 16, theta=1), EVERYTHING | {"strata": False}
    fit = fit_of("tt(x, log(t))", options, data, f" + {bars}")
    long = split(data, **TERMS["one"][1])
    plain = fit_of("a", options, long, f" + {bars}")
    assert fit.converged
    assert fit.variance_components.estimate.max() > 0.1
    close(fit.variance_components.estimate, plain.variance_components.estimate, 1e-5)
    for name in ("coef", "cov", "marginal_loglik", "df", "concordance"):
        close(getattr(fit, name), getattr(plain, name), 1e-5)
    close(fit.residuals("score"), by_row(long, plain.residuals("score"), len(data)), 1e-5)


def test_one_random_intercept_gives_the_brute_force_fit():
    data = sample(EVERYTHING)
    formula = model_text(covariates="x + z + tt(x, log(t)) + (1 | id)", **EVERYTHING)
    fit = zf.coxph(formula, data, weights="w", theta={"id": 0.5})
    model = model_of(split(data, **TERMS["one"][1]), ["x", "z", "a"], frailty=True, **EVERYTHING)
    value, _, information = model.penalised(
        point := model.maximise("gaussian", 0.5), "gaussian", 0.5
    )
    close(np.r_[fit.coef, fit.log_frailty], point)
    close(fit.cov, np.linalg.inv(information)[:3, :3])
    close(fit.marginal_loglik, value - np.linalg.slogdet(0.5 * information[3:, 3:])[1] / 2)


def test_the_directions_are_those_of_split_rows():
    data = clustered(1, 10, 10)
    long, frailty = split(data, **TERMS["one"][1]), " + frailty(id, theta = 0.5)"
    fits = (
        fit_of("tt(x, log(t))", EVERYTHING, data, frailty),
        fit_of("a", EVERYTHING, long, frailty),
    )
    rng, found = np.random.default_rng(0), []
    move, by_time = rng.normal(size=13), rng.normal(size=len(fits[0]._estimate.timeline.times))
    for fit in fits:
        directions = directions_of(engine := fit._estimate.engine())
        vector = move * np.append(engine.scale, np.ones(10))
        close(directions.transposed(by_time) @ vector, by_time @ directions.means(vector))
        # The relative change in the jumps of a row with x = 2 and z = 1.
        columns = np.array([2, 1, 2.0])
        own = engine.point[:3] @ (row := directions.new_row(columns))
        change = vector[:3] @ row - directions.means(vector) / directions.hazard
        log_jumps = own + np.log(directions.hazard) - directions.log_unit - engine.offset_centre
        found.append((engine.unsort(directions.rows(vector)[0]), change, log_jumps))
    (scores, *ours), (split_scores, *theirs) = found
    close(scores, by_row(long, split_scores, len(data)))
    missing = 2 * (np.log(fits[0]._estimate.timeline.times) - 1)
    close(ours, theirs + np.outer([move[2], fits[0].coef.iloc[2]], missing))


def test_the_effects_block_by_pairs_is_that_by_products(monkeypatch):
    monkeypatch.setattr(effects, "_CELLS_AT_ONCE", 1_000)
    fit = fit_of(TERMS["unrelated"][0], EVERYTHING, clustered(1, 8, 16), " + (1 + x | id)")
    likelihood = fit._estimate.engine().likelihood
    products = np.array([likelihood.times(unit) for unit in np.eye(4 + 16)])
    close(likelihood.effects_block(), products[4:, 4:], 1e-12)
