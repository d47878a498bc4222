"""CSV and its relatives."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator

import pandas as pd

from ..errors import DataError, DataWarning, OptionError, warn
from .cells import typed_table
from .headers import SEARCHED_ROWS, Wanted

DELIMITERS = (",", ";", "\t", "|", " ")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16", codecs.BOM_UTF8: "utf-8-sig",
}  # fmt: skip


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # UTF-16 without its mark: every other byte of Latin text is zero.
    even, odd = (content[at:400:2].count(0) for at in (0, 1))
    if max(even, odd) > len(content[:400]) / 4 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decode(content: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    encoding = encoding or _marked_encoding(content)
    try:
        return content.decode(encoding or "utf-8"), False
    except LookupError:
        raise OptionError(f"{encoding!r} is not an encoding. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        if encoding is not None:
            raise DataError(
                f"The file is not valid {encoding} ({error}). Give --encoding."
            ) from None
    lenient = content.decode("utf-8", "replace")
    if 2 * lenient.count("\ufffd") <= len(lenient) - len(lenient.encode("ascii", "ignore")):
        line = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
        raise DataError(
            f"Line {line} is not UTF-8, though others are. Mend it, or give --encoding."
        )
    # The five bytes that Windows-1252 lacks stay distinct, so that no two labels merge.
    return content.decode("cp1252", "backslashreplace"), True


def _rows(text: str, delimiter: str, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    """Each row, with the number of the line that it starts on."""
    lines = io.StringIO(text, newline="")
    source = (line.strip() for line in lines) if delimiter == " " else lines
    reader, line = csv.reader(source, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise DataError(f"Cannot read line {line}: {error}. Is a quote left open?") from None


def _layout(text: str, wanted: Wanted, delimiters: tuple[str, ...]) -> tuple[str, int]:
    """The delimiter and the header's row: those under which the formula's names appear."""
    found = []
    for delimiter in delimiters:
        rows = itertools.islice(_rows(text[:2_000_000], delimiter, False), SEARCHED_ROWS)
        top = [row for _, row in rows] or [[]]
        score, at = wanted.best_header(top)
        found.append((score, len(top[at]) * (delimiter != " "), delimiter, at))
    return max(found, key=lambda option: option[:2])[2:]


def read_delimited(
    content: bytes, wanted: Wanted, encoding: str | None, delimiter: str | None, decimal: str | None
) -> pd.DataFrame:
    text, guessed = decode(content, encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if not text.strip():
        raise DataError("The file is empty.")
    if "\0" in text:
        raise DataError(
            "The file has NUL bytes, so it is neither text nor a format that zfrail reads."
        )
    if declared := re.match(r'"?sep=(.)"?\s*[\r\n]', text):
        delimiter = delimiter or declared[1]
    delimiter, at = _layout(text, wanted, DELIMITERS if delimiter is None else (delimiter,))
    rows = itertools.islice(_rows(text, delimiter), at, None)
    header = next(rows)[1]
    try:
        places = wanted.locate(header)
    except DataError as error:
        advice = " The file is not UTF-8; if names look wrong, give --encoding." * guessed
        raise DataError(f"{error}{advice}") from None
    cells, lines = _body(rows, header, places, delimiter)
    if guessed:
        _warn_of_guess(cells, lines)
    # Decimal commas in any column, used or not, put 1.234 in doubt.
    continental = delimiter == ";" or (delimiter != "," and re.search(r"\d,\d", text))
    return typed_table(cells, lines, decimal, point_is_usual=not continental)


def _body(
    rows: Iterator[tuple[int, list[str]]], header: list[str], places: dict[str, int], delimiter: str
) -> tuple[dict[str, list[str]], list[int]]:
    cells: dict[str, list[str]] = {name: [] for name in places}
    takers, lines = [(cells[name].append, at) for name, at in places.items()], []
    named = max(at for at, name in enumerate(header) if name.strip()) + 1
    width = 0
    for line, row in rows:
        joined = "".join(row)
        if not joined.strip() or (len(row) == 1 and joined.startswith("#")):
            continue
        if "\n" in joined and any(
            cell.count(delimiter) >= named - 1 and "\n" in cell for cell in row
        ):
            raise DataError(f"A quote in line {line} is left open, and swallows the next rows.")
        # Rows may all end in a delimiter, but one that is longer than the rest has slipped.
        width = width or max(len(row), len(header))
        spilt = len(row) > width or (len(row) > len(header) and "".join(row[len(header) :]).strip())
        if spilt or len(row) < named:
            raise DataError(
                f"Line {line} has {len(row)} fields, but the header has {len(header)}: "
                f"{delimiter.join(row)[:60]!r}. Remove notes, quote values that hold "
                f"{delimiter!r}, and give every column a name."
            )
        lines.append(line)
        for take, at in takers:
            take(row[at])
    return cells, lines


def _warn_of_guess(cells: dict[str, list[str]], lines: list[int]) -> None:
    for name, column in cells.items():
        for line, cell in zip(lines, column, strict=True):
            if not cell.strip().isascii():
                message = f"The file is not UTF-8. Read as Windows-1252, {name} in line {line} is"
                warn(f"{message} {cell!r}. If that is wrong, give --encoding.", DataWarning)
                return
