"""Read new rows the way the fitted ones were read."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Flags, Floats, Ints
from .._text import plural
from ..errors import DataError, DataWarning, OptionError, warn
from ..formula.expressions import require_finite
from ..formula.syntax import names_in
from ..formula.tables import describe_rows, is_table, to_pandas
from ..formula.values import as_numbers, is_missing, match_labels
from .build import aligned, covariate_matrix
from .checked import Design, Source
from .columns import Column
from .evaluation import ModelEvaluator, evaluate_right_side


@dataclass(frozen=True)
class NewRows:
    """Rows with a missing value are not `complete`, and hold placeholders."""

    index: pd.Index
    complete: Flags
    columns: Floats
    offset: Floats | None
    strata: Ints | None
    cluster: Ints | None  # -1 for a cluster that the fit never saw
    # For each multilevel term: the rows' levels, with -1 for one to average over, and their slopes.
    levels: tuple[tuple[Ints, Floats], ...] = ()


def read_new_rows(design: Design, data: Any, arrays: dict[str, Any], clustered: bool) -> NewRows:
    """`arrays` has the cluster, strata and offset for a fit from arrays."""
    levels: tuple[tuple[Ints, Floats], ...] = ()
    if design.source is None:
        index, columns, given = _from_arrays(design, data, arrays, clustered)
    elif any(values is not None for values in arrays.values()):
        raise OptionError("For a fit from a formula, put cluster, strata and offset in newdata.")
    else:
        index, columns, given, levels = _from_table(design.source, to_pandas(data), clustered)
    complete = ~is_missing(columns.T)
    for term, (codes, slopes) in zip(design.random, levels, strict=True):
        complete &= ~is_missing(slopes.T)
        if clustered and np.any(codes < 0):
            warn(
                f"{term.name} has a level that the fit never saw in "
                f"{describe_rows(index, codes < 0)}. Their predictions average over its effects.",
                DataWarning,
            )
    offset = strata = cluster = None
    if design.offset is not None:
        offset = as_numbers(given["offset"].values, given["offset"].name, index)
        complete &= ~np.isnan(offset)
        offset = np.where(complete, offset, 0)
        require_finite(offset, given["offset"].name, index)
    if design.strata is not None:
        labels = given["strata"].values
        strata = match_labels(labels, design.strata.labels)
        complete &= ~is_missing(labels)
        if np.any(unseen := (strata < 0) & complete):
            rows = describe_rows(index, unseen, np.asarray(labels, object))
            raise DataError(f"{design.strata.name} has a stratum that the fit never saw in {rows}.")
    if clustered and design.cluster is not None:
        cluster = match_labels(given["cluster"].values, design.cluster.labels)
        if np.any(cluster < 0):
            rows = describe_rows(index, cluster < 0, np.asarray(given["cluster"].values, object))
            warn(
                f"{design.cluster.name} is a cluster that the fit never saw in {rows}. "
                "They get the marginal prediction.",
                DataWarning,
            )
    if not complete.all():
        rows = describe_rows(index, ~complete)
        warn(f"Values are missing in {rows}, so their predictions are NaN.", DataWarning)
    levels = tuple((codes, np.where(complete, slopes, 0)) for codes, slopes in levels)
    return NewRows(index, complete, np.where(complete, columns, 0), offset, strata, cluster, levels)


def _from_table(
    source: Source, table: pd.DataFrame, clustered: bool
) -> tuple[pd.Index, Floats, dict[str, Column], tuple[tuple[Ints, Floats], ...]]:
    formula = replace(source.formula, sandwich=None)
    if not clustered:
        bars = tuple(replace(bar, factors=()) for bar in formula.bars)
        formula = replace(formula, cluster=None, bars=bars)
    for group in (formula.cluster, *(factor for bar in formula.bars for factor in bar.factors)):
        if group is not None and not set(names_in(group)) <= set(table.columns):
            raise DataError(
                f"newdata has no column {group}. Add it to predict for known clusters, "
                "or pass marginal=True to average over the frailty."
            )
    evaluator = ModelEvaluator(table, source.memory)
    given, variables, _ = evaluate_right_side(formula, evaluator)
    needed = [*formula.variables, *(node for bar in formula.bars for node in bar.variables)]
    known = np.ones(len(table), bool)
    for node in needed:
        known &= ~evaluator.missing(node, variables[node])
    values, index = {node: variables[node][known] for node in needed}, table.index[known]

    def padded(columns: Floats) -> Floats:
        whole = np.full((len(columns), len(table)), np.nan)
        whole[:, known] = columns
        return whole

    levels = tuple(
        (
            coding.codes(variables) if clustered else np.full(len(table), -1),
            padded(coding.slope_columns(values, index)),
        )
        for coding in source.levels
    )
    columns = source.encoding.columns({node: values[node] for node in formula.variables}, index)
    return table.index, padded(columns), given, levels


def _from_arrays(
    design: Design, covariates: Any, arrays: dict[str, Any], clustered: bool
) -> tuple[pd.Index, Floats, dict[str, Column]]:
    needed = {
        "offset": design.offset is not None,
        "strata": design.strata is not None,
        "cluster": design.cluster is not None,
    }
    for role, values in arrays.items():
        if values is None and needed[role] and (clustered or role != "cluster"):
            hint = ", or marginal=True" * (role == "cluster")
            raise OptionError(f"The fit has {role}, so pass {role}= for the new rows{hint}.")
        if values is not None and not needed[role]:
            raise OptionError(f"The fit has no {role}, so {role}= has no meaning.")
    if is_table(covariates):
        covariates = to_pandas(covariates)
        if set(design.names) <= set(covariates.columns):
            covariates = covariates[list(design.names)]
        elif design.names != tuple(f"x{at}" for at in range(len(design.names))):
            raise DataError(f"newdata must have the columns {', '.join(design.names)}.")
    elif np.ndim(covariates) == 0:
        raise DataError("newdata must be a table or a matrix with one row per subject.")
    index = getattr(covariates, "index", None)
    index = index if isinstance(index, pd.Index) else pd.RangeIndex(len(covariates))
    columns, _ = covariate_matrix(covariates, len(index))
    if len(columns) != len(design.names):
        raise DataError(
            f"newdata has {plural(len(columns), 'column')}, but the fit has {len(design.names)}."
        )
    require_finite(np.where(np.isnan(columns), 0, columns).T, "newdata", index)
    given = {
        role: Column(role, aligned(values, role, index))
        for role, values in arrays.items()
        if values is not None
    }
    return index, columns, given
