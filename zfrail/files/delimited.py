"""CSV and its relatives."""

import csv
import io
import itertools
import re
from collections import deque
from collections.abc import Iterable, Iterator

import pandas as pd

from ..errors import DataError
from .cells import typed_table
from .encodings import decode
from .footnotes import MAX_FOOTNOTES, Row, starts_with_units, without_footnotes
from .headers import SEARCHED_ROWS, Wanted
from .request import Request

DELIMITERS = (",", ";", "\t", "|", " ")


def _rows(text: str, delimiter: str, strict: bool = True) -> Iterator[Row]:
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


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    for line, row in rows:
        joined = "".join(row)
        if joined.strip() and not (len(row) == 1 and joined.startswith("#")):
            yield line, row


def delimited_rows(content: bytes, encoding: str | None) -> list[list[str]]:
    """The whole table, when no names are known by which to find its header."""
    text = re.sub(r'\A"?sep=."?\s*[\r\n]', "", decode(content, encoding)[0])

    def splits(delimiter: str) -> bool:
        top = itertools.islice(_filled(_rows(text, delimiter, False)), 2)
        return any(len(row) > 2 for _, row in top)

    # A comma may be a decimal mark, and a space part of an id.
    delimiter = next(filter(splits, "\t;|,"), " ")
    return [row for _, row in _filled(_rows(text, delimiter))]


def read_delimited(content: bytes, request: Request) -> pd.DataFrame:
    text, guessed = decode(content, request.options.encoding)
    if text.startswith('"') and re.search(r'\\"[^\s",;|]', text):
        text = text.replace('\\"', '""')  # write.table() escapes a quote with a backslash
    wanted, delimiter = request.wanted, request.options.delimiter
    if declared := re.match(r'"?sep=(.)"?\s*[\r\n]', text):
        delimiter = delimiter or declared[1]
    delimiter, at = _layout(text, wanted, DELIMITERS if delimiter is None else (delimiter,))
    rows: Iterator[Row] = itertools.islice(_rows(text, delimiter), at, None)
    header, rows = next(rows)[1], _filled(rows)
    top = list(itertools.islice(rows, SEARCHED_ROWS))
    try:
        places = wanted.locate(header)
    except DataError as error:
        advice = " The file is not UTF-8; if names look wrong, give --encoding." * guessed
        raise DataError(f"{error}{advice}") from None
    if _has_row_names(text, header, top, delimiter, places, request):
        header, places = ["", *header], {name: at + 1 for name, at in places.items()}
    if starts_with_units(top, places, request):
        del top[0]
    cells, lines = _body(itertools.chain(top, rows), header, places, delimiter, request)
    if guessed:
        _note_guess(cells, lines, request)
    # Decimal commas in any column, used or not, put 1.234 in doubt.
    continental = delimiter == ";" or (delimiter != "," and re.search(r"\d,\d", text))
    return typed_table(cells, lines, request, point_is_usual=not continental)


def _has_row_names(
    text: str, header: list[str], top: list[Row], delimiter: str, places: dict[str, int],
    request: Request,
) -> bool:  # fmt: skip
    """R's write.table() names each row in a first field that has no name in the header."""
    longer = [(line, row) for line, row in top if len(row) == len(header) + 1]
    names = [row[0] for _, row in longer]
    if 2 * len(longer) <= len(top) or len(set(names)) < len(names) or not header[0].strip():
        return False
    if not any(row[-1].strip() for _, row in longer):
        return False  # the rows merely end in a delimiter
    first = next(itertools.islice(io.StringIO(text, newline=""), longer[0][0] - 1, None))
    is_quoted = first.startswith('"')
    # A column may count the rows too, but not one that the model measures.
    is_measured = any(at == 0 and not request.wanted.is_label(n) for n, at in places.items())
    if names == [str(row + 1) for row in range(len(names))] and (is_quoted or is_measured):
        return True
    if delimiter == "," and not is_quoted:
        return False  # a decimal comma would also make every row longer
    request.note(
        "The header is one name short, so the first field of each row is taken as its name, "
        f"as R writes it: {header[0]} starts with {longer[0][1][1]!r}, not {names[0]!r}."
    )
    return True


def _body(
    rows: Iterator[Row], header: list[str], places: dict[str, int], delimiter: str, request: Request
) -> tuple[dict[str, list[str]], list[int]]:
    cells: dict[str, list[str]] = {name: [] for name in places}
    takers, lines = [(cells[name].append, at) for name, at in places.items()], []
    named = max(at for at, name in enumerate(header) if name.strip()) + 1

    def data_rows() -> Iterator[Row]:
        last: deque[Row] = deque()
        for line, row in rows:
            if "\n" in "".join(row) and any(
                cell.count(delimiter) >= named - 1 and "\n" in cell for cell in row
            ):
                raise DataError(f"A quote in line {line} is left open, and swallows the next rows.")
            last.append((line, row))
            if len(last) > MAX_FOOTNOTES:
                yield last.popleft()
        yield from without_footnotes(list(last), places, request, delimiter)

    width = 0
    for line, row in data_rows():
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


def _note_guess(cells: dict[str, list[str]], lines: list[int], request: Request) -> None:
    for name, column in cells.items():
        for line, cell in zip(lines, column, strict=True):
            if not cell.strip().isascii():
                message = f"The file is not UTF-8. Read as Windows-1252, {name} in line {line} is"
                request.note(f"{message} {cell!r}. If that is wrong, give --encoding.")
                return
