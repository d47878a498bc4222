"""Tests and intervals for theta, the clusters' effects, and concordance."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Floats
from .._ext.pairs import count_pairs
from .._text import Printable, format_number, p_equals
from ..design.columns import Groups
from ..design.frailty import MAX_THETA
from ..design.timeline import Timeline
from ..errors import ConvergenceWarning, OptionError, warn
from .engine import Engine
from .estimate import Estimate
from .search import Search


@dataclass(frozen=True, repr=False)
class HypothesisTest(Printable):
    """A test's `name`, `statistic` and `pvalue`, and `df` if it is a chi-squared test."""

    name: str
    statistic: float
    pvalue: float
    df: float | None = None

    def __str__(self) -> str:
        df = "" if self.df is None else f" on {self.df:.4g} df"
        return f"{self.name}: {format_number(self.statistic)}{df}, {p_equals(self.pvalue)}"


class Interval(NamedTuple):
    lower: float
    upper: float


def chi_squared(name: str, statistic: float, df: float) -> HypothesisTest:
    pvalue = special.chdtrc(df, max(statistic, 0)) if df > 0 else 1.0
    return HypothesisTest(name, statistic, float(pvalue), df)


def normal_quantile(level: float) -> float:
    return float(special.ndtri(0.5 + level / 2))


def clusters_of(estimate: Estimate) -> Groups:
    if estimate.design.cluster is None:
        raise OptionError("This is an ordinary Cox model. Add a frailty term, as in frailty(id).")
    return estimate.design.cluster


class Profile:
    """The marginal log-likelihood as a function of theta, whatever rule chose the fit's theta."""

    def __init__(self, estimate: Estimate) -> None:
        clusters_of(estimate)
        self.search = Search(Engine(estimate.design, estimate.timeline), estimate.hint)
        self.at_zero = self.search.profile(0.0)
        self.best, found = self.search.by_likelihood()
        if not found:
            warn(f"The likelihood is still rising at theta = {self.best:g}.", ConvergenceWarning)
        self.top = max(self.search.profile(self.best), self.at_zero)

    def test(self) -> HypothesisTest:
        """Under theta = 0 the statistic is zero half of the time, and else chi-squared on 1 df."""
        statistic = 2 * (self.top - self.at_zero)
        pvalue = float(special.chdtrc(1, statistic)) / 2 if statistic > 0 else 1.0
        return HypothesisTest("Likelihood-ratio test of theta = 0", statistic, pvalue)

    def interval(self, level: float) -> Interval:
        from scipy.optimize import brentq

        floor = self.top - normal_quantile(level) ** 2 / 2

        def height(theta: float) -> float:
            return self.search.profile(theta) - floor

        def crossing(low: float, high: float) -> float:
            return float(brentq(height, low, high, xtol=1e-10 * high, rtol=1e-9))

        lower = 0.0 if self.at_zero >= floor else crossing(0.0, self.best)
        inside, outside = self.best, max(2 * self.best, self.search.smallest_theta())
        while height(outside) > 0:
            if outside > MAX_THETA:
                return Interval(lower, math.inf)
            inside, outside = outside, 2 * outside
        return Interval(lower, crossing(inside, outside))

    def curve(self, thetas: Floats | None) -> pd.Series:
        if thetas is None:
            lower, upper = self.interval(0.999)
            thetas = np.unique([*np.linspace(lower, min(upper, 20 + self.best), 40), self.best])
        heights = [self.search.profile(float(theta)) for theta in thetas]
        return pd.Series(heights, pd.Index(thetas, name="theta"), name="marginal_loglik")


def cluster_effects(estimate: Estimate, level: float) -> pd.DataFrame:
    cluster, se = clusters_of(estimate), np.sqrt(estimate.u_variance)
    margin = normal_quantile(level) * se
    with np.errstate(over="ignore"):
        columns = {
            "n": np.bincount(cluster.codes),
            "events": np.bincount(cluster.codes, estimate.design.status).astype(int),
            "log_frailty": estimate.u,
            "se": se,
            "frailty": np.exp(estimate.u),
            "lower": np.exp(estimate.u - margin),
            "upper": np.exp(estimate.u + margin),
        }
    return pd.DataFrame(columns, cluster.labels.rename(cluster.name))


def concordance(timeline: Timeline, predictor: Floats, weights: Floats | None) -> float:
    first = timeline.first
    if first is None:
        strata = timeline.time_strata
        first = np.searchsorted(strata, strata[timeline.slot >> 1]).astype(np.intc)
    rank = np.unique(predictor[timeline.rows], return_inverse=True)[1]
    weight = np.ones(len(rank)) if weights is None else weights[timeline.rows]
    agree, disagree, tied = count_pairs(timeline.slot, first, np.argsort(first), rank, weight)
    pairs = agree + disagree + tied
    return (agree + tied / 2) / pairs if pairs > 0 else 0.5
