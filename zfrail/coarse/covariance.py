"""The covariance of all parameters: from the information, or the sandwich."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import special
from scipy.linalg import lapack

from .._arrays import Flags, Floats, Ints, blocks
from .baseline import split_rows
from .likelihood import ENTRY, LEFT, Likelihood, State

# Scores are made for this many parameters times groups at a time.
_CELLS = 1 << 23
# Rows times intervals that stay in the cache.
_BLOCK_CELLS = 1 << 15
# At this log hazard every row fails, even in a small part of it, and tells nothing.
_SATURATED = 100


def inverse_information(likelihood: Likelihood, state: State, estimated: Flags) -> Floats:
    """Zero for what is not estimated, or lies on its bound, as theta = 0 or a rise of 0 does."""
    free = estimated.copy()
    free[likelihood.p : -1] &= ~likelihood.baseline.bounded | (state.point[likelihood.p : -1] > 0)
    free[-1] &= state.theta > 0
    result, at = np.zeros_like(state.information), np.ix_(free, free)
    if not free.any():
        return result
    ridge = 1e-16 * likelihood.design.n * likelihood.unit
    information = state.information[at] + ridge * np.eye(free.sum())
    unit = np.sqrt(np.abs(information.diagonal()))
    information = information / unit / unit[:, None]
    _, inverse, failed = lapack.dposv(information, np.eye(len(unit)))
    if failed:  # a direction is flat to within rounding error
        sizes, directions = np.linalg.eigh(information)
        inverse = directions / np.maximum(np.abs(sizes), 1e-15) @ directions.T
    result[at] = (inverse + inverse.T) / 2 / unit / unit[:, None]
    return result


def life_table_information(likelihood: Likelihood, state: State) -> State:
    """The state with the information expected in each interval of the rows that enter it.

    For grouped times without a frailty that is what R's glm reports. It differs from the observed
    information by about 1 / sqrt(events).
    """
    p, baseline, spans = likelihood.p, likelihood.baseline, likelihood.spans
    coefficients = baseline.coefficients(state.point[p:-1])
    predictor, information = likelihood.predictor(state.point), np.zeros_like(state.information)
    strata = split_rows(likelihood.strata, len(baseline.bases))
    for rows, (lo, hi) in zip(strata, pairwise(baseline.edges), strict=True):
        if hi == lo:
            continue
        logs, steps, own = coefficients[lo:hi], np.arange(hi - lo), slice(p + lo, p + hi)
        share = -np.expm1(-np.diff(logs, prepend=-np.inf))
        points, x, weight, eta = (
            likelihood.points[rows],
            likelihood.x[rows],
            spans.weight[rows],
            predictor[rows],
        )
        # Points number the steps of all strata in turn, as the coefficients do.
        entered, left = points[:, ENTRY, None] - lo, points[:, LEFT:].max(axis=1)[:, None] - lo
        totals, cross = np.zeros(hi - lo), np.zeros((hi - lo, p))
        for part in blocks(len(x), _BLOCK_CELLS // len(steps)):
            hazard = share * np.exp(np.minimum(eta[part, None] + logs, _SATURATED))
            expected = hazard / special.exprel(hazard) * weight[part, None]
            expected *= (entered[part] < steps) & (steps <= left[part])
            totals += expected.sum(axis=0)
            cross += expected.T @ x[part]
            information[:p, :p] += x[part].T * expected.sum(axis=1) @ x[part]
        # How the log of each step's hazard moves with the coefficients.
        moves = np.diag(1 / share) + np.diag(1 - 1 / share[1:], -1)
        information[own, own] = moves.T * totals @ moves
        information[own, :p] = moves.T @ cross
        information[:p, own] = information[own, :p].T
    for slopes in (information, information.T):
        baseline.pull_back(slopes[p:-1])
    return replace(state, information=information)


def influence(likelihood: Likelihood, by_row: Floats, covariance: Floats) -> Floats:
    """(rows, k): each row's score, in the likelihood's order, times k columns of a covariance."""
    p = likelihood.p
    heights = likelihood.table @ likelihood.baseline.coefficients(covariance[p:-1])
    heights = np.vstack([heights, np.zeros(covariance.shape[1])])
    result = likelihood.residuals(by_row)[:, None] * (likelihood.x @ covariance[:p])
    for end in range(3):
        result += by_row[:, end, None] * heights[likelihood.points[:, end]]
    return result


def sandwich(likelihood: Likelihood, point: Floats, inverse: Floats, groups: Ints) -> Floats:
    """`groups`, in the data's order, are independent, and hold whole clusters."""
    groups, count = groups[likelihood.order], int(groups.max()) + 1
    by_row, by_cluster = likelihood.by_row(point)
    residuals, on_theta = (
        likelihood.residuals(by_row),
        likelihood.by_outer_group(by_cluster, groups),
    )
    result = np.zeros_like(inverse)
    for part in blocks(count, _CELLS // len(inverse)):
        own = np.where((groups >= part.start) & (groups < part.stop), groups - part.start, -1)
        scores = likelihood.gradients(by_row, residuals, own, part.stop - part.start)
        scores[-1] = on_theta[part]
        result += scores @ scores.T
    return inverse @ result @ inverse
