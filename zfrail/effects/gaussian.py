"""The gaussian frailty: REML for theta, and Laplace's approximation of the likelihood."""

import math

import numpy as np

from .._arrays import Floats, blocks, product
from .._threads import thread_map
from .family import Family
from .quadrature import CELLS, LARGEST_LOG, Grid
from .solver import Choice, Clusters, Solver

# Up to this many variances, a table for each is cheaper than an integral for every value.
_FEW_VARIANCES = 8
# The decrement that each round of sweeps goes to: no finer than its count of df is right.
_ROUNDS = (1e-2, 1e-9, 0.0, 0.0, 0.0, 0.0)
# A share of df that moves theta by less than its tolerance.
_SETTLED = 1e-9


class Gaussian(Family):
    name, rules, approximation = "gaussian", ("reml", "aic"), " (Laplace)"

    def log_density(self, u: Floats) -> Floats:
        return -(u**2) / (2 * self.theta)

    def marginal_loglik(self, clusters: Clusters) -> float:
        return clusters.loglik - clusters.penalty - self._log_determinant(clusters) / 2

    def _log_determinant(self, clusters: Clusters) -> float:
        """log |I + theta H|, for the clusters' information H."""
        theta = self.theta
        if not clusters.sparse:
            block = clusters.matrix()
            return float(np.linalg.slogdet(np.eye(len(block)) + theta * block)[1])
        # H is taken as diag(a) - a a' / sum(a), which has its trace and its null direction.
        diagonal = clusters.diagonal()
        total = diagonal.sum()
        if not total > 0:
            return 0.0
        diagonal /= max(1 - product(diagonal, diagonal) / total**2, 0.5)
        coupling = np.sum(diagonal / (1 + theta * diagonal)) / diagonal.sum()
        return float(np.log1p(theta * diagonal).sum() + math.log(coupling))

    @classmethod
    def own_rule(cls, solver: Solver) -> Choice:
        # theta = (sum u^2 + sum var u) / G is the same as theta * df = sum u^2.
        def measure(theta: float) -> float:
            return solver.explained(theta) / (2 * solver.clusters.penalty) - 1

        def shortcut(theta: float) -> float:
            """The sweeps count df roughly, so each round tells them what they missed."""
            added, clusters = -1.0, solver.clusters  # the common level is not estimated
            for tolerance in _ROUNDS:
                if math.isnan(theta := solver.sweep(theta, tolerance, added)):
                    break
                df, before = solver.explained(theta), added
                added = df - float(np.sum(clusters.expected / (clusters.expected + 1 / theta)))
                if not tolerance and abs(added - before) < _SETTLED * df:
                    break
            return theta

        return solver.from_boundary(measure, solver.df_per_theta, shortcut)


def log_mean_survival(hazard: Floats, variance: Floats) -> Floats:
    """log E exp(-hazard e^u) for a centred normal u with a variance of its own in each column."""
    result, varying = -hazard, np.flatnonzero(variance > 0)

    def integrate(part: slice) -> None:
        at = varying[part]
        own, none = variance[at], np.zeros(len(at))
        step, reach = Gaussian.grid_step / 2, Gaussian.grid_reach
        grid = Grid(lambda u: -(u**2) / (2 * own[:, None]), own, none, none, step, reach)
        for row, out in zip(hazard, result, strict=True):
            out[at] = grid.log_mean_survival(row[at])

    thread_map(integrate, blocks(len(varying), CELLS // 128))
    return result


def averaged_cumhaz(log_hazard: Floats, variance: Floats) -> Floats:
    """(rows, times): -log E exp(-hazard e^u), where u has a variance for each row."""
    distinct, which = np.unique(variance, return_inverse=True)
    with np.errstate(over="ignore"):
        hazard = np.exp(log_hazard)
    if len(distinct) > _FEW_VARIANCES:
        finite = np.nan_to_num(np.minimum(hazard, math.exp(LARGEST_LOG)))
        averaged = np.where(np.isnan(hazard), np.nan, -log_mean_survival(finite.T, variance).T)
        return np.where(variance[:, None] > 0, averaged, hazard)
    for at in np.flatnonzero(distinct > 0):
        hazard[which == at] = Gaussian(distinct[at]).marginal_cumhaz(log_hazard[which == at])
    return hazard
