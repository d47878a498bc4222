"""Read and check the left side of a formula: the times, and how they ended."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._arrays import Flags, Floats, Frozen, some
from .._options import choice
from ..errors import DataError, FormulaError
from ..formula.expressions import Evaluator
from ..formula.syntax import Call, Constant, Node, match_arguments
from ..formula.tables import describe_rows
from ..formula.values import as_numbers
from .columns import Column, finite_numbers
from .status import evaluate_status, read_status

# The partial likelihood's methods for tied times.
TIES = ("efron", "breslow")
BASELINES = ("weibull", "spline")
# Ends that differ by less than this share are equal, as 0.1 + 0.2 and 0.3 are.
_ROUNDING = 1e-12
# Each type of Surv(), and how it is written.
_FORMS = {
    "right": "Surv(time, status)",
    "counting": "Surv(start, stop, status)",
    "left": 'Surv(time, status, type = "left")',
    "interval2": 'Surv(left, right, type = "interval2")',
}


@dataclass(frozen=True)
class Response:
    """With type "interval2", `time` is the left end and `right` the right one."""

    start: Node | None
    time: Node
    status: Node | None
    right: Node | None = None
    left_censored: bool = False


@dataclass(frozen=True)
class Coarse(Frozen):
    """What a fit by the marginal likelihood needs beside the times and the status.

    A design's time is the right end of an event's interval. `left`, if the data give it, is the
    last time at which each row was known not to have failed.
    """

    baseline: str  # "free", or one of BASELINES
    left: Floats | None = None

    def subset(self, rows: Flags) -> Self:
        return self if self.left is None else replace(self, left=self.left[rows])


def read_response(node: Node) -> Response:
    forms = ", ".join(list(_FORMS.values())[:-1]) + f" or {_FORMS['interval2']}"
    if not isinstance(node, Call) or node.function != "Surv":
        raise FormulaError(f"The left side must be {forms}, not {node}.")
    arguments = match_arguments(node, ("time", "time2", "event", "type"))
    if "time" not in arguments:
        raise FormulaError(f"{node} needs a column as its first argument.")
    time, given = arguments.pop("time"), arguments.pop("type", None)
    counting, second = len(arguments) == 2, next(iter(arguments.values()), None)
    kind = "counting" if counting else "right"
    if given is not None:
        kind = str(given.value) if isinstance(given, Constant) else ""
    if kind not in _FORMS:
        raise FormulaError(f"In {node}: that type is not supported. Write {forms}.")
    if counting != (kind == "counting") or (second is None and kind != "right"):
        entry = " Entry times are not supported with it." * (counting and kind != "right")
        raise FormulaError(f"In {node}: this type is written {_FORMS[kind]}.{entry}")
    if counting:
        return Response(time, arguments["time2"], arguments["event"])
    if kind == "interval2":
        return Response(None, time, None, right=second)
    return Response(None, time, second, left_censored=kind == "left")


def evaluate_response(
    response: Response, evaluator: Evaluator
) -> tuple[dict[str, Column], dict[str, Flags]]:
    """The response's columns by role, and the rows that each leaves unusable."""
    if response.right is not None:
        left = _open_ended(response.time, -np.inf, evaluator)
        return {"left": left, "right": _open_ended(response.right, np.inf, evaluator)}, {}
    given, missing = {}, {}
    status = "exact" if response.left_censored else "status"
    nodes = {"time": response.time, "start": response.start, status: response.status}
    for role, node in nodes.items():
        if node is not None:
            read = evaluate_status(node, evaluator) if role == status else evaluator.variable(node)
            given[role] = Column(str(node), read)
            missing[str(node)] = evaluator.missing(node, given[role].values)
    given.setdefault(status, Column("status", np.ones(len(evaluator.table))))
    return given, missing


def _open_ended(node: Node, infinity: float, evaluator: Evaluator) -> Column:
    """A missing end of an interval is infinite, and is no reason to drop the row."""
    values = evaluator.variable(node)
    if values.ndim != 1:
        raise DataError(f"{node} must hold one value per row.")
    if np.all(missing := evaluator.missing(node, values)):  # an empty column has any type
        return Column(str(node), np.full(len(missing), infinity))
    numbers = as_numbers(values, str(node), evaluator.table.index)
    return Column(str(node), np.where(missing, infinity, numbers))


def response_fields(
    given: dict[str, Column], index: pd.Index, ties: str, baseline: str | None
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """A Design's fields for the response, from complete rows, and notes on how it was read."""
    ties = choice("ties", ties, (*TIES, "grouped"))
    # A fit reports its baseline as "free", so that name may be handed back.
    if baseline is not None and (ties, str(baseline)) != ("grouped", "free"):
        baseline = choice("baseline", baseline, BASELINES)
    read = (
        _intervals if "right" in given else _left_censored if "exact" in given else _right_censored
    )
    fields, notes = read(given, index)
    left = fields.pop("left", None)
    if ties == "grouped" or baseline is not None or left is not None:
        fields["coarse"] = Coarse(baseline or ("free" if ties == "grouped" else "spline"), left)
    return {"start": None, "ties": ties} | fields, notes


def _right_censored(
    given: dict[str, Column], index: pd.Index
) -> tuple[dict[str, Any], tuple[str, ...]]:
    fields: dict[str, Any] = {
        role: finite_numbers(given[role], index) for role in ("time", "start") if role in given
    }
    if "start" in given and np.any(empty := fields["time"] <= fields["start"]):
        raise DataError(
            f"{given['time'].name} must be later than {given['start'].name}, but is not in "
            f"{describe_rows(index, empty)}. Correct or drop them."
        )
    fields["status"], notes = read_status(given["status"], index)
    if not some(fields["status"]):
        raise DataError(
            f"There are no events: {given['status'].name} marks every row as censored. "
            "A Cox model needs at least one event, coded 1 or TRUE."
        )
    return fields, notes


def _left_censored(
    given: dict[str, Column], index: pd.Index
) -> tuple[dict[str, Any], tuple[str, ...]]:
    time = finite_numbers(given["time"], index)
    exact, notes = read_status(given["exact"], index)
    if not exact.any():
        raise DataError(
            f"{given['exact'].name} marks every row as left-censored, so nothing shows how early "
            "the events were. An exact time is coded 1 or TRUE."
        )
    return {"time": time, "status": np.ones(len(time), bool), "left": time * exact}, notes


def _intervals(given: dict[str, Column], index: pd.Index) -> tuple[dict[str, Any], tuple[str, ...]]:
    first, last = given["left"], given["right"]
    no_left, failed = first.values == -np.inf, last.values != np.inf
    if np.any(unknown := no_left & ~failed):
        raise DataError(
            f"Both {first.name} and {last.name} are missing in {describe_rows(index, unknown)}, "
            "so nothing is known of their times. Correct or drop them."
        )
    left = finite_numbers(Column(first.name, np.where(no_left, 0, first.values)), index)
    time = finite_numbers(Column(last.name, np.where(failed, last.values, left)), index)
    if np.any(backwards := left > time * (1 + _ROUNDING)):
        raise DataError(
            f"{first.name} must not be above {last.name}, but is in "
            f"{describe_rows(index, backwards)}. The second column is the interval's right end, "
            "and is missing for a row that never failed. Correct or drop them."
        )
    if not failed.any():
        raise DataError(
            f"There are no events: {last.name} is missing in every row, which marks it as "
            "censored. A Cox model needs at least one event."
        )
    return {"time": time, "status": failed, "left": np.minimum(left, time)}, ()
