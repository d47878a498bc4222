"""Build a Design from a formula and a table, or from arrays."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Flags, Floats, some
from .._options import check_width
from ..effects.frailty import Frailty
from ..errors import DataError, DataWarning, warn
from ..formula.cells import label_notes
from ..formula.contrasts import distinct_names, learn_encoding
from ..formula.expressions import require_finite
from ..formula.syntax import Name, Node, parse_expression
from ..formula.tables import is_table, snapshot, to_pandas
from ..formula.values import as_column, as_numbers, is_missing
from .checked import Design, Source
from .columns import Column
from .entry_times import LATE_ENTRY, enters_late
from .evaluation import ModelEvaluator, evaluate_right_side, penalised_names, special_terms
from .identifiability import check_identifiable
from .levels import random_terms, slope_notes, with_options
from .response import evaluate_response
from .rows import Options, checked_fields, usable_rows
from .specification import read_formula


def from_formula(text: str, data: Any, weights: Any, options: Options) -> Design:
    table = snapshot(to_pandas(data))
    formula, evaluator = read_formula(text, table), ModelEvaluator(table)
    given, variables, missing = evaluate_right_side(formula, evaluator)
    response, lacking = evaluate_response(formula.response, evaluator)
    given |= response
    if isinstance(weights, str):
        node = column_or_expression(weights, table)
        given["weights"] = Column(str(node), evaluator.variable(node))
    elif weights is not None:
        given["weights"] = Column("weights", aligned(weights, "weights", table.index))
    notes = _warned(
        [*table.attrs.get("zfrail_notes", ())], [*evaluator.notes, *slope_notes(formula.bars)]
    )

    kept, dropped = usable_rows(missing | lacking, given.get("weights"), table.index)
    index = table.index
    if kept is not None:
        index, given = index[kept], _keep(given, kept)
        variables = {node: value[kept] for node, value in variables.items()}
    fixed = {node: variables[node] for node in formula.variables}
    names = penalised_names(formula, evaluator.memory)
    encoding = learn_encoding(formula.terms, fixed, index, names)
    columns = encoding.columns(fixed, index)
    shrunk, drifts = special_terms(encoding, evaluator.memory, columns)
    random, levels = random_terms(formula.bars, variables, index)
    design = Design(
        columns=columns,
        names=encoding.names,
        terms=encoding.columns_of,
        given_index=table.index,
        kept=kept,
        source=Source(table, formula, encoding, evaluator.memory, levels),
        random=with_options(random, options.theta, options.kinship),
        shrunk=shrunk,
        drifts=drifts,
        **checked_fields(given, formula.frailty, index, notes + dropped, options),
    )
    check_identifiable(design)
    return _with_group_notes(_with_drifts_learnt(design))


def _with_drifts_learnt(design: Design) -> Design:
    if not design.drifts or design.coarse is not None:
        return design
    weights = None if design.weights is None else design.weights[design.status]
    times = design.time[design.status]
    return replace(design, drifts=tuple(drift.learnt(times, weights) for drift in design.drifts))


def _warned(told: list[str], new: list[str]) -> tuple[str, ...]:
    for note in new:
        warn(note, DataWarning)
    return tuple(dict.fromkeys([*told, *new]))


def _with_group_notes(design: Design) -> Design:
    single = [
        f"Every level of {term.name} has one row, so its variance is barely identified: it rests "
        "on the proportional-hazards assumption alone."
        for term in design.random
        if len(term.labels) == design.n and term.kinship is None and term.fixed is None
    ]
    notes = _warned([], single)
    if design.start is not None and design.groupings:
        finest = max(design.groupings, key=len)
        notes += (LATE_ENTRY,) * enters_late(design.start, design.time, finest.codes)
    return replace(design, notes=design.notes + notes) if notes else design


def column_or_expression(text: str, table: pd.DataFrame) -> Node:
    return Name(text) if text in table.columns else parse_expression(text)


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
            names = [f"x{at}" for at in range(shape[1])]
            if type(array) is np.ndarray and array.dtype.kind in "fiu":
                return np.array(array.T, float, order="C"), names
            parts = list((np.asarray(array) if isinstance(array, np.matrix) else array).T)
    if len(shape) != 2 or shape[0] != rows:
        raise DataError(f"X must have shape ({rows:,}, covariates), not {shape}.")
    check_width(rows, len(names))
    columns = np.empty((len(names), rows))
    for row, name, part in zip(columns, names, parts, strict=True):
        row[:] = as_numbers(as_column(part, name), name)
    return columns, names


def from_arrays(
    covariates: Any,
    arrays: dict[str, Any],
    frailty: Frailty | None,
    ties: str,
    baseline: str | None = None,
    cov_type: str | None = None,
) -> Design:
    """Arrays are matched by position, so pandas objects among them must agree on the order."""
    options = Options(ties, baseline, cov_type)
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
    finite = not some(~np.isfinite(columns))
    if not finite:
        missing |= {name: np.isnan(row) for name, row in zip(names, columns, strict=True)}
    labels = (given[role] for role in ("cluster", "strata") if role in given)
    notes = _warned([], [note for one in labels for note in label_notes(one.name, one.values)])
    kept, dropped = usable_rows(missing, given.get("weights"), index)
    used = index
    if kept is not None:
        used, given, columns = index[kept], _keep(given, kept), columns[:, kept]
    if not finite:
        for name, row in zip(names, columns, strict=True):
            require_finite(row, name, used)
    distinct = distinct_names(names)
    design = Design(
        columns=columns,
        names=distinct,
        terms={name: range(at, at + 1) for at, name in enumerate(distinct)},
        given_index=index,
        kept=kept,
        **checked_fields(given, frailty, used, notes + dropped, options),
    )
    return _with_group_notes(design)


def _common_index(arrays: dict[str, Any], rows: int) -> pd.Index:
    indexed = [
        (role, values.index)
        for role, values in arrays.items()
        if isinstance(values, (pd.Series, pd.DataFrame)) and len(values) == rows
    ]
    if not indexed:
        return pd.RangeIndex.from_range(range(rows))
    first_role, first = indexed[0]
    for role, index in indexed[1:]:
        if not index.equals(first) and index.isin(first).all():
            raise DataError(
                f"{role} and {first_role} list the same rows in different orders. "
                "Sort them alike, or pass plain arrays to match them by position."
            )
    return first
