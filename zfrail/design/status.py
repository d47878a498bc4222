"""Read which rows are events."""

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Flags, Floats, some
from ..errors import DataError, DataWarning, warn
from ..formula.cells import count_labels
from ..formula.expressions import Evaluator
from ..formula.syntax import Name, Node, walk
from ..formula.tables import describe_rows
from ..formula.values import encode, is_categorical, is_logical, is_missing
from .columns import Column, Groups

# A value in no more than this share of the rows may be a slip, so the message says where it is.
_RARE = 0.05


def _events(values: Any) -> tuple[Flags, bool] | None:
    """Which rows are events, and whether the coding is 1 and 2; None for any other coding."""
    if is_logical(values) and not is_missing(values).any():
        return values.to_numpy(bool, copy=True), False
    if isinstance(values, pd.Categorical) and values.categories.dtype.kind in "biuf":
        values = np.asarray(values)
    if not is_categorical(values) and values.ndim == 1 and values.dtype.kind in "biuf":
        ones = values == 1
        if not some(values != ones):
            return ones, False
        if np.all(ones | (values == 2)):
            return ~ones, True
    return None


def read_status(given: Column, index: pd.Index) -> tuple[Flags, tuple[str, ...]]:
    """Which rows are events, and a note if the coding is 1 and 2."""
    if (found := _events(given.values)) is not None:
        events, shifted = found
        return events, (f"{given.name} holds only 1 and 2, so 2 is taken as the event.",) * shifted
    if given.values.ndim != 1:
        raise DataError(f"{given.name} must hold one value per row.")
    codes, labels = encode(given.values)
    rare = (np.bincount(codes + 1)[codes + 1] <= _RARE * len(codes)) & (len(labels) > 2)
    where = f" The rarest are in {describe_rows(index, rare, given.values)}." if rare.any() else ""
    value = '"VALUE"' if any(isinstance(label, str) for label in labels) else "VALUE"
    raise DataError(
        f"{given.name} must be 0/1, 1/2 or true/false, but holds {count_labels(given.values)}."
        f"{where} Put {given.name} == {value} in its place, as in "
        f"Surv(..., {given.name} == {value}), where VALUE is the one that marks an event."
    )


def evaluate_status(node: Node, evaluator: Evaluator) -> Any:
    """The status. A note on a comparison within it goes on to say what the events then are."""
    values = evaluator.variable(node)
    doubted = [part for part in dict.fromkeys(walk(node)) if part in evaluator.near_misses]
    if not doubted:
        return values
    known = ~is_missing(values)
    if (found := _events(values[known])) is None:
        return values
    for comparison in doubted:
        note = evaluator.near_misses[comparison]
        columns = [evaluator.value(part) for part in walk(comparison) if isinstance(part, Name)]
        if note in evaluator.notes and columns and np.ndim(columns[0]):
            counted = count_labels(columns[0][known][found[0]]) or "none"
            at = evaluator.notes.index(note)
            evaluator.notes[at] = f"{note} Values now counted as events: {counted}."
    return values


def matched_set_notes(time: Floats, status: Flags, strata: Groups | None) -> tuple[str, ...]:
    """With one time for all rows, the model is conditional logistic regression."""
    if strata is None or time.min() < time.max():
        return ()
    several = int(np.sum(np.bincount(strata.codes[status]) > 1))
    if not several:
        return ()
    note = (
        f"All rows have the same time, as in conditional logistic regression, and {several:,} of "
        f"the {len(strata):,} sets of {strata.name} have several cases. They are handled as ties, "
        'so the estimates are those of clogit with method = "efron" or "breslow". They differ '
        "from its default, the exact method, and lie nearer to zero."
    )
    warn(note, DataWarning)
    return (note,)
