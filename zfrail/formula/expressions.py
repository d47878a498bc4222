"""Evaluate parsed expressions on a table. Only the functions in `functions` can be called."""

import inspect
import math
import operator
from collections.abc import Callable
from functools import cache, reduce
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Flags, some
from .._options import suggestion
from ..errors import DataError, FormulaError, ZfrailError
from . import cells, comparisons, dates, functions, summaries
from .context import Context
from .syntax import (
    Call,
    Constant,
    Name,
    Node,
    is_row_count,
    match_arguments,
    match_keywords,
    operands,
    repeated_constant,
    walk,
)
from .tables import column_values, describe_rows
from .terms import is_call, without_parentheses
from .values import (
    as_column,
    as_numbers,
    as_vector,
    is_categorical,
    is_date,
    is_labels,
    is_missing,
    is_plain_numbers,
)

Memory = dict[Node, Callable[..., Any]]

CONSTANTS = {"T": True, "F": False, "pi": math.pi, "Inf": math.inf, "NA": math.nan, "NULL": None}
_SPECIAL_TERMS = ("frailty", "strata", "offset", "cluster", "tt", "pspline", "ridge", "Surv")


@cache
def _signature(function: Callable[..., Any]) -> tuple[tuple[str, ...], bool]:
    """The parameters, with "..." for any number of arguments, and whether it wants a Context."""
    parameters = inspect.signature(function).parameters
    names = ("..." if p.kind is p.VAR_POSITIONAL else name for name, p in parameters.items())
    return tuple(name for name in names if name != "context"), "context" in parameters


