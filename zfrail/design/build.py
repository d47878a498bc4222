"""Build a Design from a formula and a table, or from arrays."""

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Flags, Floats
from .._options import check_width, choice
from ..errors import DataError
from ..formula.contrasts import distinct_names, learn_encoding
from ..formula.expressions import Evaluator, require_finite
from ..formula.syntax import Call, Name, Node, parse_expression
from ..formula.tables import is_table, snapshot, to_pandas
from ..formula.values import (
    as_column,
    as_numbers,
    cross,
    encode,
    is_categorical,
    is_missing,
    level_name,
)
from .checked import TIES, Design, Source, checked_fields, usable_rows
from .columns import Column
from .frailty import Frailty
from .specification import Formula, read_formula


def from_formula(text: str, data: Any, ties: str, weights: Any) -> Design:
    table = snapshot(to_pandas(data))
    formula, evaluator = read_formula(text, table), Evaluator(table)
    given, variables, missing = evaluate_right_side(formula, evaluator)
    nodes = {"time": formula.time, "start": formula.start, "status": formula.status}
    if isinstance(weights, str):
        nodes["weights"] = column_or_expression(weights, table)
    elif weights is not None:
        given["weights"] = Column("weights", aligned(weights, "weights", table.index))
    for role, node in nodes.items():
        if node is not None:
            given[role] = Column(str(node), evaluator.variable(node))
            if role != "weights":
                missing[str(node)] = evaluator.missing(node, given[role].values)
    given.setdefault("status", Column("status", np.ones(len(table))))

    kept, notes = usable_rows(missing, given.get("weights"), table.index)
    index = table.index
    if kept is not None:
        index, given = index[kept], _keep(given, kept)
        variables = {node: value[kept] for node, value in variables.items()}
    encoding = learn_encoding(formula.terms, variables, index)
    return Design(
        columns=encoding.columns(variables, index),
        names=encoding.names,
        terms=encoding.columns_of,
        ties=choice("ties", ties, TIES),
        given_index=table.index,
        kept=kept,
        source=Source(table, formula, encoding, evaluator.memory),
        **checked_fields(given, formula.frailty, index, notes),
    )


def column_or_expression(text: str, table: pd.DataFrame) -> Node:
    return Name(text) if text in table.columns else parse_expression(text)


def evaluate_right_side(
    formula: Formula, evaluator: Evaluator
) -> tuple[dict[str, Column], dict[Node, Any], dict[str, Flags]]:
    """The special columns by role, the terms' variables, and the rows where each is missing."""
    missing: dict[str, Flags] = {}

    def evaluate(node: Node) -> Any:
        if isinstance(node, Call) and node.function == "strata":
            parts = {str(part): evaluate(part) for part in node.arguments}
            if not all(map(is_categorical, parts.values())):  # R then names the levels as in s=1
                parts = {name: _prefixed(name, values) for name, values in parts.items()}
            return pd.Categorical(cross(list(parts.values())))
        value = evaluator.variable(node)
        missing[str(node)] = evaluator.missing(node, value)
        return value

    def labels(nodes: list[Node]) -> Column:
        name = ", ".join(node.name if isinstance(node, Name) else str(node) for node in nodes)
        return Column(name, cross([as_column(evaluate(node), name) for node in nodes]))

    variables = {node: evaluate(node) for node in formula.variables}
    given = {}
    if formula.cluster is not None:
        given["cluster"] = labels([formula.cluster])
    if formula.strata:
        given["strata"] = labels([part for call in formula.strata for part in call.arguments])
    if formula.offsets:
        index = evaluator.table.index
        parts = [as_numbers(evaluate(node), str(node), index) for node in formula.offsets]
        given["offset"] = Column(" + ".join(map(str, formula.offsets)), np.sum(parts, axis=0))
    return given, variables, missing


def _prefixed(name: str, values: Any) -> Any:
    codes, labels = encode(values)
    return pd.Categorical.from_codes(codes, pd.Index([f"{name}={level_name(x)}" for x in labels]))


