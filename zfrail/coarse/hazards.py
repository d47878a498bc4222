"""A fitted baseline and coefficients, applied to any rows."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Flags, Floats, Frozen, Ints
from ..design.checked import Design
from .baseline import Baseline, strata_of
from .spans import Spans

# Hazards stay within exp(+-this), so that products of them are finite and positive.
_LOG_RANGE = 230.0


@dataclass(frozen=True)
class RowHazards:
    """Each row's hazard at frailty 1, over what it survived and over where it failed.

    `gap` is 0 for an exact time, and infinite for a censored row.
    """

    before: Floats  # accrued before entry, and not counted in `survived`
    survived: Floats
    gap: Floats
    exact: Flags
    weight: Floats


@dataclass(frozen=True)
class Hazard(Frozen):
    """The baseline is that of average covariates and offset; at x = 0 it can overflow."""

    baseline: Baseline
    coefficients: Floats
    beta: Floats
    centre: Floats
    offset_centre: float

    def log_ratio(self, columns: Floats, offset: Floats | None) -> Floats:
        """Summed by column, so that equal rows get equal bits."""
        ratio = np.zeros(columns.shape[1]) + (0 if offset is None else offset) - self.offset_centre
        for coefficient, column, centre in zip(self.beta, columns, self.centre, strict=True):
            ratio += coefficient * (column - centre)
        return ratio

    def finite_log(self, times: Floats, strata: Ints | None) -> Floats:
        """`log_at` without the infinite steps, as the likelihood sees it."""
        points, table = self.baseline.locate(times, strata)
        return np.append(table @ self.coefficients, -np.inf)[points]

    def log_at(self, times: Floats, strata: Ints | None) -> Floats:
        """The log cumulative baseline hazard; `times` has one row for each of `strata`."""
        dead = self.baseline.is_fatal(np.full(times.shape, -np.inf), times, strata)
        return np.where(dead, np.inf, self.finite_log(np.minimum(times, 1e300), strata))

    def of_rows(self, design: Design, spans: Spans) -> RowHazards:
        strata, ratio = strata_of(design), self.log_ratio(design.columns, design.offset)
        logs = self.finite_log(np.c_[spans.entry, spans.left, spans.last], strata)
        before, reached, last = np.exp(np.minimum(logs + ratio[:, None], _LOG_RANGE)).T
        survived = np.maximum(reached - before, 0)
        survived[self.baseline.is_fatal(spans.entry, spans.left, strata)] = np.inf
        gap = np.where(spans.exact, 0, np.maximum(last - reached, np.exp(-_LOG_RANGE)))
        gap[~spans.failed | self.baseline.is_fatal(spans.left, spans.right, strata)] = np.inf
        return RowHazards(before, survived, gap, spans.exact, spans.weight)
