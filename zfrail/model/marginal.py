"""The marginal log-likelihood: exact for gamma frailties, approximate for the others."""

import math
from functools import cached_property

import numpy as np

from .._arrays import Floats, product
from .._ext.penalty import gamma_terms
from .engine import Engine
from .information import ClusterInformation
from .mixing import Prior, evidence


class Marginal:
    """Evaluated at the engine's current point, which should be the optimum for theta."""

    def __init__(self, engine: Engine, clusters: ClusterInformation) -> None:
        self.engine, self.clusters = engine, clusters

    @cached_property
    def _event_counts(self) -> tuple[Floats, Floats]:
        events = self.engine.cluster_events
        if len(events) < 100:
            return events, np.ones(len(events))
        distinct, counts = np.unique(events, return_counts=True)
        return distinct, counts.astype(float)

    def gamma_terms(self, theta: float) -> tuple[float, float]:
        return gamma_terms(theta, *self._event_counts)

    def at(self, theta: float) -> float:
        engine, frailty = self.engine, self.engine.design.frailty
        if theta == 0 or frailty is None:
            return engine.likelihood.value
        if frailty.distribution == "gamma":
            return engine.likelihood.value - engine.penalty.value + self.gamma_terms(theta)[0]
        if frailty.distribution == "gaussian":
            return engine.likelihood.value - engine.penalty.value - self._log_determinant(theta) / 2
        return self._by_quadrature(Prior(frailty.distribution, theta, frailty.tail_df))

    def _log_determinant(self, theta: float) -> float:
        """log |I + theta H|, for the clusters' information H."""
        if not self.engine.design.sparse:
            block = self.clusters.matrix()
            return float(np.linalg.slogdet(np.eye(len(block)) + theta * block)[1])
        # H is taken as diag(a) - a a' / sum(a), which has its trace and its null direction.
        diagonal = self.clusters.diagonal()
        total = diagonal.sum()
        if not total > 0:
            return 0.0
        diagonal /= max(1 - product(diagonal, diagonal) / total**2, 0.5)
        coupling = np.sum(diagonal / (1 + theta * diagonal)) / diagonal.sum()
        return float(np.log1p(theta * diagonal).sum() + math.log(coupling))

    def _by_quadrature(self, prior: Prior) -> float:
        """Integrate each cluster with the coefficients and the hazard's shape held at the fit's.

        A t posterior can be flat or have two peaks, where Laplace's method fails. The hazard's
        level is chosen anew, by Newton's method.
        """
        engine = self.engine
        events, expected = engine.cluster_events, engine.cluster_expected
        exposure, level, best = expected * np.exp(np.minimum(-engine.u, 300)), 0.0, -math.inf
        for _ in range(30):
            value, mean, variance = evidence(prior, events, exposure * math.exp(level))
            best, slope = max(best, value + level * events.sum()), events.sum() - mean
            step = slope / max(mean - variance, 2 * abs(slope), 1e-300)
            if step * slope < 1e-10:
                break
            level += step
        return float(engine.likelihood.value + best - product(events, engine.u) + expected.sum())
