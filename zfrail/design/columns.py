"""A column as it was given, and one that sorts the rows into groups."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._arrays import Floats, Frozen, Ints, some
from ..errors import DataError
from ..formula.expressions import require_finite
from ..formula.tables import describe_rows
from ..formula.values import as_numbers


@dataclass(frozen=True)
class Column:
    """Values as the user gave them, with the name to use in messages."""

    name: str
    values: Any


@dataclass(frozen=True)
class Groups(Frozen):
    name: str
    codes: Ints
    labels: pd.Index

    def __len__(self) -> int:
        return len(self.labels)


def finite_numbers(given: Column, index: pd.Index, signed: bool = False) -> Floats:
    numbers = as_numbers(given.values, given.name, index) + 0.0  # a copy, without -0.0
    if numbers.ndim != 1:
        raise DataError(f"{given.name} must hold one value per row.")
    require_finite(numbers, given.name, index)
    if not signed and some(numbers < 0):
        raise DataError(
            f"{given.name} must not be negative, but is in "
            f"{describe_rows(index, numbers < 0, numbers)}. Correct or drop them."
        )
    return numbers
