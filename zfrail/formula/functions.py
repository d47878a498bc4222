"""The operators and functions that a formula may use, with their meaning in R."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._options import check_width, suggestion
from ..errors import FormulaError
from . import bases
from .values import (
    as_column,
    as_factor,
    as_numbers,
    encode,
    is_date,
    is_logical,
    is_missing,
    is_text,
    level_name,
    match_labels,
)

# Element by element, on numbers.
NUMERIC: dict[str, Callable[..., Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "%%": np.mod, "%/%": np.floor_divide, "pmin": np.minimum, "pmax": np.maximum,
    "exp": np.exp, "expm1": np.expm1, "log2": np.log2, "log10": np.log10, "log1p": np.log1p,
    "sqrt": np.sqrt, "abs": np.abs, "sign": np.sign, "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "tanh": np.tanh, "floor": np.floor, "ceiling": np.ceil, "trunc": np.trunc,
}  # fmt: skip
COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq, "!=": operator.ne, "<": operator.lt, ">": operator.gt,
    "<=": operator.le, ">=": operator.ge,
}  # fmt: skip


def _logical(truth: Any, missing: Any) -> Any:
    if np.ndim(truth) == 0:
        return bool(truth)
    return pd.arrays.BooleanArray(np.array(truth, bool), np.zeros(len(truth), bool) | missing)


def as_logical(value: Any) -> Any:
    numbers = as_numbers(value, "A condition")
    return _logical(numbers != 0, np.isnan(numbers))


def _is_labels(value: Any) -> bool:
    return isinstance(value, str | pd.Categorical) or is_text(value)


def _printed(value: Any) -> Any:
    if np.ndim(value) == 0:
        return level_name(value)
    codes, labels = encode(value)
    return np.array([*map(level_name, labels), ""], object)[codes]


def compare(symbol: str, left: Any, right: Any) -> Any:
    missing = is_missing(left) | is_missing(right)
    if is_date(left) or is_date(right):
        left, right = (np.asarray(side, "datetime64[us]") for side in (left, right))
    elif _is_labels(left) or _is_labels(right):
        if symbol not in ("==", "!="):
            raise FormulaError(f"{symbol} needs numbers, not text or categories")
        left, right = _printed(left), _printed(right)
    else:
        left, right = as_numbers(left, "A comparison"), as_numbers(right, "A comparison")
    return _logical(COMPARISONS[symbol](left, right), missing)


def days(dates: Any) -> Floats:
    return (dates - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")


def _log(x: Floats, base: Any = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _round(x: Floats, digits: Any = 0) -> Any:
    return np.round(x, int(digits))


def _as_numeric(x: Any) -> Any:
    if isinstance(x, pd.Categorical):
        return np.where(x.codes < 0, np.nan, x.codes + 1.0)
    if is_text(x):
        return pd.to_numeric(pd.Series(x), errors="coerce").to_numpy(float)
    return days(x) if is_date(x) else as_numbers(x, "The argument")


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    condition = as_numbers(test, "The condition")
    if _is_labels(yes) or _is_labels(no):
        yes, no = np.asarray(yes, object), np.asarray(no, object)
    else:
        yes, no = as_numbers(yes, "yes"), as_numbers(no, "no")
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, yes, no))


def _vector(values: Any) -> Any:
    return as_column(np.atleast_1d(values), "c()")


def _is_in(x: Any, table: Any) -> Any:
    return _logical(match_labels(x, encode(_vector(table))[1]) >= 0, False)


def _recode(levels: pd.Index, labels: pd.Index, open_ended: bool, x: Any) -> pd.Categorical:
    codes = match_labels(x, levels)
    if open_ended and np.any((codes < 0) & ~is_missing(x)):
        # New data with a level that the fit never saw: keep it, for the design to refuse by name.
        return as_factor(x)
    merged, distinct = pd.factorize(labels)
    return pd.Categorical.from_codes(np.append(merged, -1)[codes], distinct)


def _factor(x: Any, levels: Any = None, labels: Any = None, ordered: Any = False) -> Any:
    found = encode(x)[1] if levels is None else pd.Index(list(_vector(levels)))
    shown = found if labels is None else pd.Index(list(_vector(labels)))
    if len(shown) != len(found):
        raise FormulaError(f"there are {len(found)} levels but {len(shown)} labels")
    return partial(_recode, found, shown, levels is None)


def _relevel(x: Any, ref: Any) -> Any:
    levels = encode(x)[1]
    # As in R, a number picks a level by position.
    at = int(match_labels(_vector(ref), levels)[0]) if isinstance(ref, str) else int(ref) - 1
    if not 0 <= at < len(levels):
        raise FormulaError(f"{ref!r} is not a level.{suggestion(str(ref), levels)}".rstrip("."))
    ordered = levels[[at, *range(at), *range(at + 1, len(levels))]]
    return partial(_recode, ordered, ordered, True)


def equal_width_breaks(x: Floats, bins: int) -> Floats:
    """The breaks of R's cut(x, bins): the outer two lie a thousandth of the range further out."""
    low, high = np.nanmin(x), np.nanmax(x)
    breaks = np.linspace(low, high, bins + 1)
    breaks[[0, -1]] += np.array([-1, 1]) * (high - low) / 1000
    return breaks


