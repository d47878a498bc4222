"""A table of kinship: square and labelled on both axes, or three columns (id, id, value)."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from .cells import MISSING, PLAIN_NUMBER, TextColumn, decimal_mark, is_value, spelling, without_mark
from .delimited import delimited_rows
from .formats import Source, opened
from .headers import tidy
from .r_objects import RObject, saved_objects
from .request import ReadOptions
from .spreadsheets import workbook_rows

Rows = list[list[Any]]  # the header first, if there is one


def read_kinship(path: Path, ids: pd.Series | None, options: ReadOptions) -> pd.DataFrame:
    """As coxph takes it. Its labels are of the same kind as `ids`, the data's column."""
    with opened(path) as source:
        try:
            return _table(_rows(source, options.encoding), ids, options.decimal)
        except DataError as error:
            raise DataError(f"In the kinship file {path}: {error}") from None


def _rows(source: Source, encoding: str | None) -> Rows:
    if source.kind == "text":
        return delimited_rows(source.content, encoding)
    if source.kind == "workbook":
        return workbook_rows(source.content)
    if source.kind == "r":
        return _r_rows(source.content, encoding)
    columns = source.stored(lambda names: {n: at for at, n in enumerate(names)}, encoding).columns
    names = list(columns)
    # Parquet stores a DataFrame's index last.
    if names and set(map(spelling, columns[names[-1]])) == set(names[:-1]):
        names.insert(0, names.pop())
    return _transposed(names, [columns[name].tolist() for name in names])


def _transposed(header: list[Any], columns: Sequence[Sequence[Any]]) -> Rows:
    return [header, *map(list, zip(*columns, strict=True))]


def _r_rows(content: bytes, encoding: str | None) -> Rows:
    tables = [
        found
        for found in saved_objects(content, encoding).values()
        if found.inherits("data.frame") or {"dimnames", "Dimnames"} & found.attributes.keys()
    ]
    if len(tables) != 1:
        raise DataError("There must be one data frame, or one matrix with row and column names.")
    table = tables[0]
    if "Dimnames" in table.attributes:
        return _sparse_rows(table)
    if table.inherits("data.frame"):
        header, row_names = table.attribute("names"), table.attribute("row.names")
        columns = [[] if (c := item.column()) is None else c.tolist() for item in table.items]
    else:
        header, row_names = table.dimension_names(1), table.dimension_names(0)
        columns = table.vector().to_numpy().reshape(table.attribute("dim")[::-1]).tolist()
        row_names = row_names or header
    if set(map(spelling, row_names)) == set(header):
        return _transposed(["", *header], [row_names, *columns])
    return _transposed(header, columns)


def _sparse_rows(matrix: RObject) -> Rows:
    """The package Matrix stores by column. kinship2 returns such a matrix."""
    names = matrix.dimension_names(0, "Dimnames") or matrix.dimension_names(1, "Dimnames")
    if not names or not (matrix.inherits("dsCMatrix") or matrix.inherits("dgCMatrix")):
        raise DataError("Save the matrix with its names, after as.matrix().")
    across = np.repeat(
        matrix.dimension_names(1, "Dimnames") or names, np.diff(matrix.attribute("p"))
    )
    down = np.array(names)[matrix.attribute("i")]
    return _transposed(
        ["id1", "id2", "value"], [down.tolist(), across.tolist(), matrix.attribute("x")]
    )


def _table(rows: Rows, ids: pd.Series | None, decimal: str | None) -> pd.DataFrame:
    if not rows:
        raise DataError("There is no table.")
    header, down = _texts(rows[0]), _texts([row[0] for row in rows[1:]])
    across = header[-len(down) :]
    if set(across) == set(down) and {len(row) for row in rows[1:]} == {len(across) + 1}:
        values = _numbers([row[1:] for row in rows[1:]], 2, decimal)
        return pd.DataFrame(values, _labels(down, ids), _labels(across, ids))
    is_numbered = (len(header) == 3 or not header[0]) and set(down).isdisjoint(header)
    if is_numbered and {len(row) for row in rows[1:]} == {4}:
        rows, header = [row[-3:] for row in rows], header[-3:]  # R and pandas number the rows
    if {len(row) for row in rows} != {3}:
        odd = [name for name in down if name not in across] if len(header) > 3 else []
        example = f" The row {odd[0]!r} has no column." if odd else ""
        raise DataError(
            "The table must be square, with the same ids in its first row and first column, or "
            f"have three columns: id, id and value.{example}"
        )
    has_header = not is_value(header[2])
    first, second, cells = zip(*rows[has_header:], strict=True) if rows[has_header:] else [()] * 3
    values = _numbers([[cell] for cell in cells], 1 + has_header, decimal)
    both = _labels(_texts([*first, *second]), ids)
    pairs = {"id1": both[: len(first)], "id2": both[len(first) :], "value": values.ravel()}
    return pd.DataFrame(pairs)


def _texts(cells: Sequence[Any]) -> list[str]:
    return [tidy(spelling(cell)) for cell in cells]


def _labels(texts: list[str], ids: pd.Series | None) -> pd.Index:
    """The data's ids are numbers only if all are spelt plainly, so 007 matches no number."""
    if absent := MISSING.intersection(texts):
        raise DataError(f"An id is missing ({min(absent)!r}).")
    known = pd.Index([] if ids is None else ids.dropna().unique().tolist())
    if known.dtype.kind not in "iuf":
        return pd.Index(texts, dtype=object)
    return pd.Index([_as_number(text) if PLAIN_NUMBER.fullmatch(text) else text for text in texts])


def _as_number(text: str) -> float:
    if text.isdecimal():
        return int(text)
    return int(number) if (number := float(text)).is_integer() else number


def _numbers(rows: Rows, first_line: int, decimal: str | None) -> np.ndarray:
    if not rows:
        raise DataError("There is no table.")
    cells = [without_mark(cell) for row in rows for cell in row]
    lines = np.repeat(np.arange(len(rows)) + first_line, len(rows[0]))
    column = TextColumn("the values", cells, lines)  # type: ignore[arg-type]
    try:
        mark = decimal_mark([column], point_is_usual=True)
    except DataError:
        if decimal is None:
            raise
        mark = decimal
    numerals = column.numerals(mark)
    if None in numerals:
        at = int(np.argmax(column.codes == numerals.index(None)))
        raise DataError(f"{cells[at]!r} in row {lines[at]} is not a number.")
    return np.array(numerals, float)[column.codes].reshape(len(rows), -1)
