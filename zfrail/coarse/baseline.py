"""The baselines of all strata, side by side."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from .._arrays import Flags, Floats, Ints
from ..design.checked import Design
from ..design.tied import MAX_FREE_TIMES
from ..errors import DataError, LimitError
from ..formula.tables import describe_rows
from .bases import Located, Spline, Steps, free_steps, spline, weibull
from .spans import Spans, rows_by_code

# Every Newton step factors a dense matrix of this order.
MAX_PARAMETERS = 3_000
_BASES: dict[str, Callable[[Spans], Steps | Spline]] = {
    "free": free_steps,
    "weibull": weibull,
    "spline": spline,
}


@dataclass(frozen=True)
class Baseline:
    """A stratum's parameters are its middle coefficient and the rises between coefficients.

    The rises are bounded by zero. Counted from the middle, an end that runs off to infinity, as
    when nobody fails in the first interval, takes one parameter with it and disturbs no other.
    """

    kind: str  # "free", "weibull" or "spline"
    bases: tuple[Steps | Spline, ...]

    @cached_property
    def edges(self) -> list[int]:
        return [0, *np.cumsum([basis.size for basis in self.bases]).tolist()]

    @property
    def size(self) -> int:
        return self.edges[-1]

    @property
    def n_fatal(self) -> int:
        """Steps that are infinite, and need no parameter."""
        return sum(len(basis.fatal) for basis in self.bases)

    @cached_property
    def _blocks(self) -> list[tuple[int, int, int]]:
        return [(lo, (lo + hi - 1) // 2, hi) for lo, hi in pairwise(self.edges) if hi > lo]

    @property
    def bounded(self) -> Flags:
        rises = np.ones(self.size, bool)
        rises[[middle for _, middle, _ in self._blocks]] = False
        return rises

    def coefficients(self, parameters: Floats) -> Floats:
        """The linear map from parameters to coefficients, along the first axis."""
        result = np.empty_like(parameters)
        for lo, middle, hi in self._blocks:
            result[middle:hi] = np.cumsum(parameters[middle:hi], axis=0)
            result[lo:middle] = parameters[middle] - np.cumsum(parameters[lo:middle][::-1], 0)[::-1]
        return result

    def parameters(self, coefficients: Floats) -> Floats:
        result = coefficients.copy()
        for lo, middle, hi in self._blocks:
            rises = np.diff(coefficients[lo:hi])
            result[lo:middle], result[middle + 1 : hi] = rises[: middle - lo], rises[middle - lo :]
        return result

    def pull_back(self, slopes: Floats) -> None:
        """Turn derivatives in coefficients into ones in parameters, along the first axis."""
        for lo, middle, hi in self._blocks:
            below = np.cumsum(slopes[lo:middle], axis=0)
            slopes[middle:hi] = np.cumsum(slopes[middle:hi][::-1], axis=0)[::-1]
            if middle > lo:
                slopes[middle] += below[-1]
                slopes[lo:middle] = -below

    def _split(self, strata: Ints | None) -> list[Ints | slice]:
        return split_rows(strata, len(self.bases))

    def _stacked(self, tables: list[sparse.csr_array]) -> sparse.csr_array:
        return tables[0] if len(tables) == 1 else sparse.csr_array(sparse.block_diag(tables, "csr"))

    def locate(self, times: Floats, strata: Ints | None) -> Located:
        """`times` has one row, of any shape, for each of `strata`."""
        points, tables, before = np.empty(times.shape, np.intc), [], 0
        for basis, rows in zip(self.bases, self._split(strata), strict=True):
            own, table = basis.locate(times[rows])
            points[rows] = np.where(own < 0, -1, own + before)
            tables.append(table)
            before += table.shape[0]
        return points, self._stacked(tables)

    def slopes(self, times: Floats, strata: Ints | None) -> Located:
        """The same for the derivative in time, which only smooth baselines have."""
        points, tables, before = np.empty(len(times), np.intc), [], 0
        for basis, rows in zip(self.bases, self._split(strata), strict=True):
            own = times[rows]
            points[rows] = np.arange(before, before + len(own))
            none = sparse.csr_array((0, basis.size))
            tables.append(basis.slopes(own) if isinstance(basis, Spline) else none)
            before += len(own)
        return points, self._stacked(tables)

    def is_fatal(self, after: Floats, until: Floats, strata: Ints | None) -> Flags:
        """Whether (after, until] holds a time that nobody survives."""
        found = np.zeros(until.shape, bool)
        if any(len(basis.fatal) for basis in self.bases):
            for basis, rows in zip(self.bases, self._split(strata), strict=True):
                lo, hi = (np.searchsorted(basis.fatal, t[rows], "right") for t in (after, until))
                found[rows] = hi > lo
        return found

    def first_guess(self, spans: Spans, strata: Ints | None, offset: Floats) -> Floats:
        guesses = [
            basis.first_guess(spans[rows], offset[rows])
            for basis, rows in zip(self.bases, self._split(strata), strict=True)
            if basis.size
        ]
        return self.parameters(np.concatenate([np.empty(0), *guesses]))

    def refined(self, spans: Spans, strata: Ints | None) -> "Baseline | None":
        """A baseline that holds this one and is richer, if the times allow one."""
        finer = [
            basis.refined(spans[rows]) if isinstance(basis, Spline) else None
            for basis, rows in zip(self.bases, self._split(strata), strict=True)
        ]
        bases = tuple(new or old for new, old in zip(finer, self.bases, strict=True))
        richer = Baseline("spline", bases)
        return richer if self.size < richer.size <= MAX_PARAMETERS else None


def split_rows(strata: Ints | None, n_strata: int) -> list[Ints | slice]:
    if strata is None:
        return [slice(None)]
    order, bounds = rows_by_code(strata, n_strata)
    return [order[lo:hi] for lo, hi in pairwise(bounds)]


def strata_of(design: Design) -> Ints | None:
    return None if design.strata is None else design.strata.codes


def choose_baseline(design: Design, spans: Spans) -> Baseline:
    assert design.coarse is not None
    kind = design.coarse.baseline
    if kind != "free" and np.any(at_zero := spans.right == 0):
        raise DataError(
            f"A {kind} baseline gives no chance to an event at time zero, as in "
            f"{describe_rows(design.index, at_zero)}. If they fell before the first visit, give "
            "them that visit's time; else drop them."
        )
    bases: list[Steps | Spline] = []
    size = 0
    for rows in split_rows(strata_of(design), len(design.strata or ())):
        own = spans[rows]
        if kind == "free":
            _require_few_times(own)
        bases.append(_BASES[kind](own) if own.failed.any() else Steps(np.empty(0), np.empty(0)))
        if (size := size + bases[-1].size) > MAX_PARAMETERS:
            raise LimitError(
                f"Each of the {len(design.strata or ()):,} strata has its own {kind} baseline, and "
                f"together they need more than the limit of {MAX_PARAMETERS:,} parameters. Merge "
                "strata, or put the variable in frailty() instead."
            )
    return Baseline(kind, tuple(bases))


def _require_few_times(spans: Spans) -> None:
    if (distinct := len(np.unique(spans.right[spans.failed]))) > MAX_FREE_TIMES:
        raise LimitError(
            f'ties="grouped" gives each interval a free baseline value, and {distinct:,} distinct '
            f"event times are too many: the limit is {MAX_FREE_TIMES}. Add "
            'baseline="spline", round the times up to the visits, or leave ties unset.'
        )