def aligned(values: Any, name: str, index: pd.Index) -> Any:
    """One value per row, by position. A Series with the same labels in another order is sorted."""
    if isinstance(values, pd.Series) and len(values) == len(index):
        own = values.index
        if not own.equals(index) and own.is_unique and index.is_unique and own.isin(index).all():
            values = values.reindex(index)
    column = as_column(values, name)
    if len(column) != len(index):
        raise DataError(f"{name} has {len(column):,} values for {len(index):,} rows.")
    return column


def _keep(given: dict[str, Column], kept: Flags) -> dict[str, Column]:
    return {role: Column(column.name, column.values[kept]) for role, column in given.items()}


def covariate_matrix(covariates: Any, rows: int) -> tuple[Floats, list[str]]:
    """A copy of X as (columns, rows), and the columns' names."""
    if covariates is None:
        return np.empty((0, rows)), []
    if isinstance(covariates, pd.Series):
        covariates = covariates.to_frame("x0" if covariates.name is None else covariates.name)
    if is_table(covariates):
        table = to_pandas(covariates)
        names, parts = list(table.columns), [part for _, part in table.items()]
        shape: tuple[int, ...] = table.shape
    else:
        try:
            array = np.asanyarray(covariates)
        except ValueError:
            raise DataError("The rows of X differ in length.") from None
        array = array[:, None] if array.ndim == 1 else array
        shape = array.shape
        if len(shape) == 2 and shape[0] == rows:
            check_width(rows, shape[1])
            parts = list((np.asarray(array) if isinstance(array, np.matrix) else array).T)
            names = [f"x{at}" for at in range(shape[1])]
    if len(shape) != 2 or shape[0] != rows:
        raise DataError(f"X must have shape ({rows:,}, covariates), not {shape}.")
    check_width(rows, len(names))
    columns = np.empty((len(names), rows))
    for row, name, part in zip(columns, names, parts, strict=True):
        row[:] = as_numbers(as_column(part, name), name)
    return columns, names


def from_arrays(
    covariates: Any, arrays: dict[str, Any], frailty: Frailty | None, ties: str
) -> Design:
    """Arrays are matched by position, so pandas objects among them must agree on the order."""
    given = {
        role: Column(role, as_column(values, role))
        for role, values in arrays.items()
        if values is not None or role in ("time", "status")
    }
    index = _common_index({"X": covariates, **arrays}, len(given["time"].values))
    for role, column in given.items():
        if len(column.values) != len(index):
            raise DataError(f"{role} has {len(column.values):,} values for {len(index):,} times.")
    columns, names = covariate_matrix(covariates, len(index))
    missing = {
        role: is_missing(column.values)
        for role, column in given.items()
        if role != "weights" and column.values.dtype.kind not in "iu"
    }
    finite = bool(np.isfinite(columns).all())
    if not finite:
        missing |= {name: np.isnan(row) for name, row in zip(names, columns, strict=True)}
    kept, notes = usable_rows(missing, given.get("weights"), index)
    used = index
    if kept is not None:
        used, given, columns = index[kept], _keep(given, kept), columns[:, kept]
    if not finite:
        for name, row in zip(names, columns, strict=True):
            require_finite(row, name, used)
    distinct = distinct_names(names)
    return Design(
        columns=columns,
        names=distinct,
        terms={name: range(at, at + 1) for at, name in enumerate(distinct)},
        ties=choice("ties", ties, TIES),
        given_index=index,
        kept=kept,
        **checked_fields(given, frailty, used, notes),
    )


def _common_index(arrays: dict[str, Any], rows: int) -> pd.Index:
    indexed = [
        (role, values.index)
        for role, values in arrays.items()
        if isinstance(values, pd.Series | pd.DataFrame) and len(values) == rows
    ]
    if not indexed:
        return pd.RangeIndex(rows)
    first_role, first = indexed[0]
    for role, index in indexed[1:]:
        if not index.equals(first) and index.isin(first).all():
            raise DataError(
                f"{role} and {first_role} list the same rows in different orders. "
                "Sort them alike, or pass plain arrays to match them by position."
            )
    return first
