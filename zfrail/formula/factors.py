"""Functions that make factors. Most learn their levels, and return a function of the values."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._options import check_width, suggestion
from ..errors import FormulaError
from .values import (
    as_factor,
    as_vector,
    combinations,
    encode,
    is_missing,
    level_name,
    match_labels,
)

_USUAL: Any = object()


def _name_for_missing(labels: pd.Index) -> str:
    return "<NA>" if "NA" in labels.tolist() else "NA"


def add_missing_level(x: Any, ifany: Any = False) -> pd.Categorical:
    codes, labels = encode(x)
    levels = pd.Index([*labels, _name_for_missing(labels)], dtype=object)
    return pd.Categorical.from_codes(np.where(codes < 0, len(labels), codes), levels)


def _recode(
    levels: pd.Index,
    labels: pd.Index,
    x: Any,
    *,
    left_out: pd.Index | None,
    missing_at: int | None = None,
    ordered: bool = False,
) -> pd.Categorical:
    """Values outside the levels become missing: any of them, or only those `left_out`.

    If missing is a level, the labels have one more entry, at `missing_at`.
    """
    codes, absent = match_labels(x, levels), is_missing(x)
    if missing_at is not None:
        codes = np.where(absent, missing_at, codes + (codes >= missing_at))
    merged, distinct = pd.factorize(labels)
    recoded = np.append(merged, -1)[codes]
    if left_out is not None and np.any(unseen := (codes < 0) & ~absent):
        unseen &= match_labels(x, left_out) < 0
        # New data with a level that the fit never saw: keep it, for the design to refuse by name.
        extra = as_factor(x[unseen]).remove_unused_categories()
        recoded[unseen] = len(distinct) + extra.codes.astype(int)
        distinct = pd.Index([*distinct, *extra.categories], dtype=object)
    return pd.Categorical.from_codes(recoded, distinct, ordered=ordered)


def factor(
    x: Any, levels: Any = None, labels: Any = None, exclude: Any = _USUAL, ordered: Any = False
) -> Callable[[Any], Any]:
    """As in R, missing is a level unless it is among those excluded."""
    excluded = as_vector(np.nan if exclude is _USUAL else [] if exclude is None else exclude)
    left_out = encode(excluded)[1]
    given = as_vector(x if levels is None else levels)
    found = encode(given)[1] if levels is None else pd.Index(list(given[~is_missing(given)]))
    if len(left_out):
        found = found[match_labels(as_vector(found), left_out) < 0]
    shown, missing_at = found, None
    if is_missing(given).any() and not is_missing(excluded).any():
        missing_at = (
            len(found) if levels is None else min(int(is_missing(given).argmax()), len(found))
        )
        shown = found.astype(object).insert(missing_at, _name_for_missing(found))
    if isinstance(labels, str) and len(shown) > 1:
        labels = [f"{labels}{at + 1}" for at in range(len(shown))]
    if labels is not None:
        if np.size(labels) != len(shown):
            raise FormulaError(f"there are {len(shown)} levels but {np.size(labels)} labels")
        shown = pd.Index(list(as_vector(labels)))
    return partial(
        _recode,
        found,
        shown,
        left_out=left_out if levels is None else None,
        missing_at=missing_at,
        ordered=bool(ordered),
    )


def ordered(x: Any, levels: Any = None, labels: Any = None, exclude: Any = _USUAL) -> Any:
    return factor(x, levels, labels, exclude, ordered=True)


def relevel(x: Any, ref: Any) -> Callable[[Any], Any]:
    levels = encode(x)[1]
    # As in R, a number picks a level by position.
    at = int(match_labels(as_vector(ref), levels)[0]) if isinstance(ref, str) else int(ref) - 1
    if not 0 <= at < len(levels):
        raise FormulaError(f"{ref!r} is not a level.{suggestion(str(ref), levels)}".rstrip("."))
    moved = levels[[at, *range(at), *range(at + 1, len(levels))]]
    return partial(_recode, moved, moved, left_out=pd.Index([]))


def interaction(*parts: Any, drop: Any = False, sep: Any = ".", lex_order: Any = False) -> Any:
    """A level for each combination that occurs. The first part changes fastest."""
    step = 1 if lex_order else -1
    codes, rows = combinations(list(parts[::step]))
    names = [sep.join(map(level_name, row[::step])) for row in rows]
    if len(set(names)) < len(names):
        raise FormulaError('two combinations get one name; choose a separator, as in sep = "|"')
    return pd.Categorical.from_codes(codes, pd.Index(names, dtype=object))


def equal_width_breaks(x: Floats, bins: int) -> Floats:
    """The breaks of R's cut(x, bins): the outer two lie a thousandth of the range further out."""
    low, high = float(np.fmin.reduce(x)), float(np.fmax.reduce(x))
    breaks, margin = np.arange(bins + 1) * ((high - low) / bins) + low, (high - low) / 1000
    breaks[0], breaks[-1] = low - margin, high + margin
    return breaks


def _bin(
    breaks: Floats,
    labels: pd.Index | None,
    right: bool,
    closed: bool,
    x: Floats,
    ordered: bool = False,
) -> Any:
    count = len(breaks) - 1
    codes = np.searchsorted(breaks, x, "left" if right else "right") - 1
    if closed:
        codes[x == breaks[0 if right else -1]] = 0 if right else count - 1
    codes[codes == count] = -1
    if labels is None:
        return np.where(codes < 0, np.nan, codes + 1.0)
    return pd.Categorical.from_codes(codes, labels, ordered=ordered)


def _interval_names(breaks: Floats, right: bool, closed: bool, least_digits: int) -> list[str]:
    for digits in range(min(least_digits, 17), 18):
        ends = [f"{end:.{digits}g}".replace("inf", " Inf").replace("- ", "-") for end in breaks]
        if len(set(ends)) == len(ends):
            break
    opening, closing = "(]" if right else "[)"
    names = [f"{opening}{ends[at]},{ends[at + 1]}{closing}" for at in range(len(ends) - 1)]
    if closed:
        end = 0 if right else -1
        names[end] = f"[{names[end][1:-1]}]"
    return names


def cut(
    x: Floats,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = True,
    dig_lab: Any = 3,
    ordered_result: Any = False,
) -> Callable[[Any], Any]:
    if np.ndim(breaks) == 0:
        check_width(len(x), int(breaks))
        breaks = equal_width_breaks(x, int(breaks))
    breaks, right, closed = np.sort(breaks), bool(right), bool(include_lowest)
    if len(breaks) < 3 or not np.all(np.diff(breaks) > 0):
        raise FormulaError("the breaks must be distinct and make at least two intervals")
    if labels is False:
        return partial(_bin, breaks, None, right, closed)
    if labels is None:
        labels = _interval_names(breaks, right, closed, int(dig_lab))
    if np.size(labels) != len(breaks) - 1:
        raise FormulaError("there must be one label per interval")
    return partial(_bin, breaks, pd.Index(labels), right, closed, ordered=bool(ordered_result))


def find_interval(x: Floats, vec: Any) -> Floats:
    if np.any(np.diff(vec := np.atleast_1d(vec)) < 0):
        raise FormulaError("the breaks must be in increasing order")
    return np.where(np.isnan(x), np.nan, np.searchsorted(vec, x, "right"))
