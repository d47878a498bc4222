"""Test whether some columns belong in the model."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._arrays import Floats
from ..design.identifiability import determines
from ..model.estimate import Estimate
from .refits import refit
from .scores import Scores, informed_directions
from .weights import counted_events, weight_scale


@dataclass(frozen=True)
class ColumnTest:
    """`statistic` is chi-squared on `df` once divided by `inflation`. Df 0 means no test."""

    statistic: float
    df: int
    inflation: float
    residual_df: float

    @property
    def pvalue(self) -> float:
        if not self.df or self.residual_df < 1:
            return math.nan
        statistic = max(self.statistic, 0) / self.inflation
        if math.isinf(self.residual_df):
            return float(special.chdtrc(self.df, statistic))
        return float(special.fdtrc(self.df, self.residual_df, statistic / self.df))


def score_test(fitted: Estimate, scores: Scores, columns: Floats) -> ColumnTest:
    score, variance = scores.of_columns(columns)
    standard = informed_directions(variance, columns**2 @ np.abs(scores.weights)) @ score
    inflation = crowding(fitted) * scores.design_effect(columns)
    spare = _levels_to_spare(fitted, columns) - len(standard)
    return ColumnTest(float(standard @ standard), len(standard), inflation, spare)


def confirmed(test: ColumnTest, fitted: Estimate, columns: Floats) -> ColumnTest:
    """With the likelihood ratio, if smaller. A few rows with large values skew a score."""
    design = fitted.design
    wider = refit(fitted, fitted.held(design.edited(np.ones(len(design.names), bool), columns)))
    if not wider.sound:
        return test
    ratio = 2 * (wider.marginal_loglik - fitted.marginal_loglik) / weight_scale(design)
    return replace(test, statistic=min(test.statistic, ratio))


def crowding(fitted: Estimate) -> float:
    """With few events for each coefficient, statistics run high by about this factor."""
    return 1 + sum(fitted.term_df().values()) / float(counted_events(fitted.design).sum())


def _levels_to_spare(fitted: Estimate, columns: Floats) -> float:
    """Columns that are set by cluster are judged by the clusters, as in an analysis of variance."""
    for groups in sorted(fitted.design.groupings, key=len):
        if all(determines(groups.codes, column) for column in columns):
            spent = sum(determines(groups.codes, column) for column in fitted.design.columns)
            return len(groups) - 1 - spent
    return math.inf
