"""Turn columns of text into numbers, logicals, dates and labels."""

import re
import string
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from .dates import is_date, read_dates
from .headers import tidy
from .request import Request
from .roles import Role, mentions_dates

# A spreadsheet's error cells, and the extended missing codes of Stata and SAS.
NO_VALUE = frozenset({
    "", "#N/A", "#VALUE!", "#DIV/0!", "#NULL!", "#REF!", "#NAME?", "#NUM!", "#SPILL!", "#CALC!",
    "#FIELD!", "#BLOCKED!", "#CONNECT!", "#BUSY!", "#UNKNOWN!", "#GETTING_DATA", "#ERROR!",
    # German, French, Spanish, Italian and Dutch Excel write their own to a CSV.
    "#NV", "#WERT!", "#BEZUG!", "#ZAHL!", "#VALEUR!", "#NOM?", "#NOMBRE!", "#NUL!", "#N/D",
    "#¡VALOR!", "#¡DIV/0!", "#¡REF!", "#¡NUM!", "#¡NULO!", "#¿NOMBRE?", "#VALOR!", "#VALORE!",
    "#RIF!", "#NOME?", "#N/B", "#WAARDE!", "#DEEL/0!", "#VERW!", "#NAAM?", "#GETAL!",
    *(f"Err:{code}" for code in range(501, 541)),  # LibreOffice
    *(f".{letter}" for letter in f"{string.ascii_letters}_"),
})  # fmt: skip
MISSING = NO_VALUE | {".", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "<NA>"}
# A number as programs print it, so that an id loses nothing by being read as one.
PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.0+|\.\d*[1-9])?([eE][-+]\d\d)?", re.ASCII)
_LOGICAL = {"true": True, "t": True, "false": False, "f": False}


def _number_pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other}'’ ]\d{{3}})+"
    return re.compile(
        rf"[-+−]?(?:(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?|(?i:inf(?:inity)?))",
        re.ASCII,
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {mark: str.maketrans(f"{mark}−", ".-", f"{other}'’ ") for mark, other in (".,", ",.")}


def is_value(cell: str) -> bool:
    """Whether a tidy cell is a number or a date."""
    return any(number.fullmatch(cell) for number in _NUMBER.values()) or is_date(cell)


def spelling(cell: Any) -> str:
    """A typed cell as text: 7 for 7.0, and nothing for a missing one."""
    if isinstance(cell, float):
        return "" if cell != cell else repr(float(cell)).removesuffix(".0")
    return "" if cell is None or cell is pd.NA else str(cell)


def without_mark(cell: Any) -> str:
    """As `spelling`, but 1.234 is 1234e-3, which means the same under either decimal mark."""
    text = spelling(cell)
    if not isinstance(cell, float) or "." not in text:
        return text
    mantissa, _, exponent = text.partition("e")
    whole, _, fraction = mantissa.partition(".")
    return f"{whole}{fraction}e{int(exponent or 0) - len(fraction)}"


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

    def values(self, mark: str, request: Request) -> Any:
        """One value for each row, of the kind that the cells and the formula call for."""
        roles = request.wanted.roles_of(self.name)
        if Role.SPELT in roles:
            return np.array(self.cells, object)[self.codes]
        folded = {cell.lower() for cell in self.present[:20]}
        # A column of F alone is more likely a sex than a logical.
        if folded and folded != {"f"} and all(cell.lower() in _LOGICAL for cell in self.present):
            truth = [None if cell is None else _LOGICAL[cell.lower()] for cell in self.cells]
            return pd.array(truth, dtype="boolean")[self.codes]
        if request.wanted.is_label(self.name):
            return self._labels(mark, request)[self.codes]
        numbers = self.numerals(mark)
        if len(numbers) - numbers.count(None) == len(self.present):
            values = self._numbers(numbers)
            if roles & {Role.GROUP, Role.CATEGORY} and self._merges(values):
                request.note(
                    f"{self.name} is used as a number too, so labels such as 7 and 007 that are "
                    "equal as numbers count as one. To keep them apart, use a copy of the column."
                )
            return values[self.codes]
        if 2 * sum(map(is_date, self.present)) >= len(self.present):
            try:
                return read_dates(self.cells, self.place, request)[self.codes]
            except DataError:
                # The regimen 10-20-40 is a label, and died != "no" needs no dates.
                is_compared = Role.MATCHED in roles and mentions_dates(request.wanted.formula)
                if is_compared or not roles <= {Role.TERM, Role.MATCHED}:
                    raise
        self._note_near_twins(request)
        # Numbers among words are respelt, so that the model can name a stray word for what it is.
        labels = [
            cell if number is None or number.isdecimal() else f"{float(number):.15g}"
            for cell, number in zip(self.cells, numbers, strict=True)
        ]
        distinct = len(set(labels)) == len(set(self.cells))
        return np.array(labels if distinct else self.cells, object)[self.codes]

    def numerals(self, mark: str) -> list[str | None]:
        """Each distinct cell as Python would write it, if it is a number."""
        is_number, table = _NUMBER[mark].fullmatch, _TO_PYTHON[mark]
        return [cell.translate(table) if cell and is_number(cell) else None for cell in self.cells]

    def _labels(self, mark: str, request: Request) -> Any:
        """Numbers, which sort as R's would, unless that merges labels or renames a cluster."""
        is_group = Role.GROUP in request.wanted.roles_of(self.name)
        if not is_group or all(map(PLAIN_NUMBER.fullmatch, self.present)):
            for numbers in map(self.numerals, "." if is_group else (mark, ".,"[mark == "."])):
                if len(numbers) - numbers.count(None) == len(self.present):
                    values = self._numbers(numbers)
                    return np.array(self.cells, object) if self._merges(values) else values
        self._note_near_twins(request)
        return np.array(self.cells, object)

    def _merges(self, values: Any) -> bool:
        return pd.Series(values).nunique() < len(set(self.present))

    def _numbers(self, numbers: list[str | None]) -> Any:
        values = np.array([np.nan if text is None else float(text) for text in numbers])
        if np.any(np.abs(values) > 2**53) and all(t is None or t.isdecimal() for t in numbers):
            return pd.Categorical(numbers)  # identifiers too long for a double
        whole = np.all((np.abs(values) < 2**53) & (np.trunc(values) == values))
        return values.astype(np.int64) if whole else values

    def _note_near_twins(self, request: Request) -> None:
        seen: dict[str, str] = {}
        for cell in self.present:
            key = unicodedata.normalize("NFKC", cell).casefold().rstrip(".")
            if (first := seen.setdefault(key, cell)) != cell:
                how = "case" if first.casefold() == cell.casefold() else "a stop or letter forms"
                message = f"{self.place(cell)} differs from {first!r} only by {how}."
                request.note(f"{message} They count as different labels.")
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
    cells: dict[str, list[str]], lines: Sequence[int], request: Request, point_is_usual: bool = True
) -> pd.DataFrame:
    columns = [TextColumn(name, column, lines) for name, column in cells.items()]
    # The point in the id 1.10 says nothing of the file's decimal mark.
    measured = [column for column in columns if not request.wanted.is_label(column.name)]
    mark = request.options.decimal or decimal_mark(measured, point_is_usual)
    values = {column.name: column.values(mark, request) for column in columns}
    return pd.DataFrame(values, pd.Index(lines))
