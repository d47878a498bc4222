"""Comparisons and logic, with R's missing values."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..errors import FormulaError
from .cells import count_labels, labels_of
from .dates import as_dates
from .syntax import Call, Constant, Node
from .values import (
    as_numbers,
    as_vector,
    encode,
    is_date,
    is_labels,
    is_logical,
    is_missing,
    level_name,
    match_labels,
    printed,
)

COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq, "!=": operator.ne, "<": operator.lt, ">": operator.gt,
    "<=": operator.le, ">=": operator.ge,
}  # fmt: skip
EQUALITIES = ("==", "!=", "%in%")
_TRUTH = {"true": "TRUE", "t": "TRUE", "false": "FALSE", "f": "FALSE"}


def logical(truth: Any, missing: Any = False) -> Any:
    if np.ndim(truth) == 0:
        return bool(truth)
    return pd.arrays.BooleanArray(np.array(truth, bool), np.zeros(len(truth), bool) | missing)


def as_logical(x: Any) -> Any:
    numbers = as_numbers(x, "A condition")
    return logical(numbers != 0, np.isnan(numbers))


def to_logical(x: Any) -> Any:
    """R's as.logical, which also reads text."""
    if not is_labels(x):
        return as_logical(x)
    words = printed(x, _truth)
    return logical(words == "TRUE", (words != "TRUE") & (words != "FALSE"))


def _truth(label: Any) -> str:
    return _TRUTH.get(level_name(label).lower(), level_name(label))


def _holds_truth(value: Any) -> bool:
    if isinstance(value, pd.Categorical):
        return value.categories.inferred_type == "boolean"
    return isinstance(value, bool) or is_logical(value)


def _spelling(left: Any, right: Any) -> Callable[[Any], str]:
    """Beside a logical, "True" is TRUE: that is how Python and many files spell it."""
    return _truth if _holds_truth(left) or _holds_truth(right) else level_name


def compare(symbol: str, left: Any, right: Any) -> Any:
    if is_date(left) or is_date(right):
        left, right = as_dates(left), as_dates(right)
    missing = is_missing(left) | is_missing(right)
    if is_labels(left) or is_labels(right):
        if symbol in EQUALITIES:
            spell = _spelling(left, right)
            left, right = printed(left, spell), printed(right, spell)
        else:
            left, right = _ranks(symbol, left, right)
    elif not is_date(left):
        left, right = as_numbers(left, "A comparison"), as_numbers(right, "A comparison")
    return logical(COMPARISONS[symbol](left, right), missing)


def _ranks(symbol: str, *sides: Any) -> list[Any]:
    scales = [s.categories for s in sides if isinstance(s, pd.Categorical) and s.ordered]
    if not scales:
        raise FormulaError(f"{symbol} needs numbers or ordered categories, not text")
    ranks = [match_labels(as_vector(side), scales[0]) for side in sides]
    if any(np.any((rank < 0) & ~is_missing(s)) for rank, s in zip(ranks, sides, strict=True)):
        raise FormulaError(f"the levels are {', '.join(map(level_name, scales[0]))}")
    return ranks


def is_in(x: Any, table: Any) -> Any:
    x, table = as_vector(x), as_vector(table)
    if is_date(x):
        table = as_dates(table)
    elif (is_labels(x) or is_labels(table)) and _spelling(x, table) is _truth:
        x, table = (np.where(is_missing(s), None, printed(s, _truth)) for s in (x, table))
    found = match_labels(x, encode(table)[1]) >= 0
    return logical(found | (is_missing(x) & is_missing(table).any()))


def _squeezed(label: str) -> str:
    return "".join(label.split()).casefold()


def near_miss_note(call: Call, left: Any, right: Any) -> str | None:
    """A warning if the text that a column is compared with is spelt otherwise in the column."""
    (subject, _), values, named = call.arguments[:2], left, right
    if isinstance(left, str):
        subject, values, named = call.arguments[1], right, left
    short = isinstance(named, str) or (call.function == "%in%" and is_labels(named))
    if not short or np.ndim(values) != 1 or is_date(values):
        return None
    spell = _spelling(values, named)
    wanted = [spell(label) for label in labels_of(as_vector(named))]
    labels = labels_of(values)
    keys, exact = set(map(_squeezed, wanted)), set(wanted)
    near = [x for x in labels if spell(x) not in exact and _squeezed(spell(x)) in keys]
    if near:
        rows = pd.Series(values, dtype=object).isin(near).to_numpy()
        return (
            f"In {call}, there is no match for {count_labels(values[rows])}, though only case or "
            f"spaces differ. To match them, write {_lenient(call, subject, wanted, near)}."
        )
    if len(labels) and exact.isdisjoint(map(spell, labels)):
        return f"In {call}, no row matches: {subject} holds {count_labels(values)}."
    return None


def _lenient(call: Call, subject: Node, wanted: list[str], near: list[Any]) -> Call:
    spellings = dict.fromkeys(str(label).strip().lower() for label in (*wanted, *near))
    constants = tuple(map(Constant, spellings))
    tidied = Call("tolower", (Call("trimws", (subject,)),))
    if len(constants) == 1 and call.function != "%in%":
        return Call(call.function, (tidied, *constants))
    test = Call("%in%", (tidied, Call("c", constants)))
    return Call("!", (Call("(", (test,)),)) if call.function == "!=" else test
