"""What is known of each row's time: when it entered, and between which times it failed."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Flags, Floats, Frozen, Ints
from .._ext import ordering
from ..design.checked import Design
from ..errors import DataError
from ..formula.tables import describe_rows

# The entry of a row that is at risk from the beginning; an event at time zero comes after it.
BEGINNING = -np.inf
# Times closer than this share are one; their logarithms would differ in the last digits only.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Spans(Frozen):
    """A row survives (entry, left] and fails in (left, right]; right is infinite if censored."""

    entry: Floats
    left: Floats
    right: Floats
    weight: Floats
    own_visits: bool  # whether the data gave each row's left end

    @property
    def failed(self) -> Flags:
        return self.right < np.inf

    @property
    def exact(self) -> Flags:
        return self.left == self.right

    @property
    def last(self) -> Floats:
        """The time at which each row was last looked at."""
        return np.where(self.failed, self.right, self.left)

    def __getitem__(self, rows: Ints | slice) -> "Spans":
        ends = self.entry[rows], self.left[rows], self.right[rows]
        return Spans(*ends, self.weight[rows], self.own_visits)


def _merged(times: Floats, grouped: bool) -> tuple[Floats, Floats]:
    """The times with rounding error merged, and the distinct ones.

    Grouped times tie as in an ordinary fit. That rule has an absolute tolerance, which would
    flatten small times that a smooth baseline tells apart.
    """
    distinct = np.unique(times)
    merged = distinct.copy()
    if grouped:
        ordering.merge_close(merged)
    else:
        merged[1:][np.diff(distinct) < _ROUNDING * distinct[1:]] = 0
        np.maximum.accumulate(merged, out=merged)
    if np.array_equal(merged, distinct):
        return times, distinct
    return merged[np.searchsorted(distinct, times)], np.unique(merged)


def spans_of(design: Design) -> Spans:
    own = None if design.coarse is None else design.coarse.left
    given = [times for times in (design.time, own, design.start) if times is not None]
    times, distinct = _merged(np.array(given), design.ties == "grouped")
    last, left = times[0], times[0 if own is None else 1]
    entry = np.full(design.n, BEGINNING)
    if design.start is not None:
        entry = times[-1]
        if np.any(entry >= last):
            raise DataError(
                f"Start and stop differ only by rounding error in "
                f"{describe_rows(design.index, entry >= last)}. Correct or drop them."
            )
        distinct = np.unique(last)
    if design.ties == "grouped":
        previous = np.append(BEGINNING, distinct)[np.searchsorted(distinct, last)]
        left = np.where(design.status & (left == last), np.maximum(previous, entry), left)
    weight = np.ones(design.n) if design.weights is None else design.weights
    return Spans(entry, left, np.where(design.status, last, np.inf), weight, own is not None)


def rows_by_code(codes: Ints, n_codes: int) -> tuple[Ints, Ints]:
    """The rows in the order of their codes, and where each code's rows begin and end."""
    # NumPy sorts 16-bit keys by radix, in linear time.
    keys = codes.astype(np.uint16) if n_codes < 2**16 else codes
    bounds = np.append(0, np.cumsum(np.bincount(codes, minlength=n_codes)))
    return np.argsort(keys, kind="stable"), bounds.astype(np.intp)
