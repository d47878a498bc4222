"""Say what the value labels of SPSS, Stata and haven mean for a model that uses the codes."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..formula.syntax import Name
from .cells import spelling
from .request import Request
from .roles import Role

# Codes for "unknown" lie at either end, so a long list is cut in the middle.
_QUOTED_AT_EACH_END = 4


def note_labels(name: str, values: pd.Series, labels: Mapping[Any, str], request: Request) -> None:
    if not labels or values.dtype.kind not in "iuf":
        return
    roles, codes = request.wanted.roles_of(name), set(values.dropna().unique().tolist())
    labels = {_number(code): label for code, label in labels.items()}
    used = {code: labels[code] for code in sorted(codes & set(labels))}
    if not used:
        return
    if Role.STATUS in roles:
        request.note(_of_status(Name(name), codes, labels, used))
    if not roles & {Role.TERM, Role.TIME, Role.NUMBER}:
        return
    is_indicator = len(codes) == 2 and max(codes) - min(codes) == 1
    if len(codes) == 1 or (is_indicator and (len(used) == 2 or max(codes) == 1)):
        return  # factor() would give the same fit
    advice = "Where a code stands for no value, declare it missing in the file or empty its cells."
    if Role.TERM in roles and (len(used) > 2 or len(used) == len(codes)):
        advice = f"For categories write factor({Name(name)}). {advice}"
    request.note(
        f"{name} has value labels ({_quoted(used)}), but its codes enter the model as numbers. "
        + advice
    )


def _number(code: Any) -> Any:
    """A text column of digits is read as numbers, and has text for codes."""
    try:
        return float(code)
    except ValueError:
        return code


def _quoted(labels: dict[Any, str]) -> str:
    pairs = [f"{spelling(code)} = {label!r}" for code, label in labels.items()]
    if len(pairs) > 2 * _QUOTED_AT_EACH_END:
        pairs[_QUOTED_AT_EACH_END:-_QUOTED_AT_EACH_END] = ["..."]
    return ", ".join(pairs)


def _of_status(name: Name, codes: set[Any], labels: dict[Any, str], used: dict[Any, str]) -> str:
    if not (codes <= {0, 1} or codes <= {1, 2}):
        return f"The codes of {name} are labelled {_quoted(used)}."
    event, other = (2, 1) if 2 in codes else (1, 0)

    def told(code: int) -> str:
        return f"{code} = {labels[code]!r}" if code in labels else str(code)

    return (
        f"In {name}, {told(event)} is taken as the event, and {told(other)} as censored. "
        f"If it is the other way round, write {name} == {other}."
    )
