import itertools
from functools import cache

import numpy as np
import pytest

import zfrail as zf
from zfrail.model.drifting import routes, sets

from .samples import clustered, model_text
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
