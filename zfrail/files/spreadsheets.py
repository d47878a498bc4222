"""Excel and OpenDocument workbooks."""

import io
import math
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from .cells import spelling, typed_table, without_mark
from .footnotes import MAX_FOOTNOTES, Row, starts_with_units, without_footnotes
from .headers import SEARCHED_ROWS, Wanted
from .request import Request
from .roles import Role
from .sheet_xml import Cell, SheetSources, cell_name


@dataclass(frozen=True)
class _Sheet:
    name: str
    source: Any
    merged: list[tuple[Cell, Cell]]
    header: list[str]
    header_row: int
    score: int

    def rows(self) -> list[list[Any]]:
        return self.source.to_python(skip_empty_area=False)


def _open(content: bytes) -> tuple[Any, list[str], SheetSources]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    return book, names, SheetSources(content)


def _examine(book: Any, name: str, sources: SheetSources, wanted: Wanted) -> _Sheet:
    sources.check_extent(name)
    source = book.get_sheet_by_name(name)
    top = source.to_python(skip_empty_area=False, nrows=SEARCHED_ROWS)
    top = [list(map(spelling, row)) for row in top] or [[]]
    merged = source.merged_cell_ranges or []
    for (first, left), (last, _) in merged:
        # A name that spans the rows of a tall header belongs to the lowest.
        if first < last < len(top) and left < len(top[first]):
            top[last][left], top[first][left] = top[first][left], ""
    score, at = wanted.best_header(top)
    return _Sheet(name, source, merged, top[at], at, score)


def workbook_rows(content: bytes) -> list[list[Any]]:
    """The first sheet that holds a table, without its empty rows."""
    book, names, sources = _open(content)
    for name in names:
        sources.check_extent(name)
        sheet = book.get_sheet_by_name(name)
        if sheet.width > 2:
            _refuse_uncalculated(name, sources.uncalculated(name))
            return [row for row in sheet.to_python() if row.count("") < len(row)]
    return []


def read_workbook(content: bytes, request: Request) -> pd.DataFrame:
    (book, names, sources), wanted = _open(content), request.wanted
    chosen = request.options.sheet
    names = [chosen] if chosen in names else names
    sheets = {name: _examine(book, name, sources, wanted) for name in names}
    sheet = sheets[wanted.best_table({n: s.score for n, s in sheets.items()}, chosen, "sheet")]
    rows, first = sheet.rows(), sheet.header_row + 1
    if not rows:
        raise DataError(f"The sheet {sheet.name} is empty.")
    places = wanted.locate(sheet.header)
    filled = [at for at in range(first, len(rows)) if any(str(cell).strip() for cell in rows[at])]

    def as_text(chosen: list[int]) -> list[Row]:
        return [(at + 1, list(map(spelling, rows[at]))) for at in chosen]

    if starts_with_units(as_text(filled[:2]), places, request):
        first = filled.pop(0) + 1
    last = as_text(filled[-MAX_FOOTNOTES:])
    lines = [at + 1 for at in filled[:-MAX_FOOTNOTES]]
    lines += [line for line, _ in without_footnotes(last, places, request)]

    used_rows, used_columns = {line - 1 for line in lines}, set(places.values())
    # Rows that hold nothing but such formulas look blank.
    end = lines[-1] if lines else math.inf
    waiting = sources.uncalculated(sheet.name)
    waiting = [(row, at) for row, at in waiting if first <= row < end and at in used_columns]
    _refuse_uncalculated(sheet.name, waiting)
    _refuse_merged(sheet, rows, used_rows, places)
    columns = {name: [rows[line - 1][at] for line in lines] for name, at in places.items()}
    return _typed(columns, lines, request)


def _refuse_uncalculated(sheet: str, cells: list[Cell]) -> None:
    if cells:
        shown = ", ".join(map(cell_name, cells[:3])) + ", ..." * (len(cells) > 3)
        raise DataError(
            f"The sheet {sheet} has formulas that were never calculated ({shown}), so the file "
            "lacks their values. Open it in a spreadsheet program, recalculate it and save it."
        )


def _refuse_merged(
    sheet: _Sheet, rows: list[list[Any]], used_rows: set[int], places: dict[str, int]
) -> None:
    """Only the first cell of a merged range holds its value, so the others would be missing."""
    for name, at in places.items():
        ranges = [
            f"{cell_name((top, left))}:{cell_name((bottom, right))}"
            for (top, left), (bottom, right) in sorted(sheet.merged)
            if left <= at <= right
            and any(
                row in used_rows and rows[row][at] == "" and rows[top][left] != ""
                for row in range(top, min(bottom + 1, len(rows)))
            )
        ]
        if ranges:
            raise DataError(
                f"{name} has merged cells ({', '.join(ranges[:3])}{', ...' * (len(ranges) > 3)}) "
                f"in the sheet {sheet.name}. Unmerge them, and give each row its own value."
            )


def _typed(columns: dict[str, list[Any]], lines: list[int], request: Request) -> pd.DataFrame:
    """Columns of real numbers or real dates are taken as they are; others are read as text."""
    ready: dict[str, Any] = {}
    text = {}
    for name, cells in columns.items():
        present = [cell for cell in cells if cell != ""]
        kinds = set(map(type, present))
        if Role.SPELT in request.wanted.roles_of(name) and kinds <= {float, int}:
            text[name] = list(map(spelling, cells))
        elif kinds <= {float, int}:
            numbers = np.array([np.nan if cell == "" else cell for cell in cells], float)
            whole = np.all((np.abs(numbers) < 2**53) & (np.trunc(numbers) == numbers))
            ready[name] = numbers.astype(np.int64) if whole else numbers
        elif kinds == {timedelta}:
            ready[name] = [np.nan if cell == "" else cell / timedelta(1) for cell in cells]
        elif all(issubclass(kind, date) for kind in kinds):
            ready[name] = pd.to_datetime(np.array([cell or None for cell in cells])).to_numpy()
        else:
            spell = spelling if request.wanted.is_label(name) else without_mark
            text[name] = list(map(spell, cells))
    table = typed_table(text, lines, request)
    return pd.DataFrame({name: ready.get(name, table.get(name)) for name in columns}, table.index)
