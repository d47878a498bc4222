"""Cumulative hazards of rows whose hazard ratio changes with time."""

import numpy as np

from ..._arrays import Floats, Ints, blocks
from ...design.timeline import Timeline
from .interpolation import Interpolation, pieces_of
from .layout import distinct

_CELLS_AT_ONCE = 1_000_000
_LARGEST_LOG = 690.0


def log_cumulative(
    timeline: Timeline, log_increments: Floats, f: Floats, z: Floats, last: Ints
) -> Floats:
    """The log of the increments times exp(z[:, j] @ f), summed in one stratum up to each last[j].

    f is (columns, times), z is (columns, rows) and last is (rows, any); -1 stands for no time.
    Rows with the same z and times with the same f are worked on together.
    """
    found, strata = np.full(last.shape, -np.inf), timeline.time_strata
    furthest = last.max(axis=1, initial=-1)
    reached = np.flatnonzero(furthest >= 0)
    reached = reached[np.argsort(furthest[reached], kind="stable")]
    for rows in np.split(reached, np.flatnonzero(np.diff(strata[furthest[reached]])) + 1):
        if len(rows):
            end = furthest[rows[-1]] + 1
            begin = np.searchsorted(strata, strata[end - 1])
            at, times = last[rows] - begin, slice(begin, end)
            summed = _in_stratum(log_increments[times], f[:, times], z[:, rows], np.maximum(at, 0))
            found[rows] = np.where(at < 0, -np.inf, summed)
    return found


def _in_stratum(log_increments: Floats, f: Floats, z: Floats, last: Ints) -> Floats:
    opens = np.append(True, np.any(f[:, 1:] != f[:, :-1], axis=0))
    starts, run = np.flatnonzero(opens), np.cumsum(opens) - 1
    ends = np.append(starts[1:], len(opens))
    within = log_increments.copy()  # summed from the start of each run of equal f
    for start, end in zip(*(edge[ends - starts > 1] for edge in (starts, ends)), strict=True):
        within[start:end] = np.logaddexp.accumulate(within[start:end])
    levels, codes = distinct(z)
    if len(z) == 1 or np.all(f == f[0]):
        slope = z.sum(axis=0)
        pieces, products = pieces_of(slope, f[0])
        spread = np.ptp(slope) * np.abs(f[0]).max() + np.abs(slope).max() * np.ptp(f[0])
        cheaper = products * (last.size + len(run)) < levels.shape[1] * len(starts)
        if cheaper and spread + np.ptp(log_increments) < _LARGEST_LOG / 2:
            interpolation = Interpolation(np.zeros(len(slope)), slope, f[0], pieces)
            return _interpolated(log_increments, interpolation, last)
    order, found = np.argsort(codes, kind="stable"), np.empty(last.shape)
    edges = np.searchsorted(codes[order], np.arange(levels.shape[1] + 1))
    for part in blocks(levels.shape[1], _CELLS_AT_ONCE // len(starts)):
        rows = order[edges[part.start] : edges[part.stop]]
        ratios = np.einsum("cg,cs->gs", levels[:, part], f[:, starts])
        logs = ratios + within[ends - 1]
        # The unit is the first run's total, so that early times keep their digits.
        unit = np.maximum(logs[:, :1], logs.max(axis=1, keepdims=True) - _LARGEST_LOG)
        before = np.zeros(logs.shape)
        np.cumsum(np.exp(logs[:, :-1] - unit), axis=1, out=before[:, 1:])
        own, at = codes[rows, None] - part.start, last[rows]
        with np.errstate(divide="ignore"):
            earlier = np.log(before[own, run[at]]) + unit[own, 0]
        found[rows] = np.logaddexp(earlier, ratios[own, run[at]] + within[at])
    return found


def _interpolated(log_increments: Floats, interpolation: Interpolation, last: Ints) -> Floats:
    logs, total = log_increments + interpolation.shift, np.zeros(last.shape)
    increments = np.exp(logs - logs.max())
    for by_row, times, by_time in interpolation.terms():
        jumps = np.zeros(len(increments))
        jumps[times] = increments[times] * by_time
        total += by_row[:, None] * np.cumsum(jumps)[last]
    return np.log(total) + logs.max()
