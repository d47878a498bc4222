"""How far a result moves when the variances move by their own standard error.

Summing the squares of these moves is the delta method, as in Kass and Steffey (1989).
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from ..effects.frailty import MAX_THETA
from . import solving
from .assumptions import design_effect, estimates_variance
from .estimate import Estimate
from .inference import normal_quantile
from .multilevel.estimate import MultilevelEstimate
from .multilevel.search import VarianceSearch
from .profile import Profile, likelihood_curve
from .scans import Scans

# In standard errors: short enough for a derivative, and far above the fits' own error.
_STEP = 0.1
# The same for multilevel terms, as a share of a variance plus its noise.
_SHARE = 0.01


class Nudges(NamedTuple):
    """Refits at nearby variances. `mixing` turns their changes into uncorrelated moves."""

    fits: list[Estimate]
    mixing: Floats


@singledispatch
def nudges(estimate: Estimate) -> Nudges:
    theta = min(estimate.theta + _STEP * _theta_error(estimate), MAX_THETA)
    held = replace(estimate, theta=theta).held(estimate.design)
    return Nudges([solving.estimate(held, estimate.hint, estimate.timeline)], np.eye(1) / _STEP)


@nudges.register
def _multilevel(estimate: MultilevelEstimate) -> Nudges:
    search = VarianceSearch(engine := estimate.engine())
    best, slope, p = search.vector, search.slope(), engine.p
    fits: list[Estimate] = []
    for direction in slope.directions:
        search.move(best + _SHARE * direction, 0.0)
        beta, v, root = engine.point[:p] / engine.scale, engine.point[p:].copy(), engine.root
        fits.append(
            replace(
                estimate, beta=beta, u=root.natural(v), spherical=v, covariances=root.covariances
            )
        )
    if not math.isnan(estimate.theta):
        return Nudges(fits, _theta_error(estimate) / (_SHARE * slope.directions))
    # No variance is taken to be uncertain by more than its own size, plus its noise.
    values, vectors = np.linalg.eigh(slope.information)
    return Nudges(fits, (vectors / np.sqrt(np.maximum(values, 1))).T / _SHARE)


def _theta_error(estimate: Estimate) -> float:
    """From the likelihood's curvature; on the boundary, from how far its interval reaches."""
    theta = estimate.theta
    if theta > 0:
        engine, codes = estimate.engine(), estimate.clusters("theta").codes
        expected = np.bincount(codes, engine.unsort(Scans(engine).expected))
        rough = math.sqrt(2 / np.sum((expected / (1 + theta * expected)) ** 2))
        step, curve = _STEP * rough, likelihood_curve(estimate)
        low = max(theta - step, 0.0)
        below, at, above = (curve.profile(low + k * step) for k in range(3))
        if (bend := 2 * at - below - above) > 0:
            return step / math.sqrt(bend)
    profile = Profile(estimate)
    return (min(profile.interval(0.95).upper, MAX_THETA) - profile.best) / normal_quantile(0.95)


def moves(estimate: Estimate, result: Callable[[Estimate], Floats]) -> Floats:
    """The change in a result per standard error of the variances, one direction to a row."""
    fitted = result(estimate)
    if not any(estimates_variance(estimate)):
        return np.empty((0, *fitted.shape))
    fits, mixing = nudges(estimate)
    with np.errstate(invalid="ignore"):
        changes = np.array([result(fit) - fitted for fit in fits])
        return np.tensordot(mixing * math.sqrt(design_effect(estimate)), changes, 1)
