"""How far Laplace's approximation leaves the coefficients from the exact likelihood's maximum.

With a few events to a cluster it shrinks them, by a share that more clusters do not lessen. The
exact maximum is found by EM, with each cluster's posterior by quadrature.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._arrays import Floats, blocks
from ..effects.frailty import MAX_THETA, frailty_options
from ..effects.quadrature import CELLS
from .assumptions import estimates_variance
from .covariance import Blocks
from .engine import Engine, Hint
from .estimate import Estimate
from .information import ClusterInformation

# With more events to a cluster, the two maxima differ by a small part of a standard error.
_MANY_EVENTS = 10
# The bias is wanted to about 0.001, and EM's steps can be a thirtieth of the way left.
_TOLERANCE, _GRID_STEP, _MAX_CYCLES, _LONGEST_LEAP = 1e-4, 0.2, 30, 30.0
_LOG_THETA = np.log([1e-6, MAX_THETA])


def _applies(estimate: Estimate) -> bool:
    design = estimate.design
    simple = all(term.is_intercept and term.kinship is None for term in design.random)
    if not (simple and len(design.groupings) == 1 and estimate.has_effects):
        return False
    small = design.status.sum() < _MANY_EVENTS * len(design.groupings[0])
    return bool(small) and "reml" in estimate.prior.rules  # the rule that rests on Laplace's method


def laplace_bias(estimate: Estimate) -> Floats:
    """Zero unless the fit has one gaussian intercept for small clusters."""
    if not _applies(estimate):
        return np.zeros(len(estimate.beta))
    prior, free = estimate.prior, estimates_variance(estimate)[0]
    frailty = frailty_options(prior.name, prior.theta)
    design = replace(
        estimate.design, random=(), cluster=estimate.design.groupings[0], frailty=frailty
    )
    engine, u = Engine(design, estimate.timeline), estimate.group_effects()[0].values[0]
    engine.move_to(Hint(estimate.beta, u, prior.theta, estimate.strengths))
    engine.newton.update_information()
    p, clusters, used = engine.p, ClusterInformation(engine), engine.estimable
    given_u = Blocks(engine).inverse()
    given_u[estimate.unbounded[used]] = given_u[:, estimate.unbounded[used]] = 0

    def step(state: Floats) -> Floats:
        """The state is the coefficients, each cluster's log mean frailty, and log theta."""
        family = frailty.prior(float(np.exp(np.clip(state[-1], *_LOG_THETA))))
        engine.newton.move_to(state[:-1], family.theta)
        engine.check_cancelled()
        exposure, moments = clusters.exposure, np.empty((3, engine.n_clusters))
        for part in blocks(engine.n_clusters, CELLS // 64):
            grid = family.grid(clusters.events[part], exposure[part], _GRID_STEP)
            weights = np.exp(grid.log_weights)
            moments[:, part] = [(weights * f).sum(1) for f in (grid.frailty, grid.u, grid.u**2)]
        # The baseline absorbs the mean of u; taking it out saves EM most of its steps.
        mean = moments[1].mean()
        new = np.r_[state[:p], np.log(moments[0]) - mean, state[-1]]
        if free:
            new[-1] = np.log(moments[2].mean() - mean**2)
        engine.newton.move_to(new[:-1], family.theta)
        score = engine.gradient[:p] - (
            0 if engine.shrinkage is None else engine.shrinkage @ new[:p]
        )
        new[used] += given_u @ score[used]
        return new

    exact = _fixed_point(step, np.r_[engine.point, np.log(prior.theta)])
    return estimate.beta - exact[:p] / engine.scale


def _fixed_point(step: Callable[[Floats], Floats], state: Floats) -> Floats:
    """With the squared extrapolation of Varadhan and Roland (2008)."""
    for cycle in range(_MAX_CYCLES):
        once = step(state)
        first = once - state
        # Not log theta, which never settles where the maximum is at theta = 0.
        if np.abs(first[:-1]).max() < _TOLERANCE:
            break
        bend = step(once) - once - first
        leap = np.sqrt(np.sum(first**2) / max(np.sum(bend**2), 1e-300))
        leap = np.clip(leap, 1, min(2.0**cycle, _LONGEST_LEAP))
        state = step(state + 2 * leap * first + leap**2 * bend)
    return state
