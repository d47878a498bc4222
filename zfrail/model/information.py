"""The clusters' block of the information: its diagonal in linear time, or all of it."""

from functools import cached_property

import numpy as np

from .._arrays import Floats
from ..effects.quadrature import LARGEST_LOG
from .drifting.likelihood import DriftingLikelihood
from .drifting.sets import DriftingSets
from .engine import Engine
from .segments import Segments

# With fewer clusters, finding the equal counts costs more than it saves.
_WORTH_COUNTING = 100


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
    def _segments(self) -> Segments | None:
        engine, timeline = self.engine, self.engine.timeline
        if timeline.first is None:
            return None
        return Segments(engine.cluster, engine.n_clusters, timeline.first, timeline.slot)

    def _squared_shares(self) -> Floats:
        engine, sets = self.engine, self.engine.sets
        if isinstance(sets, DriftingSets):
            return sets.squared_shares(engine.cluster, engine.n_clusters)
        if self._segments is None:
            return engine.likelihood.squared_shares()
        return self._segments.squared_shares(np.asarray(engine.likelihood.risk), sets.curvatures())

    def diagonal(self) -> Floats:
        return np.maximum(self.engine.cluster_expected - self._squared_shares(), 0)

    def matrix(self) -> Floats:
        return effects_block(self.engine, self.engine.n_clusters)


def effects_block(engine: Engine, size: int) -> Floats:
    """The information of the likelihood's `size` effects, as a rule by one product for each."""
    likelihood = engine.likelihood
    if (
        isinstance(likelihood, DriftingLikelihood)
        and (found := likelihood.effects_block()) is not None
    ):
        return found
    block, unit = np.empty((size, size)), np.zeros(engine.p + size)
    for at, row in enumerate(block, engine.p):
        engine.check_cancelled()
        unit[at] = 1
        row[:] = engine.likelihood.times(unit)[engine.p :]
        unit[at] = 0
    return (block + block.T) / 2
