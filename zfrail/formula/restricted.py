"""Two other bases for the natural cubic spline: rms's rcs and survival's nsk."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Floats
from .._options import check_width
from ..errors import FormulaError
from .bases import NamedColumns, Spline, natural_spline, whole_number
from .context import Context
from .syntax import names_in

# rms's conventions: a value is heaped if this share of the rows has it,
_HEAP = 0.05
# and in a sample smaller than this, the outer knots are the fifth values from the ends.
_SMALL_SAMPLE = 100
_QUANTILES: Any = object()


@dataclass(frozen=True)
class TruncatedPowers:
    """x itself, then cubes from each knot that the last two knots straighten again."""

    knots: Floats
    name: str

    def __call__(self, x: Floats) -> NamedColumns:
        knots = self.knots
        cubes = np.maximum(x[:, None] - knots, 0) ** 3 / (knots[-1] - knots[0]) ** 2
        reach = (knots[-1] - knots[:-2]) / (knots[-1] - knots[-2])
        curved = cubes[:, :-2] - reach * cubes[:, -2:-1] + (reach - 1) * cubes[:, -1:]
        suffixes = [self.name + "'" * at for at in range(len(knots) - 1)]
        return NamedColumns.of(np.column_stack([x, curved]), suffixes)


def _default_knots(x: Floats, count: int) -> Floats:
    """Harrell's quantiles. Next to a heap at either end, the outer knot is the next value."""
    distinct, rows = np.unique(x, return_counts=True)
    if len(distinct) <= count + 2:
        return distinct[1:-1]
    heaped = rows / len(x) >= _HEAP
    pinned = heaped[[0, -1]] & ~heaped[1:-1].any()
    pins = distinct[[1, -2]]
    low, high = np.where(pinned, pins, [-np.inf, np.inf])
    inside, free = np.sort(x[(x > low) & (x < high)]), count - pinned.sum()
    tail = 0.1 if count == 3 else 0.05 if count <= 6 else 0.025
    knots = np.quantile(inside, np.linspace(tail if free > 2 else 0.5, 1 - tail, free))
    if len(inside) < _SMALL_SAMPLE and free > 1:
        knots[[0, -1]] = np.where(pinned, knots[[0, -1]], inside[[4, -5]])
    return np.unique([*knots, *pins[pinned]])


def restricted_cubic(x: Floats, parms: Any = 5, *, context: Context) -> TruncatedPowers:
    """`parms` is the number of knots, or the knots."""
    if np.ndim(parms):
        knots = np.unique(parms)
        check_width(len(x), len(knots))
    else:
        count = whole_number("the number of knots", parms, 3, len(x))
        knots = _default_knots(x[np.isfinite(x)], count)
        if len(knots) < count:
            context.note(f"{context.call} has {len(knots)} knots, not {count}: values repeat.")
    if len(knots) < 3:
        raise FormulaError(
            "it needs three distinct knots. With few distinct values use factor(), or give the "
            f"knots, as in rcs({context.subject}, c(...))"
        )
    return TruncatedPowers(knots, next(names_in(context.subject), ""))


def knot_heights(
    x: Floats,
    df: Any = None,
    knots: Any = None,
    intercept: Any = False,
    b: Any = 0.05,
    boundary_knots: Any = _QUANTILES,
) -> Spline:
    """nsk: each coefficient is the height at a knot, above that at the first."""
    x, skipped = x[np.isfinite(x)], 0 if intercept else 1
    if boundary_knots is _QUANTILES:
        ends = np.quantile(x, [b, 1 - b])
    elif boundary_knots is None or isinstance(boundary_knots, bool):
        ends = np.array([x.min(), x.max()] if boundary_knots else [])
    else:
        ends = np.sort(boundary_knots)
    if knots is not None:
        given = np.atleast_1d(knots)
        places = np.unique([*given, *ends[(ends < given.min()) | (ends > given.max())]])
    elif len(ends) == 2:
        spans = 1 if df is None else whole_number("df", df, 2 - skipped, len(x)) - 1 + skipped
        inside = x[(x >= ends[0]) & (x <= ends[1])]
        places = np.unique([*ends, *np.quantile(inside, np.arange(1, spans) / spans)])
    else:
        places = ends
    if len(places) < 2:
        raise FormulaError("it needs two distinct knots, those at the boundary included")
    spline = natural_spline(x, 2, places[1:-1], True, places[[0, -1]])
    cardinal = spline.combination @ np.linalg.inv(spline(places))
    return replace(spline, combination=cardinal[:, skipped:])