class Evaluator:
    """Evaluates expressions on one table.

    `memory` holds what functions such as ns() learnt from the fitted data. Pass it on to treat
    new data the same way. `notes` gathers what the user should be warned of; the caller warns.
    `near_misses` holds those of the notes that concern a comparison, under the comparison.
    """

    def __init__(self, table: pd.DataFrame, memory: Memory | None = None) -> None:
        self.table, self.memory = table, dict(memory or {})
        self.notes: list[str] = []
        self.near_misses: dict[Node, str] = {}
        self._columns: dict[str, Any] = {}

    def variable(self, node: Node) -> Any:
        """A value with one entry, or one row, per row of the table."""
        value = self.value(node)
        if isinstance(node, Name) and is_plain_numbers(value):
            return value
        if np.ndim(value) == 0 or len(value) != len(self.table):
            count = f": it has {len(value):,} for {len(self.table):,}" if np.ndim(value) else ""
            raise FormulaError(f"{node} does not give one value per row of the data{count}.")
        self._note_labels(node, value)
        return value

    def missing(self, node: Node, value: Any) -> Flags:
        """Rows where the value is missing because the data are, not because of log(-1)."""
        absent = is_missing(value)
        if isinstance(node, Call) and absent.any() and not is_categorical(value):
            return absent & self._gaps(node)
        return absent

    def _gaps(self, node: Node) -> Any:
        if isinstance(node, Name):
            return is_missing(self.value(node))
        inner = operands(node)
        gaps = reduce(operator.or_, map(self._gaps, inner), np.False_)
        if is_call(node, *functions.LEAVE_GAPS):
            return gaps | (is_missing(self.value(node)) & ~is_missing(self.value(inner[0])))
        return gaps

    def value(self, node: Node) -> Any:
        if isinstance(node, Constant):
            return node.value
        if isinstance(node, Name):
            if node.name not in self._columns:
                if node.name in CONSTANTS and node.name not in self.table.columns:
                    return CONSTANTS[node.name]
                values = column_values(self.table, node.name)
                self._columns[node.name] = as_column(values, str(node))
            return self._columns[node.name]
        try:
            with np.errstate(all="ignore"):
                return self._call(node)
        except (TypeError, ValueError, AttributeError, OverflowError, IndexError) as error:
            if isinstance(error, ZfrailError) and str(error).endswith((".", "?")):
                raise
            raise FormulaError(f"Cannot compute {node}: {error}.") from None

    def numbers(self, node: Node) -> Any:
        return self._as_numbers(node, self.value(node))

    def _as_numbers(self, node: Node, value: Any, or_dates: bool = False) -> Any:
        if or_dates and is_date(value):
            return value
        if is_labels(value) and np.ndim(value) and len(value) == len(self.table):
            cells.refuse_limits(node, value, self.table.index, least_numbers=1)
        return as_numbers(value, str(node), self.table.index)

    def _note(self, note: str | None) -> None:
        if note is not None and note not in self.notes:
            self.notes.append(note)

    def _note_labels(self, node: Node, value: Any) -> None:
        parts = list(dict.fromkeys(walk(node)))
        meant = [part.value for part in parts if isinstance(part, Constant)]
        for part in parts:
            if isinstance(part, Name):
                for note in cells.label_notes(
                    str(part), self._columns.get(part.name), value, meant
                ):
                    self._note(note)

    def _call(self, call: Call) -> Any:
        name = call.function.removeprefix("np.").removeprefix("numpy.")
        if is_row_count(call):
            return float(len(self.table))
        if constant := repeated_constant(call):
            return as_vector(constant.value)[np.zeros(len(self.table), int)]
        if name in functions.LEARNED:
            learn = functions.LEARNED[name]
            positional, named = self._arguments(call, name, learn)
            if call not in self.memory:
                self.memory[call] = learn(*positional, **named)
            return self.memory[call](*(positional or [named["x"]]))
        if name in functions.GENERAL:
            positional, named = self._arguments(call, name, functions.GENERAL[name])
            if name == "%in%":
                self._note_near_miss(call, named["x"], named["table"])
            return functions.GENERAL[name](*positional, **named)
        if name in functions.NUMERIC or name in comparisons.COMPARISONS:
            if call.keywords:
                raise FormulaError(f"{name}() takes no named arguments")
            return self._operate(name, call)
        if name.split(".")[0] in _SPECIAL_TERMS:
            raise FormulaError(f"{call} cannot be used inside another expression.")
        known = [*functions.NUMERIC, *functions.GENERAL, *functions.LEARNED, *_SPECIAL_TERMS]
        raise FormulaError(
            f"A formula cannot use {name}(); add its result to the data as a column."
            + suggestion(name, known)
        )

    def _arguments(
        self, call: Call, name: str, function: Callable[..., Any]
    ) -> tuple[list[Any], dict[str, Any]]:
        """Only a function that takes any number of arguments gets some by position."""
        parameters, wants_context = _signature(function)
        if "..." in parameters:
            nodes = match_keywords(call, tuple(p for p in parameters if p != "..."))
            unnamed = [nodes.pop("x"), *call.arguments] if "x" in nodes else [*call.arguments]
        else:
            nodes, unnamed = match_arguments(call, parameters), []

        def evaluate(key: str, node: Node) -> Any:
            if key == "fun":
                return node
            if key == "x" and name in functions.NEEDS_NUMBERS:
                return self._as_numbers(node, self.value(node), name in summaries.LOCATIONS)
            return self.value(node)

        positional = [evaluate("x", node) for node in unnamed]
        named = {key: evaluate(key, node) for key, node in nodes.items()}
        if wants_context:
            subject = nodes.get("x") or next(iter(call.arguments), call)
            named["context"] = Context(call, subject, self.table.index, self._note)
        return positional, named

    def _note_near_miss(self, call: Call, left: Any, right: Any) -> None:
        if call not in self.near_misses and (note := comparisons.near_miss_note(call, left, right)):
            self._note(self.near_misses.setdefault(call, note))

    def _operate(self, name: str, call: Call) -> Any:
        nodes = call.arguments
        values = [self.value(node) for node in nodes]
        if name in comparisons.COMPARISONS:
            result = comparisons.compare(name, *values)
            if name in comparisons.EQUALITIES:
                self._note_near_miss(call, *values)
            return result
        additive = name in ("+", "-") and len(nodes) > 1
        if sum(map(is_date, values)) == 1:
            # In R, ifelse() turns dates into days since 1970, and arithmetic may rely on that.
            values = [
                dates.days(v) if is_date(v) and is_call(without_parentheses(n), "ifelse") else v
                for n, v in zip(nodes, values, strict=True)
            ]
        numbers = [self._as_numbers(n, v, additive) for n, v in zip(nodes, values, strict=True)]
        function: Any = functions.NUMERIC[name]
        if len(numbers) == 1 and name in ("+", "-"):
            return function(0.0, numbers[0])
        if function.nin == 2 and len(numbers) >= 2:
            if name == "-" and not any(map(is_date, numbers)):
                self._note(dates.packed_dates_note(nodes[:2], *numbers[:2]))

            def step(left: Any, right: Any) -> Any:
                if is_date(left) or is_date(right):
                    return dates.date_arithmetic(name, left, right)
                return function(left, right)

            return reduce(step, numbers)
        if len(numbers) != function.nin:
            raise FormulaError(f"{name}() takes {function.nin} argument{'s' * (function.nin > 1)}")
        return function(numbers[0])


def require_finite(values: np.ndarray, name: str, index: pd.Index) -> None:
    finite = np.isfinite(values)
    if some(~finite):
        bad = ~finite.all(axis=1) if finite.ndim == 2 else ~finite
        advice = (
            "A logarithm needs positive values; add a constant, as in log(x + 1), or drop the rows."
            if "log" in name and "(" in name
            else "Correct or drop them."
        )
        raise DataError(f"{name} is infinite or undefined in {describe_rows(index, bad)}. {advice}")
