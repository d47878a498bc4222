"""Profile-likelihood intervals for variances and correlations."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...effects.frailty import MAX_THETA
from ...effects.multilevel import Component
from ...effects.solver import Choice
from ...errors import ConvergenceWarning, warn
from ..inference import Interval, normal_quantile
from ..profile import component_intervals, likelihood_curve
from .cone import Pin
from .estimate import MultilevelEstimate
from .search import VarianceSearch

# An end is found when its likelihood-ratio root is this near the quantile: a ten-thousandth of a
# standard error. The fits on the way need no more than the square of that.
_END_TOLERANCE, _FIT_TOLERANCE = 1e-4, 1e-4
_MAX_TRIALS = 60
# Fisher's z of the correlation that stands for 1, and the largest whose tanh a double tells from 1.
_PERFECT, _LARGEST_Z = 7.0, 16.0


class _OneVariance:
    """The likelihood of a model with one intercept, whether or not its variance was fixed."""

    largest_theta = MAX_THETA

    def __init__(self, estimate: MultilevelEstimate) -> None:
        free = replace(estimate.design, random=(replace(estimate.design.random[0], fixed=None),))
        self.search = VarianceSearch(replace(estimate, design=free).engine())
        self.start = self.search.vector

    def profile(self, theta: float) -> float:
        return self.search.move(np.array([theta]), 0.0)

    def by_likelihood(self) -> Choice:
        found = self.search.maximise(self.start)[1]
        return float(self.search.vector[0]), found

    def smallest_theta(self) -> float:
        return self.search.cone.blocks[0].noise


@likelihood_curve.register
def _curve(estimate: MultilevelEstimate) -> _OneVariance:
    return _OneVariance(estimate)


class _Profiler:
    def __init__(self, estimate: MultilevelEstimate, level: float) -> None:
        self.estimate, self.quantile = estimate, normal_quantile(level)
        self.search = VarianceSearch(estimate.engine())
        self.best = self.search.vector
        self.top, self.converged = self.search.move(self.best, 0.0), True
        self.slope = self.search.slope()

    def _deviation(self, pin: Pin) -> float:
        """The square root of the likelihood-ratio statistic."""
        search = self.search
        if search.cone.size == 1:
            value = search.move(search.cone.best(self.best, np.zeros(1), np.eye(1), pin), 0.0)
        else:
            start = search.cone.best(search.vector, 0 * self.best, self.slope.bend(), pin)
            value, found = search.maximise(start, pin, _FIT_TOLERANCE)
            self.converged &= found
        return math.sqrt(2 * max(self.top - value, 0))

    def _end(self, deviation: Callable[[float], float], first: float, limit: float) -> float:
        """How far to go, up to the limit, on a scale where the deviation is nearly linear."""
        self.search.vector = self.best
        low, high = 0.0, math.inf
        last, trial = (0.0, 0.0), min(first, limit)
        for _ in range(_MAX_TRIALS):
            found = deviation(trial)
            if found < self.quantile and trial == limit:
                return limit
            low, high = (trial, high) if found < self.quantile else (low, trial)
            rate = (found - last[1]) / (trial - last[0])
            last, proposal = (trial, found), math.inf
            if rate > 0:
                proposal = trial + (self.quantile - found) / rate
            # The secant's next point is much nearer than this one.
            if abs(found - self.quantile) < 10 * _END_TOLERANCE and low <= proposal <= high:
                return min(proposal, limit)
            if high - low < 1e-9 * low:
                return high
            inside = low < proposal < high
            trial = min(proposal if inside else (low + high) / 2, 4 * trial, limit)
        self.converged = False
        return trial

    def variance(self, at: int, found: Component) -> Interval:
        """On the scale of log(variance + noise), where a balanced design is nearly symmetric."""
        pin, cone = Pin(at, found.row, found.row, found.estimate), self.search.cone
        normal = cone.normal(pin)
        noise = sum(b.noise * np.trace(b.matrix(normal)) for b in cone.blocks)
        centre, error = (
            found.estimate + noise,
            math.sqrt(normal @ np.linalg.solve(self.slope.bend(), normal)),
        )
        first = min(self.quantile * error / centre, 1.5)

        def end(sign: int, limit: float, at_limit: float) -> float:
            def value(distance: float) -> float:
                return max(centre * math.exp(sign * distance) - noise, 0) * (
                    distance < limit or sign > 0
                )

            if limit <= 0:
                return at_limit
            reached = self._end(
                lambda x: self._deviation(pin._replace(value=value(x))), first, limit
            )
            return at_limit if reached == limit else value(reached)

        largest = MAX_THETA / 10 * np.trace(cone.covariances(normal, False)[at])
        return Interval(
            end(-1, math.log(centre / noise), 0.0), end(1, math.log(largest / centre), math.inf)
        )

    def correlation(self, at: int, found: Component) -> Interval:
        """On the scale of Fisher's z."""
        # An uncentred slope puts every correlation near 1, and so moves the scale along.
        one, other = self.estimate.design.random[at].basis.T[[found.row, found.column]]
        usual = abs(one @ other) / np.linalg.norm(one) / np.linalg.norm(other)
        perfect = min(_PERFECT + math.atanh(min(usual, 1 - 1e-15)), _LARGEST_Z)
        centre = math.atanh(np.clip(found.estimate, -math.tanh(perfect), math.tanh(perfect)))
        levels = len(self.estimate.design.random[at].labels)

        def end(sign: int) -> float:
            def deviation(distance: float) -> float:
                value = math.tanh(centre + sign * distance)
                return self._deviation(Pin(at, found.row, found.column, value))

            if (limit := perfect - sign * centre) < _END_TOLERANCE:
                return float(sign)
            reached = self._end(deviation, 1.2 * self.quantile / math.sqrt(levels), limit)
            return float(sign) if reached == limit else math.tanh(centre + sign * reached)

        return Interval(end(-1), end(1))


@component_intervals.register
def _intervals(estimate: MultilevelEstimate, level: float) -> list[Interval]:
    terms, components = estimate.design.random, estimate.components()
    intervals = [Interval(math.nan, math.nan)] * len(components)
    if all(term.fixed is not None for term in terms):
        return intervals
    profiler, position = _Profiler(estimate, level), {t.name: at for at, t in enumerate(terms)}
    lowest: dict[tuple[int, int], float] = {}
    for number, found in enumerate(components):
        if terms[at := position[found.group]].fixed is not None:
            continue
        if found.kind == "variance":
            intervals[number] = profiler.variance(at, found)
            lowest[at, found.row] = intervals[number].lower
        elif lowest[at, found.row] == 0 or lowest[at, found.column] == 0:
            # Where a variance vanishes, every correlation gives the same model.
            intervals[number] = Interval(-1.0, 1.0)
        else:
            intervals[number] = profiler.correlation(at, found)
    if not profiler.converged:
        warn(
            "A refit for the intervals has not converged; they may be too short.",
            ConvergenceWarning,
        )
    return intervals
