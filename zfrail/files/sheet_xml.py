"""What an xlsx file's XML says of a sheet and calamine does not."""

import io
import posixpath
import re
import zipfile
from functools import lru_cache
from xml.etree import ElementTree

from ..errors import LimitError

Cell = tuple[int, int]  # row and column, from 0
# calamine fills the rectangle around a sheet's values, at 32 bytes a cell, and aborts if it cannot.
MAX_SHEET_CELLS = 100_000_000
_COLUMN, _ROW = re.compile(rb' r="([A-Z]{2,3})\d'), re.compile(rb'row [^>]*?\br="(\d+)"')
_FILLED = re.compile(
    rb'<(?:\w+:)?c ([^>]*?\br="([A-Z]+)(\d+)"[^>]*)(?<!/)>(.*?)</(?:\w+:)?c>', re.S
)
_FORMULA, _VALUE = re.compile(rb"<(?:\w+:)?f[ >/]"), re.compile(rb"<(?:\w+:)?[vt]\b[^>]*>([^<]+)")


def cell_name(cell: Cell) -> str:
    row, column = cell
    letters = ""
    while column >= 0:
        letters, column = chr(ord("A") + column % 26) + letters, column // 26 - 1
    return f"{letters}{row + 1}"


def _column_number(letters: bytes) -> int:
    return sum((code - ord("A") + 1) * 26**power for power, code in enumerate(letters[::-1])) - 1


class SheetSources:
    """For a workbook in another format, every sheet's source is empty."""

    def __init__(self, content: bytes) -> None:
        self._paths: dict[str, str] = {}
        self._source = lru_cache(1)(self._unpack)
        if not content.startswith(b"PK"):
            return
        self._archive = zipfile.ZipFile(io.BytesIO(content))
        members, links = set(self._archive.namelist()), "xl/_rels/workbook.xml.rels"
        if not {"xl/workbook.xml", links} <= members:
            return
        self._book = self._archive.read("xl/workbook.xml")
        targets = {
            link.get("Id"): posixpath.join("/xl", link.get("Target", ""))[1:]
            for link in ElementTree.fromstring(self._archive.read(links))
        }
        for sheet in ElementTree.fromstring(self._book).iterfind(".//{*}sheet"):
            for key, value in sheet.items():
                if key.endswith("}id") and targets.get(value) in members:
                    self._paths[sheet.get("name", "")] = targets[value]

    def _unpack(self, sheet: str) -> bytes:
        return self._archive.read(self._paths[sheet]) if sheet in self._paths else b""

    def check_extent(self, sheet: str) -> None:
        source = self._source(sheet)
        width = max(map(_column_number, {b"Z", *_COLUMN.findall(source)})) + 1
        if width * max(map(int, _ROW.findall(source)), default=0) <= MAX_SHEET_CELLS:
            return
        # Cells that are only formatted do not count.
        cells = [(int(c[3]) - 1, _column_number(c[2])) for c in _FILLED.finditer(source)]
        lowest, widest = (max(cells, key=lambda c: c[axis], default=(0, 0)) for axis in (0, 1))
        if (lowest[0] + 1) * (widest[1] + 1) > MAX_SHEET_CELLS:
            raise LimitError(
                f"The sheet {sheet} reaches down to {cell_name(lowest)} and across to "
                f"{cell_name(widest)}, past the limit of {MAX_SHEET_CELLS:,} cells. Delete what "
                "lies outside the table, or save it as CSV."
            )

    def uncalculated(self, sheet: str) -> list[Cell]:
        """The formulas that were written by a program that cannot compute them."""
        source = self._source(sheet)
        if b"</f>" not in source and b":f>" not in source:
            return []
        results: dict[Cell, bytes | None] = {}
        for attributes, letters, row, inside in (c.groups() for c in _FILLED.finditer(source)):
            if _FORMULA.search(inside):
                value, is_text = _VALUE.search(inside), b't="str"' in attributes
                result = value[1] if value else b"" if is_text else None
                results[int(row) - 1, _column_number(letters)] = result
        # XlsxWriter stores 0 for every result, and asks the next program to calculate them.
        asks = re.search(rb'fullCalcOnLoad="(1|true)"', self._book)
        if asks and set(results.values()) == {b"0"}:
            return list(results)
        return [cell for cell, result in results.items() if result is None]
