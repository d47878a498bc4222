"""Labels that differ as text and are equal as numbers, such as 007 and 7."""

import re
from decimal import Decimal
from typing import Any

import pandas as pd

from ..errors import DataWarning, warn

_DECIMAL = re.compile(r"\s*[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,4})?\s*", re.ASCII)


def _exact_number(label: Any) -> Decimal | None:
    """Exact, so that identifiers too long for a double stay unequal."""
    text = str(label)
    return Decimal(text.strip()) if _DECIMAL.fullmatch(text) else None


def equal_as_numbers(labels: Any) -> list[list[Any]]:
    """The groups of labels that spell one number, such as 007 and 7."""
    # Two plain whole numbers are never equal, so most columns of identifiers end here.
    unusual = [x for x in labels if not (isinstance(x, str) and x.isdecimal() and x[0] != "0")]
    numbers = set(map(_exact_number, unusual)) - {None}
    if not numbers or not any(isinstance(label, str) for label in labels):
        return []
    plain = {str(int(n)) for n in numbers if n and n == n.to_integral() and n.adjusted() < 100}
    candidates = {*unusual, *plain}
    spellings: dict[Decimal | None, list[Any]] = {}
    for label in labels:
        if label in candidates:
            spellings.setdefault(_exact_number(label), []).append(label)
    return [group for number, group in spellings.items() if number is not None and len(group) > 1]


def warn_of_lost_spelling(numbers: pd.Index, labels: pd.Index) -> None:
    given = set(map(_exact_number, numbers))
    for group in equal_as_numbers(labels):
        if _exact_number(group[0]) in given:
            warn(
                f"The labels {' and '.join(map(repr, group))} are different groups, which a number "
                "cannot tell apart; it matches only its plain spelling. Give the column as text.",
                DataWarning,
            )
            return
