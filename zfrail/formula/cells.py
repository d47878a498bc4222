"""Find text cells that are probably not the labels that they would be taken for."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Flags
from .._text import plural
from ..errors import DataError
from .spellings import equal_as_numbers
from .syntax import Constant, Name, Node
from .tables import describe_rows
from .values import encode, is_labels, is_missing, is_text, level_name, looks_numeric

# Each of these can also be a real label: - for negative, NA for North America.
_DOUBTFUL = frozenset({"", "?", "??", "-", "--", "–", "—", ".", "NA", "N/A", "n/a", "NaN", "nan"})
_NUMBER = re.compile(r"\s*[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?\s*")
_LIMIT = re.compile(
    r"\s*(?:[<>≤≥].+|B[LQ][LQD]|BLO[DQ]|BDL|[LU]?LO[DQ]|N\.?D\.?|not detected|undetect\w+)\s*",
    re.IGNORECASE,
)
# A number with a sign, separator or unit, as in $1,200 or 7,5 kg; or a date or time of day.
_MEASURE = re.compile(
    r"[-+−<>≤≥~=$€£('\s]*\d[\d.,'’\s]*[^\d]{0,10}|\d+([-/.:])\w+\1\d+.*|\d+:\d\d|\w+ \d+, \d{4}"
)
# Categories that are written as numbers are seldom more than this.
_FEW_CODES = 10


def labels_of(value: Any) -> np.ndarray:
    """The values that occur, in no fixed order."""
    distinct = np.asarray(pd.unique(value), object)
    return distinct[~pd.isna(distinct)]


def count_labels(value: Any, most: int = 10) -> str:
    """For example '"alive" (30 rows), "dead" (1 row)'."""
    codes, labels = encode(value)
    counts = np.bincount(codes[codes >= 0], minlength=len(labels))[:most].tolist()
    names = [Constant(x) if isinstance(x, str) else level_name(x) for x in labels[:most]]
    shown = [f"{name} ({plural(rows, 'row')})" for name, rows in zip(names, counts, strict=True)]
    return ", ".join(shown) + f" and {len(labels) - most:,} more" * (len(labels) > most)


def label_notes(name: str, values: Any, term: Any = None, meant: Collection[Any] = ()) -> list[str]:
    """Warnings about a column of labels.

    `term` is the value that is made from the column, if not the column itself. Labels that its
    expression names are `meant`.
    """
    if not is_labels(values):
        return []
    labels, term = labels_of(values).tolist(), values if term is None else term
    marks = [x for x in labels if isinstance(x, str) and x.strip() in _DOUBTFUL and x not in meant]
    notes = _mark_notes(name, values, marks, term)
    return notes + _spelling_notes(name, labels) if is_labels(term) else notes


def _mark_notes(name: str, values: Any, marks: list[str], term: Any) -> list[str]:
    if not marks or not (rows := _holding(values, marks) & ~is_missing(term)).any():
        return []
    listed = ", ".join(str(Constant(mark)) for mark in marks)
    return [
        f"{name} holds {count_labels(values[rows])}, taken as a value like any other. If that "
        f"means missing, empty the cells or write factor({name}, exclude = c({listed}, NA))."
    ]


def _spelling_notes(name: str, labels: list[Any]) -> list[str]:
    alike = equal_as_numbers(labels)
    if not alike:
        return []
    shown = "; ".join(" and ".join(map(repr, group[:4])) for group in alike[:3])
    return [
        f"{name} has labels that are equal as numbers: {shown}{'; ...' * (len(alike) > 3)}. "
        "They are kept apart. If they mean the same, spell them alike."
    ]


def _holding(values: Any, labels: list[Any]) -> Flags:
    return pd.Series(values, dtype=object).isin(labels).to_numpy()


def refuse_limits(node: Node, values: Any, index: pd.Index, least_numbers: int = 0) -> None:
    """Refuse measurements of which some lie beyond a limit of detection, as <0.5 does."""
    labels = list(map(str, labels_of(values)))
    limits = list(filter(_LIMIT.fullmatch, labels))
    if not limits or sum(1 for label in labels if _NUMBER.fullmatch(label)) < least_numbers:
        return
    rows = describe_rows(index, _holding(values, limits), np.asarray(values, object))
    test = f"{node} %in% c({', '.join(str(Constant(limit)) for limit in limits[:_FEW_CODES])})"
    raise DataError(
        f"{node} has a limit of detection in place of a number in {rows}. Choose a number for "
        f"them, as in as.numeric(ifelse({test}, NUMBER, {node})); or compare them with the rest, "
        f"as in I({test}). If these are categories, write factor({node})."
    )


def _are_bands(labels: list[str]) -> bool:
    """As <1, 1, 2-5, >5 are; or a count whose top is open, as in 0, 1, 2, >2."""
    others = [label.strip() for label in labels if not _NUMBER.fullmatch(label)]
    if any(re.match(r"\d.*\d", label) for label in others):
        return True
    numbers = sorted(label.strip() for label in labels if _NUMBER.fullmatch(label))
    counts = [[str(k) for k in range(first, first + len(numbers))] for first in (0, 1)]
    signs = {label[:1] for label in others}
    return numbers in counts and (signs.isdisjoint("<≤") or not signs.isdisjoint(">≥"))


def refuse_disguised_numbers(node: Name, values: Any, index: pd.Index) -> None:
    """Refuse a column that is about to become a factor, though it holds measurements."""
    labels = labels_of(values)
    printed = list(map(str, labels))
    if not _are_bands(printed):
        # Declared categories get the benefit of the doubt.
        refuse_limits(node, values, index, least_numbers=2 if is_text(values) else 3)
    if not is_text(values):
        return
    numeric = looks_numeric(labels)
    if numeric.any():
        stray = ~_holding(values, list(labels[numeric])) & ~is_missing(values)
        if stray.any() and (numeric.sum() > _FEW_CODES or stray.mean() <= 0.2):
            raise DataError(
                f"{node} is numeric except for text in {describe_rows(index, stray, values)}. "
                f"Correct them or leave them empty; if these are categories, write factor({node})."
            )
    if numeric.sum() > _FEW_CODES:
        raise DataError(
            f"{node} holds numbers stored as text, as when a dropped row has a word or a unit "
            f"there. Write as.numeric({node}), or factor({node}) if they are categories."
        )
    measures = list(filter(_MEASURE.fullmatch, printed))
    if len(measures) > max(_FEW_CODES, len(labels) / 2):
        raise DataError(
            f"{node} holds numbers or dates written as text, such as {min(measures)!r}. Make "
            f"them plain numbers, or write factor({node}) if they are categories."
        )
