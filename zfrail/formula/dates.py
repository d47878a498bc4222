"""Dates: reading them from text, and their arithmetic, which is in days."""

import re
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from ..errors import DataError, FormulaError
from .context import Context
from .syntax import Call, Constant, Node
from .tables import describe_rows
from .values import as_numbers, as_vector, is_date, is_labels, is_missing, level_name

_EPOCH = np.datetime64("1970-01-01", "us")
_DAY = np.timedelta64(86_400_000_000, "us")
_DAYS_IN = {"secs": 1 / 86_400, "mins": 1 / 1_440, "hours": 1 / 24, "days": 1.0, "weeks": 7.0}
_ISO = ("%Y-%m-%d", "%Y/%m/%d")
_ISO_START = re.compile(r"\d{4}(-|$)")
_TIME_OF_DAY = re.compile(r"[ T]+\d\d?:\d\d.*")
# Eight digits without a separator: the place values of the year, the month and the day.
_PACKED = {"%Y%m%d": (1e4, 1e2, 1), "%d%m%Y": (1, 1e4, 1e6), "%m%d%Y": (1, 1e6, 1e4)}
# The rest may be codes for unknown, such as 99999999.
_MOSTLY = 0.9


def days(dates: Any) -> Floats:
    return (dates - _EPOCH) / _DAY


def from_days(numbers: Any) -> Any:
    if np.any(np.abs(numbers) > 1e7):
        raise FormulaError("a number of days is too large for a date")
    return _EPOCH + np.round(np.asarray(numbers) * 86_400e6).astype("timedelta64[us]")


def as_dates(value: Any) -> Any:
    """What stands beside a date: other dates, ISO text, or days since 1970."""
    if is_date(value):
        return value.astype("datetime64[us]")
    if is_labels(value):
        cells = np.asarray(value, object)
        if not all(map(_ISO_START.match, map(str, pd.unique(cells[~is_missing(cells)])))):
            raise FormulaError('beside a date, text must be like "2020-12-31"; or use as.Date()')
        return np.where(is_missing(cells), "NaT", cells).astype("datetime64[us]")
    return from_days(as_numbers(value, "A date"))


def _parse(text: str, layouts: tuple[str, ...]) -> Any:
    for layout in layouts:
        cell = text if "%H" in layout else _TIME_OF_DAY.sub("", text)
        try:
            # As a number, 04032020 has lost its zero.
            return datetime.strptime(cell.zfill(8) if layout in _PACKED else cell, layout).date()
        except (ValueError, re.error):
            continue
    return None


def _read(x: Any, layouts: tuple[str, ...], context: Context) -> Any:
    codes, labels = pd.factorize(np.asarray(x, object))
    cells = [level_name(label).strip() for label in labels]
    dates = np.array([*(_parse(cell, layouts) for cell in cells), None], "datetime64[D]")[codes]
    bad = np.isnat(dates) & np.array([*map(bool, cells), False])[codes]
    if bad.any():
        rows = describe_rows(context.rows_of(len(x)), bad, np.asarray(x, object))
        advice = (
            'or give their layout, as in format = "%d/%m/%Y" or "%m/%d/%Y"'
            if layouts == _ISO
            else "or the format"
        )
        raise DataError(
            f"{context.subject} is not a date like {layouts[0]} in {rows}. Correct them, {advice}."
        )
    return dates


def as_date(
    x: Any,
    format: Any = None,
    tryformats: Any = None,
    origin: Any = None,
    tz: Any = None,
    *,
    context: Context,
) -> Any:
    values = as_vector(x)
    if isinstance(format, str) and "%" not in format and origin is None:
        format, origin = None, format  # for numbers, R's second argument is the origin
    given = format if format is not None else tryformats
    if is_date(values):
        dates = values
    elif is_labels(values) or given is not None:
        layouts = _ISO if given is None else tuple(as_vector(given))
        dates = _read(values, tuple(f.replace("%F", _ISO[0]) for f in layouts), context)
    elif origin is None and (packed := _packed_layouts(values)):
        raise FormulaError(f"these are not days; write {_unpacked(context.subject, packed[0])}")
    else:
        start = 0.0 if origin is None else days(as_dates(origin))
        dates = from_days(start + as_numbers(values, str(context.subject)))
    dates = dates.astype("datetime64[D]").astype("datetime64[us]")
    return dates if np.ndim(x) else dates[0]


def in_units(duration: Any, units: Any) -> Floats:
    fits = [size for name, size in _DAYS_IN.items() if name.startswith(units)]
    if len(fits) != 1:
        raise FormulaError(f"units must be one of {', '.join(_DAYS_IN)}")
    return duration / fits[0]


def difftime(time1: Any, time2: Any, tz: Any = None, units: Any = "days") -> Floats:
    if not all(is_date(side) or is_labels(side) for side in (time1, time2)):
        raise FormulaError("difftime() needs dates; make them with as.Date()")
    return in_units((as_dates(time1) - as_dates(time2)) / _DAY, units)


def format_dates(x: Any, format: Any = _ISO[0]) -> Any:
    if not is_date(x):
        raise FormulaError("format() is for dates")
    codes, dates = pd.factorize(np.atleast_1d(x))
    return np.array([*pd.DatetimeIndex(dates).strftime(format), None], object)[codes]


def date_arithmetic(symbol: str, left: Any, right: Any) -> Any:
    """Date minus date, or a date moved by some days. Each side is dates or numbers."""
    if symbol == "-" and is_date(left) and is_date(right):
        return (left - right) / _DAY
    if symbol == "+" and not is_date(left):
        left, right = right, left
    if not is_date(left) or is_date(right):
        raise FormulaError("a date can be subtracted from a date, or moved by a number of days")
    return left + (from_days(right if symbol == "+" else -right) - _EPOCH)


def _packed_layouts(numbers: Any) -> list[str]:
    """The layouts under which the numbers are dates, as 20200304 is."""
    numbers = np.atleast_1d(np.asarray(numbers, float))
    # A sample from all through the column settles it.
    numbers = numbers[:: len(numbers) // 1000 + 1]
    numbers = numbers[numbers > 0]
    found = []
    for layout, (years, months, days_) in _PACKED.items():
        year, month, day = numbers // years % 1e4, numbers // months % 100, numbers // days_ % 100
        fits = (numbers % 1 == 0) & (numbers < 1e8) & (year >= 1850) & (year <= 2150)
        fits &= (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
        if len(numbers) and fits.mean() >= _MOSTLY:
            found.append(layout)
    return found


def _unpacked(node: Node, layout: str) -> Call:
    return Call("as.Date", (Call("as.character", (node,)), Constant(layout)))


def packed_dates_note(nodes: tuple[Node, ...], left: Floats, right: Floats) -> str | None:
    """A warning if the numbers that are subtracted look like dates."""
    layouts = _packed_layouts(left)
    layouts = layouts and [layout for layout in _packed_layouts(right) if layout in layouts]
    if not layouts:
        return None
    calls = (Call("-", tuple(_unpacked(node, layout) for node in nodes)) for layout in layouts)
    return (
        f"{nodes[0]} and {nodes[1]} look like dates written as whole numbers, so their difference "
        f"is not a duration. For days, write {' or '.join(map(str, calls))}."
    )
