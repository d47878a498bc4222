"""Find the aliased parameters, and the highest likelihood at a given theta or over all."""

import math

import numpy as np
from scipy.linalg import lapack

from .._arrays import Flags, Floats, sum_by
from ..errors import DataError
from .intercept import MAX_THETA
from .likelihood import CURVATURE, Likelihood, State
from .newton import Optimum, maximise

# A parameter is aliased if the earlier ones leave less than this share of its sum of squares.
_ALIASED = 1e-11
# A theta that gains less log-likelihood than this over zero is zero.
_NO_GAIN = 1e-9
# While theta times a cluster's information is below this, the profile is close to a parabola.
_PARABOLIC = 0.1


def dependent_columns(squares: Floats, threshold: float) -> Flags:
    """The columns of a positive semi-definite matrix that earlier ones span."""
    unit = np.sqrt(np.maximum(squares.diagonal(), 1e-300))
    squares, size = squares / unit / unit[:, None], len(unit)
    dependent = np.zeros(size, bool)
    if not size:
        return dependent
    factor, failed = lapack.dpotrf(squares)
    if not failed and factor.diagonal().min() ** 2 > threshold:
        return dependent
    lower = np.zeros((size, size))
    for at in range(size):
        column = squares[at:, at] - lower[at:, :at] @ lower[at, :at]
        if column[0] > threshold:
            lower[at:, at] = column / math.sqrt(column[0])
        else:
            dependent[at] = True
    return dependent


class Search:
    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        start = likelihood.at(likelihood.first_guess(), rank_only=True)
        if start.loglik == -math.inf:
            raise DataError("The offsets, weights or times span too wide a range to compute with.")
        # Levels come before rises and covariates last, so that the last to repeat is dropped.
        p, rises = likelihood.p, likelihood.baseline.bounded
        order = np.r_[p + np.argsort(rises, kind="stable"), np.arange(p)]
        self.aliased = np.zeros(len(start.point), bool)
        self.aliased[order] = dependent_columns(start.information[np.ix_(order, order)], _ALIASED)
        self._fixed_theta = np.append(~self.aliased[:-1], False)
        baseline_only = self._fixed_theta & (np.arange(len(start.point)) >= p)
        null = maximise(likelihood, likelihood.at(start.point), baseline_only).state
        self.null_loglik, self.plain = null.loglik, maximise(likelihood, null, self._fixed_theta)
        self._points = {0.0: self.plain.state.point}

    def remember(self, point: Floats) -> None:
        """Let later fits start from this optimum."""
        self._points[math.exp(point[-1])] = point

    def _start(self, theta: float) -> State:
        nearest = min(self._points, key=lambda known: abs(math.sqrt(known) - math.sqrt(theta)))
        return self.likelihood.at(np.append(self._points[nearest][:-1], math.log(theta)))

    def at(self, theta: float) -> Optimum:
        if theta == 0:
            return self.plain
        found = maximise(self.likelihood, self._start(theta), self._fixed_theta)
        if found.converged:
            self.remember(found.state.point)
        return found

    def _near_zero(self) -> tuple[float, Floats]:
        """The profile's slope at theta = 0, and each cluster's information on its frailty."""
        likelihood = self.likelihood
        rows = likelihood.by_row(self.plain.state.point)[0]
        sizes = np.diff(likelihood.bounds)
        codes = np.repeat(np.arange(len(sizes)), sizes)
        slopes = sum_by(codes, likelihood.residuals(rows))
        information = sum_by(codes, rows[:, CURVATURE])
        # A gamma frailty's log has mean -theta / 2, but the baseline's score is zero already.
        return float(np.sum(slopes**2 - information)) / 2, information

    def best(self) -> Optimum:
        """Even where the profile falls from zero, a higher peak further out is looked for."""
        slope, information = self._near_zero()
        floor = self.plain.state.loglik + _NO_GAIN * self.likelihood.unit
        if not information.max() > 0:
            return self.plain
        moment = 2 * slope / np.sum(information**2)
        small = _PARABOLIC / information.max()

        def give_up(state: State) -> bool:
            lost = slope <= 0 and state.theta < small and state.loglik < floor
            return lost or state.theta > MAX_THETA

        start = self._start(min(1.5 * moment, 1.0) if slope > 0 else 1.0)
        found = maximise(self.likelihood, start, ~self.aliased, give_up)
        if found.state.loglik > floor:
            self.remember(found.state.point)
            return found
        settled = found.converged or slope <= 0 or bool(moment * slope < _NO_GAIN)
        return Optimum(self.plain.state, self.plain.converged and settled, self.plain.drift)
