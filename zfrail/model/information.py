"""The clusters' block of the information: its diagonal in linear time, or all of it."""

from functools import cached_property

import numpy as np

from .._arrays import Floats, Ints, sum_by
from .._ext.intervals import IntervalSums
from .._ext.likelihood import PartialLikelihood
from ..effects.quadrature import LARGEST_LOG
from .engine import Engine

# With fewer clusters, finding the equal counts costs more than it saves.
_WORTH_COUNTING = 100


class _Segments:
    """Stretches of event times over which one cluster's risk sum does not change.

    Every row's last event time is a segment of its own, since Efron's terms treat the dying apart.
    """

    def __init__(self, engine: Engine, first: Ints) -> None:
        timeline, stride = engine.timeline, engine.sets.n_times + 1
        base, last = engine.cluster.astype(np.int64) * stride, timeline.slot >> 1
        edges = np.concatenate([base + first, base + last, base + last + 1])
        keys, found = np.unique(edges, return_inverse=True)
        entry, self.final, leaving = found.astype(np.intc).reshape(3, -1)
        self.cluster, self.opening = keys // stride, (keys % stride).astype(np.intc)
        closing = self.opening.copy()
        inside = np.flatnonzero(self.cluster[1:] == self.cluster[:-1])
        closing[inside] = self.opening[inside + 1]
        self.rows = IntervalSums(entry, np.where(engine.dies, self.final, leaving), len(keys))
        self.times = IntervalSums(self.opening, closing, stride - 1)
        self.engine = engine

    def squared_shares(self) -> Floats:
        engine = self.engine
        risk, curvature = np.asarray(engine.likelihood.risk), engine.sets.curvatures()
        staying = self.rows.cover(risk)
        dying = np.bincount(self.final, risk * engine.dies, len(staying))
        at = np.minimum(self.opening, engine.sets.n_times - 1)
        squares = staying * self.times.totals(curvature[0]) * staying
        squares += dying * (2 * curvature[1, at] * staying + curvature[2, at] * dying)
        return sum_by(self.cluster, squares, engine.n_clusters)


class ClusterInformation:
    """The clusters at the engine's current point, as a frailty family sees them."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self.sparse = engine, engine.design.sparse
        self.u, self.events = engine.u, engine.cluster_events

    @property
    def loglik(self) -> float:
        return self.engine.likelihood.value - self.engine.newton.shrinkage_value

    @property
    def penalty(self) -> float:
        return self.engine.penalty.value

    @property
    def expected(self) -> Floats:
        return self.engine.cluster_expected

    @property
    def exposure(self) -> Floats:
        return self.expected * np.exp(np.minimum(-self.u, LARGEST_LOG))

    @cached_property
    def event_counts(self) -> tuple[Floats, Floats]:
        if len(self.events) < _WORTH_COUNTING:
            return self.events, np.ones(len(self.events))
        distinct, counts = np.unique(self.events, return_counts=True)
        return distinct, counts.astype(float)

    @cached_property
    def _source(self) -> PartialLikelihood | _Segments:
        first = self.engine.timeline.first
        return self.engine.likelihood if first is None else _Segments(self.engine, first)

    def diagonal(self) -> Floats:
        return np.maximum(self.engine.cluster_expected - self._source.squared_shares(), 0)

    def matrix(self) -> Floats:
        engine = self.engine
        block, unit = np.empty((engine.n_clusters,) * 2), np.zeros(len(engine.point))
        for at, row in enumerate(block, engine.p):
            engine.check_cancelled()
            unit[at] = 1
            row[:] = engine.likelihood.times(unit)[engine.p :]
            unit[at] = 0
        return (block + block.T) / 2
