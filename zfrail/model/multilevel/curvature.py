"""The effects' block of the information: exact, or with neighbouring event times pooled."""

from typing import Any

import numpy as np

from ..._arrays import Floats, Ints
from ..._ext.intervals import IntervalSums
from ..._ext.layers import EffectsInformation
from ...effects.quadrature import LARGEST_LOG
from ...errors import LimitError
from ..engine import Engine
from ..information import effects_block
from .factor import DenseFactoring, Factor, SparseFactoring
from .structure import Layers, Root, Terms

MAX_EXACT_EFFECTS = 2_000
# Pooling the times over which a share s of a risk set is replaced loses about s^2 / 6 of one
# event's information. Pools are as wide as keeps the loss to this share of all, up to _WIDEST.
_LOSS, _WIDEST = 2e-4, 0.5


def is_exact(terms: Terms) -> bool:
    """A dense kinship matrix leaves nothing sparse to gain."""
    dense = any(term.kinship is not None and term.kinship.is_dense for term in terms)
    return dense or sum(term.size for term in terms) <= MAX_EXACT_EFFECTS


class ExactCurvature:
    def __init__(self, engine: Engine, layers: Layers) -> None:
        first, self.factoring = engine.timeline.first, DenseFactoring(layers.size)
        leaving = np.empty(0) if first is None else np.argsort(first, kind="stable")
        self.kernel = EffectsInformation(engine.likelihood, leaving.astype(np.intc))
        self.matrix = np.empty((layers.size,) * 2)

    def factor(self, root: Root) -> Factor:
        """At the point last evaluated."""
        self.kernel.fill(self.matrix)
        return self.factoring.factor(root, self.matrix)


class ProductCurvature:
    """Exact, from one product for each effect: under tt() a row's risk is not constant in time."""

    def __init__(self, engine: Engine, layers: Layers) -> None:
        if layers.size > MAX_EXACT_EFFECTS:
            raise LimitError(
                f"Beside tt(), multilevel terms are limited to {MAX_EXACT_EFFECTS:,} effects, and "
                f"these have {layers.size:,}. Use frailty(), or split the rows at a few times."
            )
        self.engine, self.factoring = engine, DenseFactoring(layers.size)

    def factor(self, root: Root) -> Factor:
        engine, size = self.engine, self.factoring.pattern.n
        return self.factoring.factor(root, effects_block(engine, size))


class PooledCurvature:
    """Z' diag(expected) Z less m m' / events for each pool, m being the effects' expected events.

    By Jensen's inequality that is never below the exact block. It is exact along a common shift
    of any stratum, and where a pool is one untied time.
    """

    def __init__(self, engine: Engine, layers: Layers, root: Root) -> None:
        from scipy import sparse

        self.engine, timeline = engine, engine.timeline
        # Rows of one level side by side keep the sparse products in the cache.
        self.order = np.argsort(
            layers.codes[np.argmax(np.ptp(layers.codes, axis=1))], kind="stable"
        )
        self.design = layers.sparse(self.order)
        self.transposed = self.design.T.tocsr()
        last, first = timeline.slot >> 1, timeline.first
        if first is None:
            first = np.searchsorted(timeline.time_strata, timeline.time_strata)[last]
        pool = _pools(first, last, timeline.time_strata, timeline.events)
        self.last, first = last[self.order], first[self.order]
        self.dies = engine.dies[self.order]
        self.lengths = pool[self.last] - pool[first] + 1
        self.starts = np.append(0, np.cumsum(self.lengths))
        self.pools = np.arange(self.starts[-1]) - np.repeat(
            self.starts[:-1] - pool[first], self.lengths
        )
        self.pools = self.pools.astype(np.intc)
        edges = np.searchsorted(pool, np.arange(pool[-1] + 2)).astype(np.intc)
        begin, end = edges[self.pools], edges[self.pools + 1]
        begin[self.starts[:-1]], end[self.starts[1:] - 1] = first, self.last + ~self.dies
        self.stays = IntervalSums(begin, end, len(pool))
        self.weight = 1 / np.sqrt(np.bincount(pool, engine.event_weight))[pool]
        self.shape = len(self.order), int(pool[-1]) + 1
        ones = sparse.csr_matrix((np.ones(len(self.pools)), self.pools, self.starts), self.shape)
        left, right = self.transposed.copy(), self.design.copy()
        left.data[:] = right.data[:] = 1
        self.factoring = SparseFactoring(root, sparse.hstack([left @ right, left @ ones], "csr"))

    def factor(self, root: Root) -> Factor:
        from scipy import sparse

        likelihood, sets = self.engine.likelihood, self.engine.sets
        risk, shift = np.asarray(likelihood.risk), np.asarray(sets.shift)
        increments = sets.sums(risk, True).T * self.weight
        risk = risk[self.order]
        if shift.any():
            unit = np.exp(np.maximum(shift - shift.max(), -LARGEST_LOG))
            risk, increments = risk * unit[self.last], increments / unit
        hazard = self.stays.totals(np.ascontiguousarray(increments[1]))
        hazard[self.starts[1:] - 1] += increments[0, self.last] * self.dies
        hazard *= np.repeat(risk, self.lengths)
        pooled = sparse.csr_matrix((hazard, self.pools, self.starts), self.shape)
        weighted = weighted_rows(self.design, np.asarray(likelihood.expected)[self.order])
        parts = [self.transposed @ weighted, self.transposed @ pooled]
        return self.factoring.factor(root, sparse.hstack(parts, "csr"))


def weighted_rows(design: Any, weights: Floats) -> Any:
    """For a Z with equally many entries in each row."""
    values = (design.data.reshape(len(weights), -1) * weights[:, None]).ravel()
    return type(design)((values, design.indices, design.indptr), design.shape)


def _pools(first: Ints, last: Ints, strata: Ints, events: Ints) -> Ints:
    """Each event time's pool. The data alone fix them, so the criterion stays smooth."""
    entering, leaving = (np.bincount(at, minlength=len(events)) for at in (first, last))
    at_risk = np.cumsum(entering - leaving) + leaving
    opens = np.diff(strata, prepend=-1) != 0
    # The share of the risk set that is new at each time, or has gone since the time before.
    turnover = np.where(opens, 0, entering / at_risk + np.roll(leaving / at_risk, 1))
    width = min(6 * _LOSS * events.sum() / max(turnover.sum(), 1), _WIDEST)
    reached = np.floor(np.cumsum(turnover) / width)
    return np.cumsum(opens | (np.diff(reached, prepend=0) > 0)) - 1
