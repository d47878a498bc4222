"""The gamma frailty, whose posterior is gamma again and whose marginal likelihood is exact."""

import math
from functools import partial

import numpy as np
from scipy import special

from .._arrays import Floats, product
from .._ext.penalty import gamma_terms
from .family import Family
from .quadrature import LARGEST_LOG
from .solver import Choice, Clusters, Solver

# Where to look for a second peak of the likelihood.
_LADDER = np.array([0.005, 0.02, 0.08, 0.3, 1.0, 3.0, 10.0])
# In log-likelihood: a rung's fit need only rank it, a rival must win by more than rounding
# error, and past a fall this deep no later rung has been seen to recover.
_RUNG_TOLERANCE, _CLEAR_GAIN, _HOPELESS_FALL = 1e-4, 1e-7, 8
# Clusters within this multiple of the mean exposure all favour one theta.
_UNEQUAL = 8
# A peak within this factor of theta is theta's own, seen on the ladder's coarse steps.
_SAME_PEAK = 4


class Gamma(Family):
    name, rules, approximation = "gamma", ("em", "aic"), ""
    conjugate = True
    # The likelihood is at a maximum in u, so its error is only half the fit's decrement.
    profile_tolerance = 1e-9

    def log_density(self, u: Floats) -> Floats:
        return (u - np.expm1(np.minimum(u, LARGEST_LOG))) / self.theta

    def marginal_loglik(self, clusters: Clusters) -> float:
        return (
            clusters.loglik - clusters.penalty + gamma_terms(self.theta, *clusters.event_counts)[0]
        )

    @classmethod
    def by_likelihood(cls, solver: Solver) -> Choice:
        clusters, unit = solver.clusters, solver.unit
        measure = partial(_falling, clusters)
        best = solver.from_boundary(measure, lambda: solver.total_events, solver.sweep)
        rivals = _LADDER if best[0] == 0 else _other_peaks(clusters, best[0])
        if not len(rivals) or not best[1]:
            return best
        height, place = solver.marginal(best[0]), solver.place()
        for theta in map(float, rivals):
            solver.fit_at(theta, _RUNG_TOLERANCE * unit)
            reached = solver.marginal(theta)
            rising = clusters.penalty > 0 and measure(theta) < 0
            if best[0] > 0 or rising or reached > height:
                rival = solver.root_near(measure, theta)
                if (reached := solver.marginal(rival[0])) > height + _CLEAR_GAIN * unit:
                    best, place = rival, solver.place()
                    break
            elif reached < height - _HOPELESS_FALL * unit:
                break
        solver.return_to(place, best[0])
        return best

    def kendall_tau(self) -> float:
        return self.theta / (self.theta + 2)

    def marginal_cumhaz(self, log_hazard: Floats) -> Floats:
        return np.logaddexp(0, log_hazard + math.log(self.theta)) / self.theta

    def _log_survival(self, hazard: Floats, events: Floats, exposure: Floats) -> Floats:
        nu = 1 / self.theta
        return -(nu + events) * np.log1p(hazard / (nu + exposure))

    def _count_tails(self, events: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        nu = 1 / self.theta
        many = np.asarray(special.betainc(events, nu, exposure / (nu + exposure)), float)
        return many, np.asarray(special.betainc(nu, events + 1, nu / (nu + exposure)), float)

    def _draw(
        self, events: Floats, exposure: Floats, shape: tuple[int, int], rng: np.random.Generator
    ) -> Floats:
        # Gamma(a) = Gamma(a + 1) U^(1/a), which does not underflow for small a.
        a = 1 / self.theta + events
        logs = np.log(rng.standard_gamma(a + 1, shape)) - rng.standard_exponential(shape) / a
        return logs - np.log(1 / self.theta + exposure)


def _falling(clusters: Clusters, theta: float) -> float:
    """Negative where the marginal likelihood rises with theta."""
    return gamma_terms(theta, *clusters.event_counts)[1] / (theta * clusters.penalty) - 1


def _other_peaks(clusters: Clusters, theta: float) -> list[float]:
    """Peaks far from theta of the likelihood with the hazard held fixed, which needs no fit."""
    events, exposure = clusters.events, clusters.exposure
    if exposure[exposure.argmax()] * len(exposure) < _UNEQUAL * exposure.sum():
        return []
    heights = [-np.inf]
    for rung in _LADDER:
        height = product(1 / rung + events, np.log1p(rung * events) - np.log1p(rung * exposure))
        heights.append(height + gamma_terms(rung, *clusters.event_counts)[0])
    rises = np.diff([*heights, -np.inf]) > 0
    peaks = _LADDER[rises[:-1] & ~rises[1:]]
    return [p for p in peaks if len(peaks) > 1 and not 1 / _SAME_PEAK < p / theta < _SAME_PEAK]