def _bin(breaks: Floats, labels: pd.Index, right: bool, closed: bool, x: Floats) -> pd.Categorical:
    codes = np.searchsorted(breaks, x, "left" if right else "right") - 1
    if closed:
        codes[x == breaks[0 if right else -1]] = 0 if right else len(labels) - 1
    return pd.Categorical.from_codes(np.where(codes < len(labels), codes, -1), labels)


def _cut(
    x: Floats, breaks: Any, labels: Any = None, include_lowest: Any = False, right: Any = True
) -> Any:
    if np.ndim(breaks) == 0:
        check_width(len(x), int(breaks))
        breaks = equal_width_breaks(x, int(breaks))
    breaks = np.sort(breaks)
    if len(breaks) < 3 or not np.all(np.diff(breaks) > 0):
        raise FormulaError("the breaks must be distinct and make at least two intervals")
    if labels is None:
        for digits in range(3, 18):
            ends = [f"{end:.{digits}g}".replace("inf", " Inf").replace("- ", "-") for end in breaks]
            if len(set(ends)) == len(ends):
                break
        opening, closing = "(]" if right else "[)"
        labels = [f"{opening}{ends[at]},{ends[at + 1]}{closing}" for at in range(len(ends) - 1)]
        if include_lowest:
            end = 0 if right else -1
            labels[end] = f"[{labels[end][1:-1]}]"
    if len(labels) != len(breaks) - 1:
        raise FormulaError("there must be one label per interval")
    return partial(_bin, breaks, pd.Index(labels), bool(right), bool(include_lowest))


def _rescale(centre: Any, spread: Any, x: Floats) -> Floats:
    return (x - centre) / spread


def _scale(x: Floats, center: Any = True, scale: Any = True) -> Any:
    finite = x[np.isfinite(x)]
    if isinstance(center, bool):
        center = finite.mean() if center else 0.0
    if isinstance(scale, bool):
        scale = np.sqrt(np.sum((finite - center) ** 2) / (len(finite) - 1)) if scale else 1.0
    return partial(_rescale, center, scale)


def _remembered(value: Any, x: Any) -> Any:
    return value


def _summary(statistic: Callable[[Floats], Any]) -> Callable[..., Any]:
    def learn(x: Floats, na_rm: Any = True) -> Any:
        return partial(_remembered, statistic(x[~np.isnan(x)]))

    return learn


def _quantile(x: Floats, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: Any = True) -> Any:
    return partial(_remembered, np.nanquantile(x, probs))


def concatenate(*parts: Any) -> Any:
    if any(_is_labels(part) for part in parts):
        return np.array([item for part in parts for item in np.atleast_1d(part).tolist()], object)
    return np.hstack([as_numbers(p, "c()") if is_logical(p) else p for p in parts]).astype(float)


def _sequence(start: Any, stop: Any) -> Floats:
    if np.ndim(start) or np.ndim(stop) or abs(stop - start) > 1e6:
        raise FormulaError("inside a function, a:b is a short run of numbers; multiply with *")
    return start + np.sign(stop - start) * np.arange(np.floor(abs(stop - start)) + 1)


# Called with their arguments matched by name.
GENERAL: dict[str, Callable[..., Any]] = {
    "I": lambda x: x,
    "(": lambda x: x,
    "log": _log,
    "round": _round,
    "ifelse": _ifelse,
    "%in%": _is_in,
    "as.numeric": _as_numeric,
    "as.integer": lambda x: np.trunc(_as_numeric(x)),
    "as.logical": lambda x: as_logical(x),
    "as.character": lambda x: np.where(is_missing(x), np.nan, _printed(x)),
    "is.na": lambda x: _logical(is_missing(x), False),
    "!": lambda x: compare("==", as_logical(x), 0.0),
    ":": _sequence,
}

# These learn from the fitted data and return a function of x, which new data go through too.
LEARNED: dict[str, Callable[..., Callable[[Any], Any]]] = {
    "factor": _factor,
    "as.factor": _factor,
    "C": lambda x: _factor(x),
    "relevel": _relevel,
    "cut": _cut,
    "scale": _scale,
    "ns": bases.natural_spline,
    "bs": bases.b_spline,
    "poly": bases.polynomial,
    "quantile": _quantile,
    "mean": _summary(np.mean),
    "median": _summary(np.median),
    "sd": _summary(partial(np.std, ddof=1)),
    "min": _summary(np.min),
    "max": _summary(np.max),
}
NEEDS_NUMBERS = {"log", "round", *LEARNED} - {"factor", "as.factor", "C", "relevel"}
