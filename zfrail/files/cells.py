"""Turn columns of text into numbers, logicals, dates and labels."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, warn
from .headers import tidy

MISSING = frozenset({"", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>"})
_LOGICAL = {"true": True, "t": True, "false": False, "f": False}
_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?")


def _number_pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other}'’ ]\d{{3}})+"
    return re.compile(
        rf"[-+−]?(?:(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?|[Ii]nf)",
        re.ASCII,
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {mark: str.maketrans(f"{mark}−", ".-", f"{other}'’ ") for mark, other in (".,", ",.")}


class TextColumn:
    """Each distinct cell is looked at once. `lines` numbers the rows as the file does."""

    def __init__(self, name: str, cells: Sequence[str], lines: Sequence[int]) -> None:
        self.name, self.lines = name, lines
        self.codes, distinct = pd.factorize(np.array(cells, object))
        self.cells = [None if cell in MISSING else cell for cell in map(tidy, distinct)]
        self.present = [cell for cell in self.cells if cell is not None]

    def place(self, cell: str) -> str:
        first = int(np.argmax(self.codes == self.cells.index(cell)))
        return f"{cell!r} in {self.name}, row {self.lines[first]}"

    def witness(self, mark: str, certain: bool = True) -> str | None:
        """A cell that is a number with this decimal mark; if `certain`, with no other."""
        own, other = _NUMBER[mark].fullmatch, _NUMBER[".,"[mark == "."]].fullmatch
        marked = (cell for cell in self.present if mark in cell and own(cell))
        return next((self.place(cell) for cell in marked if not (certain and other(cell))), None)

    def values(self, mark: str) -> Any:
        folded = {cell.lower() for cell in self.present[:20]}
        # A column of F alone is more likely a sex than a logical.
        if folded and folded != {"f"} and all(cell.lower() in _LOGICAL for cell in self.present):
            truth = [None if cell is None else _LOGICAL[cell.lower()] for cell in self.cells]
            return pd.array(truth, dtype="boolean")[self.codes]
        if self.present and all(map(_DATE.fullmatch, self.present)):
            dates = pd.to_datetime(pd.Series(self.cells), format="ISO8601", errors="coerce")
            if dates.notna().sum() == len(self.present):
                return dates.to_numpy()[self.codes]
        is_number, table = _NUMBER[mark].fullmatch, _TO_PYTHON[mark]
        numbers = [
            cell.translate(table) if cell and is_number(cell) else None for cell in self.cells
        ]
        if len(numbers) - numbers.count(None) == len(self.present):
            return self._numbers(numbers)[self.codes]
        self._warn_of_case()
        # Numbers among words are respelt, so that the model can name a stray word for what it is.
        labels = [
            cell if number is None or number.isdecimal() else f"{float(number):.15g}"
            for cell, number in zip(self.cells, numbers, strict=True)
        ]
        return np.array(labels if len(set(labels)) == len(set(self.cells)) else self.cells, object)[
            self.codes
        ]

    def _numbers(self, numbers: list[str | None]) -> Any:
        values = np.array([np.nan if text is None else float(text) for text in numbers])
        if np.any(np.abs(values) > 2**53) and all(t is None or t.isdecimal() for t in numbers):
            return pd.Categorical(numbers)  # identifiers too long for a double
        whole = np.all((np.abs(values) < 2**53) & (np.trunc(values) == values))
        return values.astype(np.int64) if whole else values

    def _warn_of_case(self) -> None:
        seen: dict[str, str] = {}
        for cell in self.present:
            if (first := seen.setdefault(cell.casefold(), cell)) != cell:
                message = f"{self.place(cell)} differs from {first!r} only by case."
                warn(f"{message} They count as different labels.", DataWarning)
                return


def decimal_mark(columns: Sequence[TextColumn], point_is_usual: bool) -> str:
    """The mark that the cells prove. 1,234 alone proves none."""

    def witness(mark: str, certain: bool = True) -> str | None:
        return next(filter(None, (column.witness(mark, certain) for column in columns)), None)

    point, comma = witness("."), witness(",")
    if point and comma:
        raise DataError(f"The file mixes decimal points ({point}) and commas ({comma}). Use one.")
    if point or comma:
        return "." if point else ","
    if doubt := witness(",", False) or (not point_is_usual and witness(".", False)):
        raise DataError(
            f"{doubt} may have a decimal mark or a thousands separator. Say which mark is the "
            'decimal one, with --decimal "." or --decimal ",".'
        )
    return "."


def typed_table(
    cells: dict[str, list[str]], lines: Sequence[int], mark: str | None, point_is_usual: bool = True
) -> pd.DataFrame:
    columns = [TextColumn(name, column, lines) for name, column in cells.items()]
    mark = mark or decimal_mark(columns, point_is_usual)
    return pd.DataFrame({column.name: column.values(mark) for column in columns}, pd.Index(lines))
