"""Evaluate parsed expressions on a table. Only the functions in `functions` can be called."""

import inspect
import math
import operator
from collections.abc import Callable
from functools import cache, reduce
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Flags
from .._options import suggestion
from ..errors import DataError, FormulaError, ZfrailError
from . import functions
from .syntax import Call, Constant, Name, Node, match_arguments, names_in
from .tables import column, describe_rows
from .values import as_column, as_numbers, is_categorical, is_date, is_missing

Memory = dict[Node, Callable[[Any], Any]]

CONSTANTS = {"T": True, "F": False, "pi": math.pi, "Inf": math.inf, "NA": math.nan}
_SPECIAL_TERMS = ("frailty", "strata", "offset", "cluster", "tt", "pspline", "ridge", "Surv")


@cache
def _parameters(function: Callable[..., Any]) -> tuple[str, ...]:
    return tuple(inspect.signature(function).parameters)


class Evaluator:
    """Evaluates expressions on one table.

    `memory` holds what functions such as ns() learnt from the fitted data. Pass it on to treat
    new data the same way.
    """

    def __init__(self, table: pd.DataFrame, memory: Memory | None = None) -> None:
        self.table, self.memory = table, dict(memory or {})
        self._columns: dict[str, Any] = {}

    def variable(self, node: Node) -> Any:
        """A value with one entry, or one row, per row of the table."""
        value = self.value(node)
        if np.ndim(value) == 0 or len(value) != len(self.table):
            raise FormulaError(f"{node} does not give one value per row of the data.")
        return value

    def missing(self, node: Node, value: Any) -> Flags:
        """Rows where the value is missing because the data are, not because of log(-1)."""
        absent = is_missing(value)
        if isinstance(node, Call) and absent.any() and not is_categorical(value):
            given = [is_missing(self.value(Name(name))) for name in names_in(node)]
            return absent & reduce(operator.or_, given, np.False_)
        return absent

    def value(self, node: Node) -> Any:
        if isinstance(node, Constant):
            return node.value
        if isinstance(node, Name):
            if node.name not in self._columns:
                if node.name in CONSTANTS and node.name not in self.table.columns:
                    return CONSTANTS[node.name]
                self._columns[node.name] = as_column(column(self.table, node.name), str(node))
            return self._columns[node.name]
        try:
            with np.errstate(all="ignore"):
                return self._call(node)
        except (TypeError, ValueError, AttributeError, OverflowError, IndexError) as error:
            if isinstance(error, ZfrailError) and str(error).endswith((".", "?")):
                raise
            raise FormulaError(f"Cannot compute {node}: {error}.") from None

    def numbers(self, node: Node) -> Any:
        return as_numbers(self.value(node), str(node), self.table.index)

    def _call(self, call: Call) -> Any:
        name = call.function.removeprefix("np.").removeprefix("numpy.")
        if name in functions.LEARNED:
            learn = functions.LEARNED[name]
            arguments = self._arguments(call, name, learn)
            if call not in self.memory:
                self.memory[call] = learn(**arguments)
            return self.memory[call](arguments["x"])
        if name in functions.GENERAL:
            return functions.GENERAL[name](**self._arguments(call, name, functions.GENERAL[name]))
        if name in functions.NUMERIC or name in ("c", "&", "|", "||", *functions.COMPARISONS):
            if call.keywords:
                raise FormulaError(f"{name}() takes no named arguments")
            return self._positional(name, call.arguments)
        if name.split(".")[0] in _SPECIAL_TERMS:
            raise FormulaError(f"{call} cannot be used inside another expression.")
        known = [*functions.NUMERIC, *functions.GENERAL, *functions.LEARNED, *_SPECIAL_TERMS]
        raise FormulaError(
            f"A formula cannot use {name}(); add its result to the data as a column."
            + suggestion(name, known)
        )

    def _arguments(self, call: Call, name: str, function: Callable[..., Any]) -> dict[str, Any]:
        numeric = name in functions.NEEDS_NUMBERS
        return {
            key: self.numbers(node) if key == "x" and numeric else self.value(node)
            for key, node in match_arguments(call, _parameters(function)).items()
        }

    def _positional(self, name: str, nodes: tuple[Node, ...]) -> Any:
        values = [self.value(node) for node in nodes]
        if name == "c":
            return functions.concatenate(*values)
        if name in functions.COMPARISONS:
            return functions.compare(name, *values)
        if name in ("&", "|", "||"):
            combine = operator.and_ if name == "&" else operator.or_
            return reduce(combine, map(functions.as_logical, values))
        if name == "-" and len(values) == 2 and all(map(is_date, values)):
            return (values[0] - values[1]) / np.timedelta64(1, "D")
        numbers = [
            as_numbers(value, str(node), self.table.index)
            for node, value in zip(nodes, values, strict=True)
        ]
        function: Any = functions.NUMERIC[name]
        if len(numbers) == 1 and name in ("+", "-"):
            return function(0.0, numbers[0])
        if function.nin == 2 and len(numbers) >= 2:
            return reduce(function, numbers)
        if len(numbers) != function.nin:
            raise FormulaError(f"{name}() takes {function.nin} argument{'s' * (function.nin > 1)}")
        return function(numbers[0])


def require_finite(values: np.ndarray, name: str, index: pd.Index) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        bad = ~finite.all(axis=1) if finite.ndim == 2 else ~finite
        advice = (
            "A logarithm needs positive values; add a constant, as in log(x + 1), or drop the rows."
            if "log" in name and "(" in name
            else "Correct or drop them."
        )
        raise DataError(f"{name} is infinite or undefined in {describe_rows(index, bad)}. {advice}")
