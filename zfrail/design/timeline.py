"""Sort the rows once, and number the event times."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Frozen, Ints
from .._ext import ordering
from ..errors import DataError
from ..formula.tables import describe_rows
from .checked import Design

_NO_STRATA = np.empty(0, np.intc)


@dataclass(frozen=True)
class Timeline(Frozen):
    """The inputs of the RiskSets kernel. Rows that are at risk at no event time are left out."""

    rows: Ints  # positions in the design, in sorted order
    slot: Ints
    first: Ints | None
    times: Floats  # the event times, by stratum and then time
    time_strata: Ints
    events: Ints
    stop: Floats  # the design's times, with rounding error merged
    start: Floats | None

    def last_event(self, times: Floats, strata: Ints | None) -> Ints:
        """The number of the last event time at or before each time in its stratum, or -1."""
        if strata is None:
            return np.searchsorted(self.times, times, "right") - 1
        # Complex numbers sort by their real part, then their imaginary part.
        found = (
            np.searchsorted(self.time_strata + 1j * self.times, strata + 1j * times, "right") - 1
        )
        return np.where(self.time_strata[found] == strata, found, -1)


def take(values: np.ndarray, rows: Ints, threads: int, out: np.ndarray | None = None) -> np.ndarray:
    """values[rows], on several threads."""
    if len(rows) < 10_000:
        return values.take(rows, out=out)
    out = np.empty(len(rows), values.dtype) if out is None else out
    ordering.gather(values, rows, out, threads)
    return out


def _sort_and_merge(times: Floats) -> tuple[Ints, Floats, Floats]:
    """The sorting order, and the merged times in that order and in their own."""
    order, merged = ordering.sort(np.ascontiguousarray(times))
    changed = ordering.merge_close(merged)
    if len(changed):
        times = times.copy()
        times[order[changed]] = merged[changed]
    return order, merged, times


def build_timeline(design: Design, threads: int = 1) -> Timeline:
    n, start = design.n, None
    if design.start is None:
        order, ordered, stop = _sort_and_merge(design.time)
    else:
        order, ordered, both = _sort_and_merge(np.concatenate([design.time, design.start]))
        order, ordered, stop, start = order[order < n], ordered[order < n], both[:n], both[n:]
        if np.any(start >= stop):
            raise DataError(
                f"Start and stop differ only by rounding error in "
                f"{describe_rows(design.index, start >= stop)}. Correct or drop them."
            )
    strata = _NO_STRATA
    if design.strata is not None:
        strata = take(design.strata.codes, order, threads)
        # NumPy sorts 16-bit keys by radix, in linear time.
        keys = strata.astype(np.uint16) if len(design.strata) < 2**16 else strata
        grouped = np.argsort(keys, kind="stable")
        order, ordered, strata = order[grouped], ordered[grouped], strata[grouped]
    status = take(design.status.view(np.uint8), order, threads)
    rows, slot, position, events = ordering.assign_slots(order, ordered, status, strata)
    time_strata = strata[position] if len(strata) else np.zeros(len(position), np.intc)
    times = take(ordered, position, threads)
    timeline = Timeline(rows, slot, None, times, time_strata, events.copy(), stop, start)
    return timeline if start is None else _with_entry(timeline, start[rows], len(strata) > 0)


def _with_entry(timeline: Timeline, start: Floats, stratified: bool) -> Timeline:
    last = timeline.slot >> 1
    strata = timeline.time_strata[last] if stratified else None
    missed = timeline.last_event(start, strata)
    if np.all(missed < 0):
        return timeline
    opening = 0 if strata is None else np.searchsorted(timeline.time_strata, strata)
    first = np.where(missed < 0, opening, missed + 1).astype(np.intc)
    present = first <= last
    return Timeline(
        timeline.rows[present], timeline.slot[present], first[present], timeline.times,
        timeline.time_strata, timeline.events, timeline.stop, timeline.start,
    )  # fmt: skip
