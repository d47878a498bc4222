"""Evaluate the variables of a model's right side, its penalised and changing terms included."""

import inspect
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Flags
from ..effects.drift import Drift
from ..effects.ridge import learn_ridge
from ..effects.shrinkage import Shrinkage
from ..effects.spline import learn_spline
from ..errors import FormulaError
from ..formula.contrasts import Encoding
from ..formula.expressions import Evaluator, Memory
from ..formula.syntax import Call, Name, Node, match_arguments
from ..formula.terms import is_call, strata_columns
from ..formula.values import as_column, as_numbers, cross, encode, is_categorical, level_name
from .columns import Column
from .specification import PENALISED, Formula, changing_effect


class ModelEvaluator(Evaluator):
    """pspline() and ridge() give their columns, and tt() the variable that time multiplies."""

    def variable(self, node: Node) -> Any:
        if isinstance(node, Call) and node.function == "tt":
            return super().variable(changing_effect(node)[0])
        if not isinstance(node, Call) or node.function not in PENALISED:
            return super().variable(node)
        learn: Any = learn_ridge if node.function == "ridge" else learn_spline
        variables, options = _split_arguments(node, tuple(inspect.signature(learn).parameters))
        index, evaluate = self.table.index, super().variable
        parts = [as_numbers(evaluate(part), str(part), index) for part in variables]
        x = np.column_stack(parts) if node.function == "ridge" else parts[0]
        if node not in self.memory:
            values = {key: _plain(self.value(part)) for key, part in options.items()}
            self.memory[node] = learn(x, **values)
        with np.errstate(invalid="ignore"):
            return self.memory[node](x)

    def missing(self, node: Node, value: Any) -> Flags:
        if isinstance(node, Call) and node.function == "tt":
            node = changing_effect(node)[0]
        return super().missing(node, value)


def _plain(value: Any) -> Any:
    return value.item() if getattr(value, "ndim", None) == 0 else value


def _split_arguments(
    call: Call, parameters: tuple[str, ...]
) -> tuple[tuple[Node, ...], dict[str, Node]]:
    """Every unnamed argument of ridge() is a variable; only the first of pspline() is."""
    if call.function == "ridge":
        variables, options = (
            call.arguments,
            match_arguments(replace(call, arguments=()), parameters),
        )
    else:
        options = match_arguments(call, parameters)
        variables = (options.pop("x"),) if "x" in options else ()
    if not variables or "x" in options:
        raise FormulaError(f"{call} needs a column as its first argument.")
    return variables, options


def penalised_names(formula: Formula, memory: Memory) -> dict[Node, list[str]]:
    found: dict[Node, list[str]] = {}
    for node in formula.variables:
        if isinstance(node, Call) and node.function in PENALISED:
            basis: Any = memory[node]
            written = [*node.arguments, *(value for key, value in node.keywords if key == "x")]
            found[node] = basis.names(str(node), [str(part) for part in written])
    return found


def special_terms(
    encoding: Encoding, memory: Memory, columns: np.ndarray
) -> tuple[tuple[Shrinkage, ...], tuple[Drift, ...]]:
    shrunk, drifts = [], []
    for term, (label, span) in zip(encoding.terms, encoding.columns_of.items(), strict=True):
        if is_call(term[0], *PENALISED):
            basis: Any = memory[term[0]]
            shrunk.append(basis.term(label, span, columns[span.start : span.stop]))
        for node in term:
            if isinstance(node, Call) and node.function == "tt":
                drifts.append(Drift(label, span, *changing_effect(node)[1:]))
    return tuple(term for term in shrunk if term is not None), tuple(drifts)


def evaluate_right_side(
    formula: Formula, evaluator: Evaluator
) -> tuple[dict[str, Column], dict[Node, Any], dict[str, Flags]]:
    """The special columns by role, the terms' variables, and the rows where each is missing."""
    missing: dict[str, Flags] = {}

    def evaluate(node: Node) -> Any:
        if isinstance(node, Call) and node.function == "strata":
            parts = {str(part): evaluate(part) for part in strata_columns(node)}
            if not all(map(is_categorical, parts.values())):  # R then names the levels as in s=1
                parts = {name: _prefixed(name, values) for name, values in parts.items()}
            return pd.Categorical(cross(list(parts.values())))
        value = evaluator.variable(node)
        missing[str(node)] = evaluator.missing(node, value)
        return value

    def labels(nodes: list[Node]) -> Column:
        name = ", ".join(node.name if isinstance(node, Name) else str(node) for node in nodes)
        return Column(name, cross([as_column(evaluate(node), name) for node in nodes]))

    in_bars = [node for bar in formula.bars for node in (*bar.variables, *bar.factors)]
    variables = {node: evaluate(node) for node in dict.fromkeys([*formula.variables, *in_bars])}
    given = {}
    for role, node in (("cluster", formula.cluster), ("sandwich", formula.sandwich)):
        if node is not None:
            given[role] = labels([node])
    if formula.strata:
        given["strata"] = labels([part for call in formula.strata for part in strata_columns(call)])
    if formula.offsets:
        index = evaluator.table.index
        parts = [as_numbers(evaluate(node), str(node), index) for node in formula.offsets]
        given["offset"] = Column(" + ".join(map(str, formula.offsets)), np.sum(parts, axis=0))
    return given, variables, missing


def _prefixed(name: str, values: Any) -> Any:
    codes, labels = encode(values)
    return pd.Categorical.from_codes(codes, pd.Index([f"{name}={level_name(x)}" for x in labels]))
