"""What a function may need beyond its arguments' values."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from .syntax import Call, Node


@dataclass(frozen=True)
class Context:
    """Passed to a function that has the keyword-only parameter `context`."""

    call: Call
    subject: Node  # the first argument
    index: pd.Index
    note: Callable[[str], None]

    def rows_of(self, length: int) -> pd.Index:
        return self.index if length == len(self.index) else pd.RangeIndex(length)
