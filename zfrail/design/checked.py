"""The checked numbers of one model, in the data's order."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from .._arrays import Flags, Floats, Frozen
from ..effects.drift import Drift
from ..effects.frailty import Frailty
from ..effects.multilevel import RandomTerm
from ..effects.shrinkage import Shrinkage
from ..formula.contrasts import Encoding, distinct_names
from ..formula.expressions import Memory
from .columns import Groups
from .levels import LevelCoding
from .response import Coarse
from .specification import Formula

# R keeps the whole information for this many clusters or fewer.
_FEW_CLUSTERS = 5


@dataclass(frozen=True)
class Source:
    """The table and formula behind a design."""

    table: pd.DataFrame
    formula: Formula
    encoding: Encoding
    memory: Memory
    levels: tuple[LevelCoding, ...] = ()  # one for each multilevel term


@dataclass(frozen=True)
class Design(Frozen):
    """The linear predictor is the columns, the offset, and a frailty or multilevel terms."""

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
    random: tuple[RandomTerm, ...] = ()
    shrunk: tuple[Shrinkage, ...] = ()
    drifts: tuple[Drift, ...] = ()
    sandwich: Groups | None = None  # those of cluster()
    cov_type: str | None = None  # as it was asked for
    coarse: Coarse | None = None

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
        return (
            len(self.cluster) > _FEW_CLUSTERS
            if self.frailty.sparse is None
            else self.frailty.sparse
        )

    @property
    def groupings(self) -> tuple[Groups, ...]:
        """The groups that have effects: a frailty's, or those of the multilevel terms."""
        if self.cluster is not None:
            return (self.cluster,)
        return tuple(Groups(term.name, term.codes, term.labels) for term in self.random)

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
            random=tuple(term.subset(rows) for term in self.random),
            sandwich=regroup(self.sandwich), coarse=self.coarse and self.coarse.subset(rows),
        )  # fmt: skip

    def with_columns(self, columns: Floats) -> Self:
        """The same rows with other, unnamed covariates, for a refit."""
        return self.edited(np.zeros(len(self.names), bool), columns)

    def edited(self, keep: Flags, added: Floats) -> Self:
        """Some of the columns and then new, unnamed ones, for a refit.

        A penalised term keeps its penalty only if all its columns are kept.
        """
        before, width = np.append(0, np.cumsum(keep)).tolist(), int(keep.sum())

        def moved(span: range) -> range:
            return range(before[span.start], before[span.stop])

        kept = [name for name, wanted in zip(self.names, keep, strict=True) if wanted]
        names = distinct_names([*kept, *(f"x{width + at}" for at in range(len(added)))])
        terms = {label: moved(span) for label, span in self.terms.items() if moved(span)}
        labels = distinct_names([*terms, *names[width:]])[len(terms) :]
        terms |= {label: range(at, at + 1) for at, label in enumerate(labels, width)}
        return replace(
            self, columns=np.vstack([self.columns[keep], added]), names=names, terms=terms,
            shrunk=tuple(replace(t, span=moved(t.span)) for t in self.shrunk if keep[t.span].all()),
            drifts=tuple(replace(t, span=moved(t.span)) for t in self.drifts if moved(t.span)),
            source=None,
        )  # fmt: skip
