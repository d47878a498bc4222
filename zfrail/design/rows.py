"""Choose the rows to use, and check what they hold beside the covariates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Flags, some
from .._options import MAX_EXACT_CLUSTERS, MAX_ROWS
from ..effects.frailty import Frailty
from ..errors import DataError, DataWarning, LimitError, OptionError, warn
from ..formula.values import as_numbers, encode
from .columns import Column, Groups, finite_numbers
from .response import response_fields
from .status import matched_set_notes


@dataclass(frozen=True)
class Options:
    """The options of `coxph` that the design keeps."""

    ties: str = "efron"
    baseline: str | None = None
    cov_type: str | None = None
    theta: Any = None
    kinship: Any = None


def usable_rows(
    missing: dict[str, Flags], weights: Column | None, index: pd.Index
) -> tuple[Flags | None, tuple[str, ...]]:
    """The rows to keep, or None for all, and a note on those dropped."""
    if not 0 < len(index) <= MAX_ROWS:
        error = LimitError if len(index) else DataError
        raise error(f"The data have {len(index):,} rows; 1 to {MAX_ROWS:,} are needed.")
    causes = {f"missing {name}": rows for name, rows in missing.items() if some(rows)}
    if weights is not None:
        numbers = as_numbers(weights.values, weights.name, index)
        unusable = {"missing weight": np.isnan(numbers), "zero weight": numbers == 0}
        causes |= {cause: rows for cause, rows in unusable.items() if rows.any()}
    if not causes:
        return None, ()
    dropped = np.any(list(causes.values()), axis=0)
    detail = "; ".join(f"{cause}: {rows.sum():,}" for cause, rows in causes.items())
    if dropped.all():
        raise DataError(f"No complete row is left ({detail}).")
    note = f"Dropped {dropped.sum():,} of {len(index):,} rows ({detail})."
    warn(note, DataWarning)
    return ~dropped, (note,)


def checked_fields(
    given: dict[str, Column],
    frailty: Frailty | None,
    index: pd.Index,
    notes: tuple[str, ...],
    options: Options,
) -> dict[str, Any]:
    """The fields of a Design other than its covariates, from complete rows."""
    fields, coding = response_fields(given, index, options.ties, options.baseline)
    for role in ("offset", "weights"):
        signed = role == "offset"
        fields[role] = finite_numbers(given[role], index, signed) if role in given else None
    if "weights" in given and not 1e-30 < fields["weights"].max() < 1e30:
        raise DataError("The weights are too far from 1 to compute with. Rescale them.")
    for role in ("cluster", "strata", "sandwich"):
        column = given.get(role)
        fields[role] = None if column is None else Groups(column.name, *encode(column.values))
    if fields["start"] is None and fields.get("coarse") is None:
        notes += matched_set_notes(fields["time"], fields["status"], fields["strata"])
    if frailty is not None:
        notes += _check_clusters(fields["cluster"], frailty)
    return fields | {"frailty": frailty, "cov_type": options.cov_type, "notes": notes + coding}


def _check_clusters(cluster: Groups, frailty: Frailty) -> tuple[str, ...]:
    if len(cluster) < 2:
        raise DataError(
            f"{cluster.name} has only one cluster, and a frailty needs at least two. "
            "Without the frailty term this is an ordinary Cox model, which is supported."
        )
    if frailty.sparse is False and len(cluster) > MAX_EXACT_CLUSTERS:
        raise LimitError(
            f"sparse=False inverts a matrix of clusters by clusters and is limited to "
            f"{MAX_EXACT_CLUSTERS:,} clusters; {cluster.name} has {len(cluster):,}. "
            "Leave sparse unset: the estimates at a given theta are the same."
        )
    if frailty.df is not None and frailty.df >= len(cluster):
        raise OptionError(f"df must be below the number of clusters, {len(cluster):,}.")
    if len(cluster) < len(cluster.codes) or frailty.rule in ("fixed", "df"):
        return ()
    note = (
        f"Every cluster of {cluster.name} has one row, so theta is barely identified: "
        "it rests on the proportional-hazards assumption alone."
    )
    warn(note, DataWarning)
    return (note,)
