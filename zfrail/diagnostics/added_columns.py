"""Test whether some columns belong in the model."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._arrays import Floats
from ..design.checked import Design
from ..design.identifiability import determines
from ..model.estimate import Estimate
from .refits import refit
from .scores import Scores, informed_directions
from .weights import counted_events, weight_scale

# A score below about the 10% point of its chi-squared is no problem, however it is refined.
_WORTH_REFITTING = 0.1


@dataclass(frozen=True)
class ColumnTest:
    """`statistic` is chi-squared on `df` once divided by `inflation`. Df 0 means no test.

    Columns that are set by cluster are judged by the `clusters`, of which `spare` are left over.
    """

    statistic: float
    df: int
    inflation: float
    clusters: int = 0
    spare: int = 0

    @property
    def pvalue(self) -> float:
        if not self.df or (self.clusters and self.spare < 1):
            return math.nan
        statistic = max(self.statistic, 0) / self.inflation
        if not self.clusters:
            return float(special.chdtrc(self.df, statistic))
        # In a regression of the clusters' effects, the likelihood ratio is this function of F.
        ratio = math.expm1(min(statistic / self.clusters, 700)) * self.spare / self.df
        return float(special.fdtrc(self.df, self.spare, ratio))


def score_test(fitted: Estimate, scores: Scores, columns: Floats) -> ColumnTest:
    score, variance = scores.of_columns(columns)
    standard = informed_directions(variance, columns**2 @ np.abs(scores.weights)) @ score
    statistic, df = float(standard @ standard), len(standard)
    test = ColumnTest(statistic, df, crowding(fitted) * scores.design_effect(columns))
    groups = sorted(fitted.design.groupings, key=len)
    codes = (one.codes for one in groups if all(determines(one.codes, x) for x in columns))
    if (own := next(codes, None)) is None:
        return test
    clusters = int(np.count_nonzero(np.bincount(own)))
    if test.pvalue < _WORTH_REFITTING:  # the fitted variance has absorbed some of their effect
        statistic = _likelihood_ratio(fitted, fitted.cheap, columns, statistic)
    spent = sum(determines(own, column) for column in fitted.design.columns)
    return replace(test, statistic=statistic, clusters=clusters, spare=clusters - 1 - spent - df)


def confirmed(test: ColumnTest, fitted: Estimate, columns: Floats) -> ColumnTest:
    """With the likelihood ratio, if smaller. A few rows with large values skew a score."""
    variances = fitted.cheap if test.clusters else fitted.held
    ratio = _likelihood_ratio(fitted, variances, columns, test.statistic)
    return replace(test, statistic=min(test.statistic, ratio))


def _likelihood_ratio(
    fitted: Estimate, variances: Callable[[Design], Design], columns: Floats, otherwise: float
) -> float:
    design = fitted.design
    wider = refit(fitted, variances(design.edited(np.ones(len(design.names), bool), columns)))
    ratio = 2 * (wider.marginal_loglik - fitted.marginal_loglik) / weight_scale(design)
    return ratio if wider.sound else otherwise


def coefficients(fitted: Estimate) -> float:
    """How many were fitted. A penalised term counts by its effective df."""
    count, shrunk = float(np.sum(~fitted.aliased)), fitted.design.shrunk
    df = fitted.term_df() if shrunk else {}
    return count + sum(df[term.label] - int(np.sum(~fitted.aliased[term.span])) for term in shrunk)


def crowding(fitted: Estimate) -> float:
    """With few events for each coefficient, statistics run high by about this factor."""
    return 1 + coefficients(fitted) / float(counted_events(fitted.design).sum())
