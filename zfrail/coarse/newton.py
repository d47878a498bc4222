"""Newton's method on all parameters at once, with the baseline's rises bounded by zero."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._arrays import Flags, Floats
from .likelihood import Likelihood, State

MAX_STEPS = 200
# A fit that has halved its steps so often in all is creeping along a ridge without a top.
MAX_HALVINGS = 150
# The squared distance from the optimum, in standard errors, that counts as converged.
TOLERANCE = 1e-15
# Below this, a distance that no longer falls quadratically belongs to a parameter on its way to
# infinity, or to rounding error. There is nothing left to gain.
EXHAUSTED = 1e-9
# The quadrature's relative error, by which a step may seem to lose.
NOISE = 1e-10
# log theta moves by at most this in a step, since its profile is far from a parabola.
MAX_THETA_STEP = 1.5
# Added to the unit diagonal, in turn, until the information is positive definite.
_DAMPING = (0.0, 1e-9, 1e-6, 1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0, 1e3, 1e6)
_MAX_EXCHANGES = 25


@dataclass(frozen=True)
class Optimum:
    """`drift` is the step that an unbounded parameter would still take."""

    state: State
    converged: bool
    drift: Floats


def _free_step(
    gradient: Floats, information: Floats, free: Flags, theta_unit: float
) -> Floats | None:
    """The Newton step in the free parameters; None unless all but log theta are at a peak."""
    step, at = np.zeros(len(free)), np.flatnonzero(free[:-1])
    solved = np.zeros((0, 2))
    if len(at):
        sides = np.c_[gradient[at], information[at, -1]]
        _, solved, failed = lapack.dposv(information[np.ix_(at, at)], sides)
        if failed:
            return None
    if free[-1]:
        slope, bend = (gradient[-1], information[-1, -1]) - information[-1, at] @ solved
        step[-1] = slope / max(bend, abs(slope) / (MAX_THETA_STEP * theta_unit), 1e-9)
    step[at] = solved[:, 0] - step[-1] * solved[:, 1]
    return step


def _bounded_step(
    gradient: Floats, information: Floats, floor: Floats, movable: Flags, theta_unit: float
) -> Floats | None:
    """The best step that is nowhere below `floor`, by exchanging the bounds that hold."""
    held = movable & (floor == 0) & (gradient <= 0)
    for _ in range(_MAX_EXCHANGES):
        fixed = np.where(held, floor, 0)
        step = _free_step(gradient - information @ fixed, information, movable & ~held, theta_unit)
        if step is None:
            return None
        step += fixed
        wrong = np.where(held, gradient - information @ step > 1e-10, step < floor)
        if not wrong.any():
            return step
        held ^= wrong
    return None


def _direction(state: State, movable: Flags, bounded: Flags, ridge: float) -> tuple[Floats, float]:
    """An uphill step within the bounds, and the damping that it needed."""
    diagonal = state.information.diagonal()
    unit = np.sqrt(np.abs(diagonal) + ridge)
    gradient, information = state.gradient / unit, state.information / unit / unit[:, None]
    floor = np.where(bounded, -state.point * unit, -np.inf)
    for damping in _DAMPING:
        np.fill_diagonal(information, (diagonal + ridge) / unit**2 + damping)
        step = _bounded_step(gradient, information, floor, movable, unit[-1])
        if step is not None and step @ gradient > -1e-13:
            return np.where(step == floor, -state.point, step / unit), damping
    return np.zeros(len(unit)), math.inf


def maximise(
    likelihood: Likelihood,
    state: State,
    movable: Flags,
    give_up: Callable[[State], bool] = lambda state: False,
) -> Optimum:
    bounded = np.r_[np.zeros(likelihood.p, bool), likelihood.baseline.bounded, False]
    n, still = likelihood.design.n, np.zeros(len(movable))
    size, previous = likelihood.unit * max(n / 10_000, 1), math.inf
    spare = MAX_HALVINGS
    for _ in range(MAX_STEPS):
        if state.loglik == -math.inf or give_up(state):
            break
        step, damping = _direction(state, movable, bounded, 1e-16 * n * likelihood.unit)
        distance = float(step @ state.gradient) / size
        if distance < TOLERANCE:
            return Optimum(state, damping < 1e-3, still)
        if previous / 10 < distance < EXHAUSTED:
            return Optimum(state, damping < 1e-3, step)
        previous, slack = distance, NOISE * (abs(state.loglik) + size)
        for halvings in range(spare):
            point = state.point + step / 2**halvings
            trial = likelihood.at(np.where(bounded, np.maximum(point, 0), point))
            if trial.loglik > state.loglik + 0.01 * distance * size / 2**halvings - slack:
                state, spare = trial, spare - halvings
                break
        else:
            break
    return Optimum(state, False, still)
