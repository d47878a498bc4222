"""Harrell's C, with each pair compared by its hazards at the time of the earlier event."""

import numpy as np

from ..._arrays import Floats, Ints, blocks
from ..._ext.pairs import count_pairs
from ..._ext.pairwise import Pairwise
from ..estimate import Estimate
from .layout import PAIRS_AT_ONCE

# Counting by a tree costs about as much for a row as this many pairs do one by one.
_PAIRS_PER_ROW = 100


def drifting_concordance(estimate: Estimate) -> float:
    design, timeline = estimate.design, estimate.timeline
    # Summed by column, so that equal rows get equal bits. The first part is constant in time.
    parts, owner = np.zeros((len(design.drifts) + 1, design.n)), np.zeros(len(design.names), int)
    for at, drift in enumerate(design.drifts, 1):
        owner[drift.span] = at
    for at, coefficient, column in zip(owner, estimate.beta, design.columns, strict=True):
        parts[at] += coefficient * column
    parts[0] += estimate.row_frailty() + (0 if design.offset is None else design.offset)
    parts = np.ascontiguousarray(parts[:, timeline.rows])
    f = np.array([np.ones(len(timeline.times)), *(d.at(timeline.times) for d in design.drifts)])
    weight = np.ones(design.n) if design.weights is None else design.weights
    weight, slot, strata = weight[timeline.rows], timeline.slot, timeline.time_strata
    first = timeline.first
    if first is None:
        first = np.searchsorted(strata, strata[slot >> 1]).astype(np.intc)
    pairs = Pairwise(first, (slot + 1) >> 1, parts, f)

    counts = np.zeros(3)
    opens = np.flatnonzero(np.any(np.diff(f) != 0, axis=0) | (np.diff(strata) != 0)) + 1
    edges = np.concatenate([[0], opens, [len(strata)]])
    starts = np.searchsorted(slot, 2 * edges)
    stops = np.searchsorted(slot, 2 * np.searchsorted(strata, strata[edges[:-1]], "right"))
    long = np.add.reduceat(timeline.events, edges[:-1]) > _PAIRS_PER_ROW
    for run in np.flatnonzero(long):
        rows = starts[run] + np.flatnonzero(first[starts[run] : stops[run]] < edges[run + 1])
        predictor = (parts[:, rows] * f[:, edges[run], None]).sum(axis=0)
        ends = np.minimum(slot[rows], 2 * edges[run + 1] - 1).astype(np.intc)
        counts += _by_tree(ends, first[rows], predictor, weight[rows])
    runs = np.repeat(np.arange(len(long)), np.diff(starts))
    events = np.flatnonzero((slot & 1 == 0) & ~long[runs])
    for own in np.split(events, np.flatnonzero(np.diff(stops[runs[events]])) + 1):
        for part in blocks(len(own), PAIRS_AT_ONCE // len(slot)):
            counts += pairs.count_pairs(own[part], weight, stops[runs[own[0]]])
    return float((counts[0] + counts[2] / 2) / counts.sum()) if counts.any() else 0.5


def _by_tree(slot: Ints, first: Ints, predictor: Floats, weight: Floats) -> tuple[float, ...]:
    rank = np.unique(predictor, return_inverse=True)[1]
    return count_pairs(slot, first, np.argsort(first), rank, weight)
