"""Read and check the left side of a formula: the times, and how they ended."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._arrays import Flags
from .._options import choice
from ..errors import DataError, FormulaError, OptionError
from ..formula.expressions import Evaluator
from ..formula.syntax import Call, Constant, Node, match_arguments
from ..formula.tables import describe_rows
from .columns import Column, finite_numbers
from .status import evaluate_status, read_status

# The partial likelihood's methods for tied times.
TIES = ("efron", "breslow")


@dataclass(frozen=True)
class Response:
    start: Node | None
    time: Node
    status: Node | None


@dataclass(frozen=True)
class Coarse:
    """What a fit by the marginal likelihood needs beside the times and the status."""

    baseline: str

    def subset(self, rows: Flags) -> Self:
        return self


def read_response(node: Node) -> Response:
    if not isinstance(node, Call) or node.function != "Surv":
        raise FormulaError(
            f"The left side must be Surv(time, status) or Surv(start, stop, status), not {node}."
        )
    arguments = match_arguments(node, ("time", "time2", "event", "type"))
    if "time" not in arguments:
        raise FormulaError(f"{node} needs a column as its first argument.")
    time, kind = arguments.pop("time"), arguments.pop("type", None)
    counting = len(arguments) == 2
    if kind is not None and kind != Constant("counting" if counting else "right"):
        raise FormulaError(f"In {node}: only right-censored and start-stop data are supported.")
    if counting:
        return Response(time, arguments["time2"], arguments["event"])
    return Response(None, time, next(iter(arguments.values()), None))


def evaluate_response(
    response: Response, evaluator: Evaluator
) -> tuple[dict[str, Column], dict[str, Flags]]:
    """The response's columns by role, and the rows that each leaves unusable."""
    given, missing = {}, {}
    nodes = {"time": response.time, "start": response.start, "status": response.status}
    for role, node in nodes.items():
        if node is not None:
            read = (
                evaluate_status(node, evaluator) if role == "status" else evaluator.variable(node)
            )
            given[role] = Column(str(node), read)
            missing[str(node)] = evaluator.missing(node, given[role].values)
    given.setdefault("status", Column("status", np.ones(len(evaluator.table))))
    return given, missing


def response_fields(
    given: dict[str, Column], index: pd.Index, ties: str, baseline: str | None
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """A Design's fields for the response, from complete rows, and notes on how it was read."""
    if baseline is not None:
        raise OptionError("baseline= is not available for this response.")
    fields: dict[str, Any] = {"start": None, "ties": choice("ties", ties, TIES)}
    for role in ("time", "start"):
        if role in given:
            fields[role] = finite_numbers(given[role], index)
    if "start" in given and np.any(empty := fields["time"] <= fields["start"]):
        raise DataError(
            f"{given['time'].name} must be later than {given['start'].name}, but is not in "
            f"{describe_rows(index, empty)}. Correct or drop them."
        )
    fields["status"], notes = read_status(given["status"], given["time"].name, index)
    if not fields["status"].any():
        raise DataError(
            f"There are no events: {given['status'].name} marks every row as censored. "
            "A Cox model needs at least one event, coded 1 or TRUE."
        )
    return fields, notes
