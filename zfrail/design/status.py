"""Read which rows are events."""

import numpy as np
import pandas as pd

from .._arrays import Flags
from ..errors import DataError
from ..formula.tables import describe_rows
from ..formula.values import encode, is_categorical, is_logical, is_missing, level_name
from .columns import Column


def read_status(given: Column, time_name: str, index: pd.Index) -> tuple[Flags, tuple[str, ...]]:
    """Which rows are events, and a note if the coding is 1 and 2."""
    values = given.values
    if is_logical(values) and not is_missing(values).any():
        return values.to_numpy(bool, copy=True), ()
    if isinstance(values, pd.Categorical) and values.categories.dtype.kind in "biuf":
        values = np.asarray(values)
    if not is_categorical(values) and values.ndim == 1 and values.dtype.kind in "biuf":
        ones = values == 1
        if (ones | (values == 0)).all():
            return ones, ()
        if np.all(ones | (values == 2)):
            return ~ones, (f"{given.name} holds only 1 and 2, so 2 is taken as the event.",)
    codes, labels = encode(values.ravel())
    example = 1 if 1 in labels or not len(labels) else labels[0]
    example = f'"{example}"' if isinstance(example, str) else level_name(example)
    odd = np.append(~labels.isin([0, 1]), True)[codes][: len(index)]
    raise DataError(
        f"{given.name} must be 0/1, 1/2 or true/false, but holds "
        f"{', '.join(map(level_name, labels[:6]))}{', ...' * (len(labels) > 6)}; see "
        f"{describe_rows(index, odd)}. Say which value is the event, as in "
        f"Surv({time_name}, {given.name} == {example})."
    )
