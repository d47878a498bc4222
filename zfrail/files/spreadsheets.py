"""Excel workbooks."""

import io
from typing import Any

import pandas as pd

from .._options import suggestion
from ..errors import DataError
from .cells import typed_table
from .headers import SEARCHED_ROWS, Wanted


def _text(cell: Any) -> str:
    """A number cell is spelt so that it cannot be mistaken for one with a thousands separator."""
    if isinstance(cell, float):
        return "" if cell != cell else f"{cell:.17e}"
    return str(cell)


def read_workbook(
    content: bytes, engine: Any, wanted: Wanted, sheet: str | None, decimal: str | None
) -> pd.DataFrame:
    with pd.ExcelFile(io.BytesIO(content), engine=engine) as book:

        def rows_of(name: str, limit: int | None = None) -> list[list[str]]:
            table = pd.read_excel(
                book, name, header=None, dtype=object, na_filter=False, nrows=limit
            )
            return [list(map(_text, row)) for row in table.to_numpy()]

        names = list(map(str, book.sheet_names))
        if sheet is not None and sheet not in names:
            raise DataError(f"The workbook has no sheet {sheet!r}.{suggestion(sheet, names)}")
        headers = {
            name: wanted.best_header(rows_of(name, SEARCHED_ROWS))
            for name in (names if sheet is None else [sheet])
        }
        best = max(score for score, _ in headers.values())
        chosen = [name for name, (score, _) in headers.items() if score == best]
        if best and len(chosen) > 1:
            raise DataError(f"The sheets {', '.join(chosen)} all fit the formula. Give --sheet.")
        rows, at = rows_of(chosen[0]), headers[chosen[0]][1]
    if not rows:
        raise DataError(f"The sheet {chosen[0]} is empty.")
    lines = [line for line, row in enumerate(rows[at + 1 :], at + 2) if "".join(row).strip()]
    places = wanted.locate(rows[at])
    cells = {name: [rows[line - 1][place] for line in lines] for name, place in places.items()}
    return typed_table(cells, lines, decimal)
