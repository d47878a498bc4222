"""Tell the notes below a table, and the units below its header, from its rows."""

from .cells import MISSING, is_value
from .headers import tidy
from .request import Request

Row = tuple[int, list[str]]  # its number in the file, and its cells
# So many last rows are examined. The first of them serves as the example of a row of data.
MAX_FOOTNOTES = 50


def without_footnotes(
    rows: list[Row], places: dict[str, int], request: Request, joint: str = " "
) -> list[Row]:
    """`rows` are the table's last that are not blank. None that the model could use is skipped."""
    end = len(rows)
    gaps = [at for at in range(1, end) if rows[at][0] > rows[at - 1][0] + 1]
    # Where blank rows are everywhere, they set nothing apart.
    apart = gaps[0] if gaps and 2 * len(gaps) < end else end
    while end > 1 and _is_note(rows[end - 1][1], rows[0][1], places, end > apart):
        end -= 1
    if end < len(rows):
        (first, cells), last = rows[end], rows[-1][0]
        text = tidy(joint.join(filter(None, cells)))
        which = f"row {first} as a footnote"
        if last > first:
            which = f"rows {first} to {last} as footnotes, starting with"
        request.note(f"Skipped {which}: {text[:80] + '...' * (len(text) > 80)!r}.")
    return rows[:end]


def starts_with_units(rows: list[Row], places: dict[str, int], request: Request) -> bool:
    """Whether the first row has no number or date for the model, and a word above one."""
    if len(rows) < 2:
        return False
    (line, first), (_, second) = rows[:2]
    cells = {at: tidy(first[at]) for at in places.values() if at < min(len(first), len(second))}
    units = [
        cell for at, cell in cells.items() if cell not in MISSING and is_value(tidy(second[at]))
    ]
    if not units or any(map(is_value, cells.values())):
        return False
    request.note(f"Skipped row {line}, which has {units[0]!r} and no numbers, as a row of units.")
    return True


def _is_note(row: list[str], example: list[str], places: dict[str, int], apart: bool) -> bool:
    cells = list(map(tidy, row))
    filled = [at for at, cell in enumerate(cells) if cell not in MISSING]
    if not filled or is_value(text := cells[filled[0]]):
        return False
    has_values = any(is_value(cells[at]) for at in places.values() if at < len(cells))
    among_numbers = filled[0] < len(example) and is_value(tidy(example[filled[0]]))
    if len(row) != len(example):  # a note, or a row that is cut short
        return not has_values or among_numbers or ":" in text or text.count(" ") > 1
    if has_values:
        return False
    starts_a_sentence = " " in text and (len(filled) == 1 or filled[0] == 0)
    return apart or among_numbers or starts_a_sentence
