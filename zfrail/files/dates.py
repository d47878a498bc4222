"""Dates as people write them. The order of day and month is proved or given, never guessed."""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from ..errors import DataError
from .request import DATE_ORDERS, Request

_MONTH_NAMES = (
    "January", "February", "March", "April", "May", "June", "July", "August", "September",
    "October", "November", "December",
)  # fmt: skip
_MONTHS = {
    name[:length].lower(): number
    for number, name in enumerate(_MONTH_NAMES, 1)
    for length in (3, 4, None)
}
_MONTH = "|".join(_MONTHS)
_CLOCK = (
    r"(?:(?:[ T:]|, )(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[AP]M)? ?(?:Z|UTC|GMT|(?P<sign>[-+])(?P<zone>\d\d:?(?:\d\d)?))?)?"
)
# Each form, and the orders in which its three parts may stand.
_FORMS = [
    (re.compile(form + _CLOCK, re.ASCII | re.IGNORECASE), orders)
    for form, orders in [
        (r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)", ("ymd",)),
        (r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4})", ("dmy", "mdy")),
        (r"(\d\d?)[-/.](\d\d?)[-/.](\d\d)", DATE_ORDERS),
        (rf"(\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?({_MONTH})[.,]?[-/ ]?(\d{{4}}|\d\d)", ("dmy",)),
        (rf"({_MONTH})\.?[-/ ]?(\d\d?)(?:st|nd|rd|th)?,?[-/ ](\d{{4}}|\d\d)", ("mdy",)),
        (rf"(\d{{4}})[-/ ]?({_MONTH})[-/ ]?(\d\d?)", ("ymd",)),
    ]
]
# As in R and POSIX, 69 is 1969 and 68 is 2068.
_FIRST_SHORT_YEAR = 1969
Place = Callable[[str], str]


class _Written(NamedTuple):
    parts: re.Match[str]
    orders: tuple[str, ...]

    @property
    def has_short_year(self) -> bool:
        return not any(len(part) == 4 and part.isdecimal() for part in self.parts.group(1, 2, 3))

    def read(self, order: str) -> datetime | None:
        """In that order if its form leaves a choice; None if there is no such day."""
        order = order if order in self.orders else self.orders[0]
        part = dict(zip(order, self.parts.group(1, 2, 3), strict=True))
        year, month = int(part["y"]), _MONTHS.get(part["m"].lower()) or int(part["m"])
        if len(part["y"]) <= 2:
            year = _FIRST_SHORT_YEAR + (year - _FIRST_SHORT_YEAR) % 100
        try:
            return self._with_clock(datetime(year, month, int(part["d"])))
        except (ValueError, OverflowError):
            return None

    def _with_clock(self, day: datetime) -> datetime:
        clock = self.parts
        if clock["hour"] is None:
            return day
        hour = int(clock["hour"])
        if clock["half"]:
            hour = hour % 12 + 12 * (clock["half"].upper() == "PM")
        zone = (clock["zone"] or "").replace(":", "").ljust(4, "0")
        ahead = (60 * int(zone[:2]) + int(zone[2:])) * (-1 if clock["sign"] == "-" else 1)
        rest = timedelta(minutes=-ahead, seconds=float(clock["second"] or 0))
        return day.replace(hour=hour, minute=int(clock["minute"])) + rest


def _written(cell: str) -> _Written | None:
    for form, orders in _FORMS:
        if parts := form.fullmatch(cell):
            return _Written(parts, orders)
    return None


def is_date(cell: str) -> bool:
    """Whether it is written like one, though there may be no such day."""
    return _written(cell) is not None


def read_dates(cells: Sequence[str | None], place: Place, request: Request) -> np.ndarray:
    """A column's distinct cells as dates. `place` says where a cell stands."""
    written = {}
    for cell in filter(None, cells):
        if (found := _written(cell)) is None:
            raise DataError(
                f"{place(cell)} is not a date, though others there are. Correct it or empty it."
            )
        written[cell] = found
    dates = _only_reading(written, place, request.options.date_order)
    _refuse_half_converted(written, dates, place)
    if short := [cell for cell in written if written[cell].has_short_year]:
        first, last = (pick(short, key=dates.__getitem__) for pick in (min, max))
        if dates[last].year > date.today().year:
            raise DataError(
                f"{place(last)} has a two-digit year, which would be {dates[last].year}. "
                "Write the years with four digits."
            )
        request.note(
            f"Years with two digits, as {place(first)}, are read as {dates[first].year} to "
            f"{dates[last].year}."
        )
    return np.array([dates.get(cell or "") for cell in cells], "datetime64[us]")


def _only_reading(
    written: dict[str, _Written], place: Place, given: str | None
) -> dict[str, datetime]:
    doubtful = [found.orders for found in written.values() if len(found.orders) > 1]
    orders = [order for order in DATE_ORDERS if all(order in allowed for allowed in doubtful)]
    if "ymd" in orders and not all(len(found.parts[1]) > 1 for found in written.values()):
        orders.remove("ymd")  # a year has two digits at least
    orders = [given] if given in orders else orders if doubtful else orders[:1]
    readings = {
        order: {cell: day for cell, found in written.items() if (day := found.read(order))}
        for order in orders
    }
    best = max(readings.values(), key=len)
    if len(best) < len(written):
        bad = next(cell for cell in written if cell not in best)
        other = next((dates for dates in readings.values() if bad in dates), None)
        if other is not None and (rival := next((c for c in best if c not in other), None)):
            raise DataError(
                f"{place(bad)} and {place(rival)} put the day and the month in different orders. "
                "Write the column in one."
            )
        told = f" in the order {given}" * (orders == [given] and len(written[bad].orders) > 1)
        raise DataError(f"{place(bad)} is not a possible date{told}. Correct it or empty it.")
    whole = {order: dates for order, dates in readings.items() if len(dates) == len(written)}
    if len(whole) > 1 and "ymd" in whole and max(whole["ymd"].values()).date() > date.today():
        del whole["ymd"]  # 31/12/20 is not in 2031
    for cell in written:
        if len({dates[cell] for dates in whole.values()}) > 1:
            ways = (f"{_in_words(days[cell])} (--date-order {o})" for o, days in whole.items())
            raise DataError(f"{place(cell)} may be {' or '.join(ways)}. Give one of these options.")
    return next(iter(whole.values()))


def _in_words(day: datetime) -> str:
    return f"{day.day} {_MONTH_NAMES[day.month - 1]} {day.year}"


def _refuse_half_converted(
    written: dict[str, _Written], dates: dict[str, datetime], place: Place
) -> None:
    """A spreadsheet that expects the other order swaps what it can, and leaves the rest as text."""
    left = {cell for cell, found in written.items() if len(found.orders) > 1}
    converted = [cell for cell, found in written.items() if found.orders == ("ymd",)]
    swappable = [cell for cell in converted if dates[cell].day != dates[cell].month]
    if left and swappable and all((dates[cell].day > 12) == (cell in left) for cell in written):
        raise DataError(
            f"{place(min(left))} is text, and {place(swappable[0])} was converted to a date, "
            "as were only the days up to the 12th. A spreadsheet may have swapped their days and "
            "months. Import the column again as text."
        )
