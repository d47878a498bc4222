"""What stays the same throughout a fit with changing effects."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..._arrays import Floats, Ints, blocks
from ..._ext.risksets import RiskSets
from ...design.timeline import Timeline

# Pairs of a row and a time between two looks at whether to stop: some hundredths of a second.
PAIRS_AT_ONCE = 20_000_000

# A product a[j] * b[k], as a, the times at which b is not zero, and b there.
Term: TypeAlias = tuple[Floats, Ints | slice, Floats]


def members(codes: Ints) -> list[Ints | slice]:
    """The positions of each code; a slice where they are adjacent."""
    order = np.argsort(codes, kind="stable")
    parts = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    return [slice(at[0], at[-1] + 1) if at[-1] - at[0] < len(at) else at for at in parts]


def distinct(values: Floats) -> tuple[Floats, Ints]:
    """The distinct columns of a matrix, and which of them each column is."""
    codes = np.zeros(values.shape[1], np.intp)
    for row in values:
        levels, own = np.unique(row, return_inverse=True)
        joint = codes * len(levels) + own
        _, first, codes = np.unique(joint, return_index=True, return_inverse=True)
    return values[:, first], codes


class Layout:
    """The changing columns x, as (columns, rows), and their functions f, as (columns, times).

    Row j is at risk from event time first[j] to last[j]. `poll` raises if the work is to stop.
    """

    def __init__(self, sets: RiskSets, timeline: Timeline, x: Floats, f: Floats) -> None:
        self.sets, self.slot, self.x, self.f = sets, timeline.slot, x, f
        self.last, self.dies = timeline.slot >> 1, timeline.slot & 1 == 0
        strata = timeline.time_strata
        self.first: Ints = (
            np.searchsorted(strata, strata[self.last]).astype(np.intc)
            if timeline.first is None
            else timeline.first
        )
        self.end = (self.last + ~self.dies).astype(np.intc)  # of the times that a row survives
        self.pairs = int(np.sum(self.last - self.first + 1, dtype=np.int64))
        self.one_function, self.one_variable = bool(np.all(f == f[0])), bool(np.all(x == x[0]))
        self.poll: Callable[[], None] = lambda: None

    @cached_property
    def row_groups(self) -> tuple[Floats, Ints]:
        return distinct(self.x)

    @cached_property
    def time_groups(self) -> tuple[Floats, Ints]:
        return distinct(self.f)

    def chunks(self, rows: Ints | None = None) -> Iterator[Ints]:
        rows = np.arange(len(self.slot)) if rows is None else rows
        for part in blocks(len(rows), PAIRS_AT_ONCE // self.sets.n_times):
            self.poll()
            yield rows[part]
