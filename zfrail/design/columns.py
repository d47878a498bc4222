"""A column as it was given, and one that sorts the rows into groups."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._arrays import Frozen, Ints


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
