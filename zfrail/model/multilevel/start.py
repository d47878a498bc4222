"""Where the search for the covariances starts."""

import numpy as np

from ..._arrays import Floats, product
from ..._ext.newton import Newton
from ..._ext.penalty import Penalty
from ...effects.gaussian import Gaussian
from ..engine import MAX_STEPS
from .cone import Cone
from .engine import MultilevelEngine
from .structure import Root

# A first guess stays well inside the cone, so that a peak there is not missed for one on its edge,
# and below the variances at which moments of the plain fit's residuals run wild.
_LEAST, _MOST = 0.3, 1.0
# The decrement of each fit that improves the guess for one intercept. The last is left as it is.
_DECREMENTS = (1.0, 1e-2, 1e-14)
_SCORING_STEPS = 3
# A guess may move by this factor in one round.
_FURTHEST = 4


def by_moments(engine: MultilevelEngine, cone: Cone) -> Floats:
    """From the residuals of a fit without effects, where the engine must be."""
    layers, expected = engine.layers, np.asarray(engine.likelihood.expected)
    weights = [expected] * (len(layers.codes) - len(layers.loadings))
    weights += list(expected * layers.loadings**2)
    chance = np.bincount(layers.codes.ravel(), np.concatenate(weights), engine.size)
    squares, found = engine.gradient[engine.p :] ** 2, cone.covariances(np.zeros(cone.size), False)
    for term, span, covariance in zip(engine.terms, engine.root.spans, found, strict=True):
        own, seen = (part[span].reshape(len(covariance), -1) for part in (chance, squares))
        variance = (seen - own).sum(axis=1) / np.maximum((own**2).sum(axis=1), 1e-300)
        least = min(len(term.labels) / expected.sum(), _LEAST)
        scale = 1.0 if term.kinship is None else term.kinship.scale
        covariance[:] = np.diag(np.clip(variance, least, _MOST)) / scale
    return cone.vector(found)


def is_one_intercept(engine: MultilevelEngine) -> bool:
    first, *others = engine.terms
    return not others and first.is_intercept and first.kinship is None and first.fixed is None


def as_shared_frailty(engine: MultilevelEngine, theta: float) -> Floats:
    """Improve a guess with the kernel's own loop, which needs no factor, and go to its fit."""
    newton, p = Newton(engine.likelihood, Penalty(Gaussian.name, engine.size, 0.0)), engine.p
    if engine.shrinkage is not None:
        newton.shrink(engine.shrinkage)
    newton.find_aliases()
    newton.move_to(engine.point, theta)
    u, events = np.asarray(newton.point)[p:], np.asarray(engine.likelihood.cluster_events)
    for decrement in _DECREMENTS[:-1]:
        newton.maximise(theta, decrement * engine.unit, MAX_STEPS)
        residual = engine.gradient[p:]
        expected = np.maximum(events - residual, 0)
        theta = _linear_variance(expected * u + residual, expected, theta)
    newton.maximise(theta, _DECREMENTS[-1] * engine.unit, MAX_STEPS)
    engine.root = Root(engine.terms, (np.array([[theta]]),))
    engine.point = np.concatenate([np.asarray(newton.point)[:p], u / np.sqrt(theta)])
    return np.array([theta])


def _linear_variance(score: Floats, expected: Floats, start: float) -> float:
    """As if score / expected were normal about one mean, with variance theta + 1 / expected."""
    theta = start
    for _ in range(_SCORING_STEPS):
        weight, shrunk = expected / (1 + theta * expected), score / (1 + theta * expected)
        squares = product(weight, weight)
        theta += (product(shrunk, shrunk) - weight.sum() + squares / weight.sum()) / squares
        theta = min(max(theta, start / _FURTHEST), start * _FURTHEST)
    return float(theta)
