"""A data frame from an RDS or RData file."""

import numpy as np
import pandas as pd

from ..errors import DataError
from ..formula.syntax import Call, Constant, Name, Node, parse_sides
from .r_objects import RObject, saved_objects
from .request import Request
from .roles import TERM_OPERATORS, Role, mentions_dates
from .typed import Stored, stored_table

# R picks one of these units by itself when it subtracts moments.
_IN_A_DAY = {"secs": 86_400, "mins": 1_440, "hours": 24}


def read_r(content: bytes, request: Request) -> tuple[pd.DataFrame, str]:
    """The table, and the formula with any matrix or Surv column spelt out in its parts."""
    frame, wanted = _frame(content, request), request.wanted
    stored, vectors = Stored(), frame.items
    spelt: dict[Node, Node] = {}
    days = []
    for name, at in wanted.locate(frame.attribute("names")).items():
        vector, roles = vectors[at], wanted.roles_of(name)
        shape, values = vector.attribute("dim"), vector.column()
        if values is not None and vector.inherits("Surv") and roles == {Role.TIME}:
            spelt[Name(name)] = _response(name, _parts(values, shape), vector, stored)
        elif values is not None and np.prod(shape[1:]) == 1:
            stored.columns[name] = _in_days(name, values, vector, request)
            stored.labels[name] = vector.value_labels()
            days += [name] * vector.inherits("Date")
        elif values is not None and _is_covariate_matrix(name, vector, request):
            parts = _parts(values, shape)
            names = [f"{name}{x}" for x in vector.dimension_names(1) or range(1, len(parts) + 1)]
            _add(stored, dict(zip(names, parts, strict=True)))
            spelt[Name(name)] = Call("(", (Call("+", tuple(map(Name, names))),))
        elif name not in wanted.roles:
            request.note(f"The dot leaves out {name}, which holds more than one value a row.")
        elif wanted.everything and roles == {Role.CATEGORY}:
            stored.columns[name] = pd.Series(0.0, _row_numbers(frame))
        else:
            raise DataError(
                f"{name} holds more than one value a row. A Surv column can be the formula's left "
                "side, and a matrix a term by itself; save anything else as plain columns."
            )
    table = stored_table(stored, request)
    if mentions_dates(wanted.formula) or any(dtype.kind == "M" for dtype in table.dtypes):
        for name in days:  # else they stay counts of days, which R too lets serve as numbers
            table[name] = pd.to_datetime(table[name].where(np.isfinite(table[name])), unit="D")
    if not spelt:
        return table, wanted.formula
    left, right = (_replaced(side, spelt) for side in parse_sides(wanted.formula))
    return table, f"{left} ~ {right}"


def _row_numbers(frame: RObject) -> pd.RangeIndex:
    """R stores the row names 1 to n as (NA, -n)."""
    names = frame.attribute("row.names")
    return pd.RangeIndex(
        abs(int(names[1])) if len(names) == 2 and pd.isna(names[0]) else len(names)
    )


def _frame(content: bytes, request: Request) -> RObject:
    objects = saved_objects(content, request.options.encoding)
    frames = {name: found for name, found in objects.items() if found.inherits("data.frame")}
    wanted = request.wanted
    scores = {name: wanted.best_header([x.attribute("names")])[0] for name, x in frames.items()}
    return frames[wanted.best_table(scores, request.options.sheet, "data frame")]


def _is_covariate_matrix(name: str, vector: RObject, request: Request) -> bool:
    is_matrix = len(vector.attribute("dim")) == 2 and not vector.inherits("Surv")
    return is_matrix and request.wanted.roles_of(name) == {Role.TERM}


def _parts(values: pd.Series, shape: list[int]) -> list[pd.Series]:
    rows = shape[0]
    return [values[at * rows : (at + 1) * rows].reset_index(drop=True) for at in range(shape[1])]


def _add(stored: Stored, parts: dict[str, pd.Series]) -> None:
    if taken := parts.keys() & stored.columns.keys():
        raise DataError(f"{min(taken)} names both a column and a part of one. Rename the column.")
    stored.columns |= parts


def _in_days(name: str, values: pd.Series, vector: RObject, request: Request) -> pd.Series:
    unit = "".join(vector.attribute("units")) if vector.inherits("difftime") else ""
    if unit not in _IN_A_DAY:
        return values
    request.note(f"{name} is a difftime in {unit}, and is read as days.")
    return values / _IN_A_DAY[unit]


def _response(name: str, parts: list[pd.Series], vector: RObject, stored: Stored) -> Call:
    kind, titles = "".join(vector.attribute("type")), vector.dimension_names(1)
    if kind == "interval":
        # The status is 0 if censored on the right, 1 if exact, 2 on the left, 3 on both sides.
        first, second, status = parts
        known = status.notna()
        right = first.where(known & (status != 0)).mask(status == 3, second)
        kind, titles = "interval2", ["left", "right"]
        parts = [first.where(known & (status != 2)), right]
    elif kind not in ("right", "counting", "left"):
        raise DataError(f"{name} has several kinds of event. Write Surv() from plain columns.")
    names = [f"{name}.{title}" for title in titles]
    _add(stored, dict(zip(names, parts, strict=True)))
    typed = (("type", Constant(kind)),) * (kind in ("left", "interval2"))
    return Call("Surv", tuple(map(Name, names)), typed)


def _replaced(node: Node, spelt: dict[Node, Node]) -> Node:
    if isinstance(node, Call) and node.function in TERM_OPERATORS | {"|", "||"}:
        return Call(node.function, tuple(_replaced(part, spelt) for part in node.arguments))
    return spelt.get(node, node)
