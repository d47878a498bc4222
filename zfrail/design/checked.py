"""The checked numbers of one model, in the data's order."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._arrays import Flags, Floats, Frozen
from .._options import MAX_EXACT_CLUSTERS, MAX_ROWS
from ..errors import DataError, DataWarning, LimitError, OptionError, warn
from ..formula.contrasts import Encoding
from ..formula.expressions import Memory, require_finite
from ..formula.tables import describe_rows
from ..formula.values import as_numbers, encode
from .columns import Column, Groups
from .frailty import Frailty
from .specification import Formula
from .status import read_status

TIES = ("efron", "breslow")


@dataclass(frozen=True)
class Source:
    """The table and formula behind a design."""

    table: pd.DataFrame
    formula: Formula
    encoding: Encoding
    memory: Memory


@dataclass(frozen=True)
class Design(Frozen):
    time: Floats
    status: Flags
    start: Floats | None
    columns: Floats  # (covariates, rows)
    names: tuple[str, ...]
    terms: dict[str, range]
    offset: Floats | None
    weights: Floats | None
    cluster: Groups | None
    strata: Groups | None
    frailty: Frailty | None
    ties: str
    given_index: pd.Index  # of all the rows that were passed in
    kept: Flags | None  # which of them are used; None for all
    source: Source | None = None
    notes: tuple[str, ...] = field(default=())

    @property
    def n(self) -> int:
        return len(self.time)

    @property
    def index(self) -> pd.Index:
        return self.given_index if self.kept is None else self.given_index[self.kept]

    @property
    def sparse(self) -> bool:
        """Whether the variances follow R's sparse convention."""
        if self.frailty is None or self.cluster is None:
            return False
        return len(self.cluster) > 5 if self.frailty.sparse is None else self.frailty.sparse

    def subset(self, rows: Flags) -> Self:
        """Some of the rows, for a refit. All columns, clusters and strata keep their places."""

        def cut(values: Floats | None) -> Floats | None:
            return None if values is None else values[rows]

        def regroup(groups: Groups | None) -> Groups | None:
            return None if groups is None else replace(groups, codes=groups.codes[rows])

        return replace(
            self, time=self.time[rows], status=self.status[rows], start=cut(self.start),
            columns=self.columns[:, rows], offset=cut(self.offset), weights=cut(self.weights),
            cluster=regroup(self.cluster), strata=regroup(self.strata),
            given_index=self.index[rows], kept=None, source=None,
        )  # fmt: skip

    def with_columns(self, columns: Floats) -> Self:
        """The same rows with other, unnamed covariates, for a refit."""
        names = tuple(f"x{at}" for at in range(len(columns)))
        terms = {name: range(at, at + 1) for at, name in enumerate(names)}
        return replace(self, columns=columns, names=names, terms=terms, source=None)


def usable_rows(
    missing: dict[str, Flags], weights: Column | None, index: pd.Index
) -> tuple[Flags | None, tuple[str, ...]]:
    """The rows to keep, or None for all, and a note on those dropped."""
    if not 0 < len(index) <= MAX_ROWS:
        error = LimitError if len(index) else DataError
        raise error(f"The data have {len(index):,} rows; 1 to {MAX_ROWS:,} are needed.")
    causes = {f"missing {name}": rows for name, rows in missing.items() if rows.any()}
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
    given: dict[str, Column], frailty: Frailty | None, index: pd.Index, notes: tuple[str, ...]
) -> dict[str, Any]:
    """The fields of a Design other than its covariates, from complete rows."""
    fields: dict[str, Any] = dict.fromkeys(("start", "offset", "weights", "cluster", "strata"))
    for role in ("time", "start", "offset", "weights"):
        if role in given:
            fields[role] = _numbers(given[role], index, signed=role == "offset")
    if "start" in given and np.any(empty := fields["time"] <= fields["start"]):
        raise DataError(
            f"{given['time'].name} must be later than {given['start'].name}, but is not in "
            f"{describe_rows(index, empty)}. Correct or drop them."
        )
    if "weights" in given and not 1e-30 < fields["weights"].max() < 1e30:
        raise DataError("The weights are too far from 1 to compute with. Rescale them.")
    fields["status"], coding = read_status(given["status"], given["time"].name, index)
    if not fields["status"].any():
        raise DataError(
            f"There are no events: {given['status'].name} marks every row as censored. "
            "A Cox model needs at least one event, coded 1 or TRUE."
        )
    for role in ("cluster", "strata"):
        if role in given:
            fields[role] = Groups(given[role].name, *encode(given[role].values))
    if frailty is not None:
        notes += _check_clusters(fields["cluster"], frailty)
    return fields | {"frailty": frailty, "notes": notes + coding}


def _numbers(given: Column, index: pd.Index, signed: bool) -> Floats:
    numbers = as_numbers(given.values, given.name, index) + 0.0  # a copy, without -0.0
    if numbers.ndim != 1:
        raise DataError(f"{given.name} must hold one value per row.")
    require_finite(numbers, given.name, index)
    if not signed and numbers.min() < 0:
        raise DataError(
            f"{given.name} must not be negative, but is in "
            f"{describe_rows(index, numbers < 0, numbers)}. Correct or drop them."
        )
    return numbers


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
