"""Functions of text, and conversions between text and numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._text import plural
from .cells import count_labels, refuse_limits
from .context import Context
from .dates import days, format_dates, in_units
from .values import as_numbers, is_date, is_missing, is_text, level_name, printed


def _each(x: Any, change: Callable[[str], str]) -> Any:
    changed = printed(format_dates(x) if is_date(x) else x, lambda one: change(level_name(one)))
    return np.where(is_missing(x), np.nan, changed) if np.ndim(changed) else changed


def as_character(x: Any) -> Any:
    return _each(x, str)


def lower(x: Any) -> Any:
    return _each(x, str.lower)


def upper(x: Any) -> Any:
    return _each(x, str.upper)


def trim(x: Any) -> Any:
    return _each(x, str.strip)


def substring(x: Any, start: Any, stop: Any) -> Any:
    return _each(x, lambda text: text[max(int(start), 1) - 1 : max(int(stop), 0)])


def paste(*parts: Any, sep: Any = " ", context: Context) -> Any:
    joined: Any = None
    gaps: Any = np.False_
    for part in parts:
        text, absent = np.asarray(as_character(part), object), is_missing(part)
        text, gaps = np.where(absent, "NA", text), gaps | absent
        joined = text if joined is None else joined + sep + text
    if gaps.any():
        context.note(
            f"{context.call} writes NA for a missing value and keeps the row, as R does, in "
            f"{plural(int(gaps.sum()), 'row')}. interaction() drops such rows."
        )
    return joined if np.ndim(joined) else str(joined)


def paste0(*parts: Any, context: Context) -> Any:
    return paste(*parts, sep="", context=context)


def as_numeric(x: Any, units: Any = "days", *, context: Context) -> Any:
    if isinstance(x, pd.Categorical):
        return np.where(x.codes < 0, np.nan, x.codes + 1.0)
    if isinstance(x, str):
        return float(x)
    if not is_text(x):
        return days(x) if is_date(x) else in_units(as_numbers(x, "The argument"), units)
    numbers = pd.to_numeric(pd.Series(x), errors="coerce").to_numpy(float)
    if np.any(words := np.isnan(numbers) & ~is_missing(x)):
        # Rows beyond a limit are not missing at random: to drop them would bias the fit.
        refuse_limits(context.subject, x, context.rows_of(len(x)))
        context.note(f"In {context.call}, text is taken as missing: {count_labels(x[words])}.")
    return numbers


def as_integer(x: Any, *, context: Context) -> Any:
    return np.trunc(as_numeric(x, context=context))
