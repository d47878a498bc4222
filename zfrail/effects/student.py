"""The t frailty. Its penalty is not convex, and Laplace's method fails on its posteriors."""

import math

import numpy as np

from .._arrays import Floats, blocks, product
from .._threads import thread_map
from .family import Family
from .quadrature import CELLS
from .solver import Clusters

_EVIDENCE_STEP = 0.08
_MAX_LEVEL_STEPS, _LEVEL_TOLERANCE = 30, 1e-10


class Student(Family):
    name, rules, approximation = "t", ("aic",), " (approximate)"
    convex, has_tail_df = False, True
    grid_reach, grid_step = 5.5, 0.06

    def log_density(self, u: Floats) -> Floats:
        return -(self.tail_df + 1) / 2 * np.log1p(u**2 / ((self.tail_df - 2) * self.theta))

    def marginal_loglik(self, clusters: Clusters) -> float:
        """Integrate each cluster with the coefficients and the hazard's shape held at the fit's.

        The hazard's level is chosen anew, by Newton's method.
        """
        events, exposure, level, best = clusters.events, clusters.exposure, 0.0, -math.inf
        for _ in range(_MAX_LEVEL_STEPS):
            value, mean, variance = self.evidence(events, exposure * math.exp(level))
            best, slope = max(best, value + level * events.sum()), events.sum() - mean
            step = slope / max(mean - variance, 2 * abs(slope), 1e-300)
            if step * slope < _LEVEL_TOLERANCE:
                break
            level += step
        return float(clusters.loglik + best - product(events, clusters.u) + clusters.expected.sum())

    def evidence(self, events: Floats, exposure: Floats) -> Floats:
        """Sums over clusters: log E exp(d u - Lambda e^u), and Lambda e^u's mean and variance."""

        def integrate(part: slice) -> list[float]:
            grid = self.grid(events[part], exposure[part], _EVIDENCE_STEP)
            expected = np.minimum(exposure[part, None] * grid.frailty, 1e100)
            weighted = np.exp(grid.log_weights) * expected
            means = weighted.sum(axis=1)
            spread = np.sum(weighted * expected) - means @ means
            return [grid.log_integral.sum(), means.sum(), spread]

        sums = np.sum(thread_map(integrate, blocks(len(events), CELLS // 128)), axis=0)
        sums[0] -= len(events) * self.grid(np.zeros(1), np.zeros(1), _EVIDENCE_STEP).log_integral[0]
        return sums
