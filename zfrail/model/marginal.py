"""The marginal log-likelihood: exact for gamma frailties, by Laplace's method for the others."""

import math
from functools import cached_property

import numpy as np

from .._arrays import Floats, product
from .._ext.penalty import gamma_terms
from .engine import Engine
from .information import ClusterInformation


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
        diagonal, coupling = self._curvature(theta)
        variances, log_weights = (
            ([theta], [0.0])
            if frailty.distribution == "gaussian"
            else _normal_mixture(theta, frailty.tail_df)
        )
        # Each cluster's likelihood is taken as quadratic in u, and integrated against each normal.
        u, slope = engine.u, engine.cluster_residual
        pull, integral = (slope + diagonal * u) ** 2, np.full(len(u), -np.inf)
        for variance, log_weight in zip(variances, log_weights, strict=True):
            gain = pull / (1 / variance + diagonal) - np.log1p(variance * diagonal)
            integral = np.logaddexp(integral, log_weight + gain / 2)
        integral -= u * (slope + diagonal * u / 2)
        return float(engine.likelihood.value + integral.sum() - coupling / 2)

    def _curvature(self, theta: float) -> tuple[Floats, float]:
        """A diagonal a for the clusters' information H, and log |I + theta H| / |I + theta a|."""
        if not self.engine.design.sparse:
            block = self.clusters.matrix()
            diagonal = np.maximum(block.diagonal(), 0)
            whole = np.linalg.slogdet(np.eye(len(block)) + theta * block)[1]
            return diagonal, float(whole - np.log1p(theta * diagonal).sum())
        # H is taken as diag(a) - a a' / sum(a), which has its trace and its null direction.
        diagonal = self.clusters.diagonal()
        total = diagonal.sum()
        if not total > 0:
            return diagonal, 0.0
        diagonal /= max(1 - product(diagonal, diagonal) / total**2, 0.5)
        return diagonal, math.log(np.sum(diagonal / (1 + theta * diagonal)) / diagonal.sum())


def _normal_mixture(theta: float, tail_df: float) -> tuple[Floats, Floats]:
    """A t distribution as normals of variance (df - 2) theta / w, with w chi-squared."""
    spread = math.sqrt(2 / tail_df)
    log_ratio = spread * np.arange(-30, 7, 0.6)
    log_weights = tail_df / 2 * (log_ratio - np.expm1(log_ratio))
    variances = (tail_df - 2) / tail_df * theta * np.exp(-log_ratio)
    return variances, log_weights - np.logaddexp.reduce(log_weights)
