"""Tests and intervals for the variances, from the profile of the marginal likelihood."""

import math
from functools import singledispatch
from typing import Protocol

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Floats
from ..effects.solver import Choice
from ..errors import ConvergenceWarning, warn
from .engine import Engine
from .estimate import Estimate
from .inference import HypothesisTest, Interval, normal_quantile
from .search import Search


class LikelihoodCurve(Protocol):
    """The marginal log-likelihood of a model with one intercept, as a function of theta."""

    @property
    def largest_theta(self) -> float: ...
    def profile(self, theta: float) -> float: ...
    def by_likelihood(self) -> Choice: ...
    def smallest_theta(self) -> float:
        """A theta too small to move any cluster much."""


@singledispatch
def likelihood_curve(estimate: Estimate) -> LikelihoodCurve:
    engine = Engine(estimate.design, estimate.timeline)
    engine.shrink(estimate.strengths)
    return Search(engine, estimate.hint)


@singledispatch
def component_intervals(estimate: Estimate, level: float) -> list[Interval]:
    """In the order of `estimate.components()`."""
    return [Profile(estimate).interval(level) for _ in estimate.components()]


class Profile:
    """The marginal log-likelihood as a function of theta, whatever rule chose the fit's theta."""

    def __init__(self, estimate: Estimate) -> None:
        estimate.clusters("Inference on theta")
        self.search = likelihood_curve(estimate)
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
        limit = self.search.largest_theta
        inside, outside = self.best, min(max(2 * self.best, self.search.smallest_theta()), limit)
        while height(outside) > 0:
            if outside >= limit:
                return Interval(lower, math.inf)
            inside, outside = outside, min(2 * outside, limit)
        return Interval(lower, crossing(inside, outside))

    def curve(self, thetas: Floats | None) -> pd.Series:
        if thetas is None:
            lower, upper = self.interval(0.999)
            thetas = np.unique([*np.linspace(lower, min(upper, 20 + self.best), 40), self.best])
        heights = [self.search.profile(float(theta)) for theta in thetas]
        return pd.Series(heights, pd.Index(thetas, name="theta"), name="marginal_loglik")
