"""Text that stands for a missing value."""

import re
from typing import Any

import numpy as np
import pandas as pd

# A spreadsheet's error, in any language, or one of the missing codes of Stata and SAS.
_MARK = re.compile(
    r"#[¡¿]?[A-ZÀ-ÞА-Я][A-ZÀ-ÞА-Я/0.]*[!?]|#(?:N/[ABD]|NV|GETTING_DATA)|Err:\d{3}|\.[a-zA-Z_]"
)
_FIRST_CHARACTERS = frozenset("#E. ")
_PLAIN_NUMBER = re.compile(r"-?(?:0|[1-9]\d{0,14})(?:\.\d+)?(?:[eE][-+]?\d+)?", re.ASCII)


def is_missing_mark(label: Any) -> bool:
    """Whether the label can mean nothing but missing, as #VALUE! and .a do."""
    if not isinstance(label, str):
        return type(label).__name__ == "StataMissingValue"
    return label[:1] in _FIRST_CHARACTERS and _MARK.fullmatch(label.strip()) is not None


def without_marked_levels(factor: pd.Categorical) -> pd.Categorical:
    if factor.categories.dtype.kind != "O":
        return factor
    marks = list(filter(is_missing_mark, factor.categories.tolist()))
    return factor.remove_categories(marks) if marks else factor


def without_marks(cells: np.ndarray) -> np.ndarray:
    """The cells with None for each mark; the same array if there is none.

    If only the marks kept a column of numbers as text, it gets its numbers back, unless they are
    spelt like identifiers.
    """
    if not any(map(is_missing_mark, pd.unique(cells))):
        return cells
    codes, distinct = pd.factorize(cells)
    labels = [None if is_missing_mark(label) else label for label in distinct]
    present = [label for label in labels if label is not None]
    plain = all(isinstance(label, str) and _PLAIN_NUMBER.fullmatch(label) for label in present)
    if plain and len(set(map(float, present))) == len(present):
        labels = [label and float(label) for label in labels]
    return np.array([*labels, None], object)[codes]
