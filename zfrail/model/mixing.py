"""Integrate a frailty out, or draw it, given a cluster's events d and exposure Lambda.

The posterior of u is proportional to exp(d u - Lambda e^u) times the prior. For gamma frailties
it is gamma again. The others use the trapezoid rule around the mode, on a grid that widens into
the tails; for smooth integrands that rule converges geometrically.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._arrays import Floats, blocks
from .._threads import thread_map

_CELLS = 1 << 16


@dataclass(frozen=True)
class Prior:
    distribution: str
    theta: float
    tail_df: float

    def log_density(self, u: Floats) -> Floats:
        """Up to a constant."""
        if self.distribution == "gaussian":
            return -(u**2) / (2 * self.theta)
        if self.distribution == "t":
            return -(self.tail_df + 1) / 2 * np.log1p(u**2 / ((self.tail_df - 2) * self.theta))
        return (u - np.expm1(np.minimum(u, 300))) / self.theta


class _Grid:
    """u = mode + width * sinh(z), for equally spaced z; one row per posterior."""

    def __init__(self, prior: Prior, events: Floats, exposure: Floats, step: float) -> None:
        theta = prior.theta
        # Under a normal prior the mode is Lambert's W of theta Lambda exp(theta d).
        with np.errstate(divide="ignore"):
            pull = special.wrightomega(np.log(theta * exposure) + theta * events)
        self.mode = (theta * events - pull)[:, None]
        self.width = 2 * np.sqrt(theta / (1 + pull))[:, None]
        self.step = step / min(max(1.0, math.sqrt(theta)), 8)
        reach = 5.5 if prior.distribution == "t" else 2.6
        self.z = np.arange(-reach, reach + self.step, self.step)
        self.u = self.mode + self.width * np.sinh(self.z)
        self.frailty = np.exp(np.minimum(self.u, 300))
        weights = events[:, None] * self.u - exposure[:, None] * self.frailty
        weights += prior.log_density(self.u) + np.log(np.cosh(self.z))
        total = _log_sum(weights)
        self.log_weights = weights - total[:, None]
        self.log_integral = total + np.log(self.width[:, 0])  # up to a constant


def _log_sum(terms: Floats) -> Floats:
    top = terms.max(axis=1)
    return top + np.log(np.exp(terms - top[:, None]).sum(axis=1))


def _log_mean_survival(log_weights: Floats, hazard: Floats) -> Floats:
    """Accurate both when survival is close to one and when it is tiny."""
    failed = -(np.exp(log_weights) * np.expm1(-hazard)).sum(axis=1)
    result, low = np.log1p(-np.minimum(failed, 0.5)), failed > 0.5
    result[low] = _log_sum((log_weights - hazard)[low])
    return result


def log_survival(prior: Prior, hazard: Floats, events: Floats, exposure: Floats) -> Floats:
    """log E exp(-hazard e^u) under each row's posterior. `hazard` may stack several rows."""
    if prior.theta == 0:
        return -hazard
    if prior.distribution == "gamma":
        nu = 1 / prior.theta
        return -(nu + events) * np.log1p(hazard / (nu + exposure))
    stacked = np.atleast_2d(hazard)
    step = 0.06 if prior.distribution == "t" else 0.1

    def integrate(rows: slice) -> Floats:
        grid = _Grid(prior, events[rows], exposure[rows], step)
        return np.array(
            [_log_mean_survival(grid.log_weights, h[rows, None] * grid.frailty) for h in stacked]
        )

    parts = thread_map(integrate, blocks(len(events), _CELLS // 64))
    return np.concatenate(parts, axis=1).reshape(hazard.shape)


def evidence(prior: Prior, events: Floats, exposure: Floats) -> Floats:
    """Sums over clusters: of log E exp(d u - Lambda e^u), and of Lambda e^u's mean and variance."""

    def integrate(part: slice) -> list[float]:
        grid = _Grid(prior, events[part], exposure[part], 0.08)
        expected = np.minimum(exposure[part, None] * grid.frailty, 1e100)
        weighted = np.exp(grid.log_weights) * expected
        means = weighted.sum(axis=1)
        return [grid.log_integral.sum(), means.sum(), np.sum(weighted * expected) - means @ means]

    sums = np.sum(thread_map(integrate, blocks(len(events), _CELLS // 128)), axis=0)
    sums[0] -= len(events) * _Grid(prior, np.zeros(1), np.zeros(1), 0.08).log_integral[0]
    return sums


def marginal_cumhaz(prior: Prior, log_hazard: Floats) -> Floats:
    """-log E exp(-hazard e^u) under the prior, for an array of any size."""
    if prior.distribution == "gamma":
        return np.logaddexp(0, log_hazard + math.log(prior.theta)) / prior.theta
    from scipy.interpolate import CubicSpline

    result, finite = np.where(np.isnan(log_hazard), np.nan, 0.0), np.isfinite(log_hazard)
    if not finite.any():
        return result
    wanted = np.clip(log_hazard[finite], -300, 300)
    knots = np.arange(wanted.min() - 0.1, wanted.max() + 0.1, 0.02)
    none = np.zeros(1)
    grid = _Grid(prior, none, none, 0.01)
    table = [
        _log_mean_survival(grid.log_weights, np.exp(knots[part, None]) * grid.frailty)
        for part in blocks(len(knots), 256)
    ]
    result[finite] = np.exp(CubicSpline(knots, np.log(-np.concatenate(table)))(wanted))
    return result


def count_tails(prior: Prior, events: Floats, exposure: Floats) -> tuple[Floats, Floats]:
    """The chances of at least, and of at most, so many events in a cluster with this exposure."""
    counted, exposure = np.maximum(events, 1e-300), np.maximum(exposure, 1e-300)
    if prior.theta < 1e-12:
        many, few = special.gammainc(counted, exposure), special.gammaincc(events + 1, exposure)
    elif prior.distribution == "gamma":
        nu = 1 / prior.theta
        many = special.betainc(counted, nu, exposure / (nu + exposure))
        few = np.asarray(special.betainc(nu, events + 1, nu / (nu + exposure)), float)
    else:
        grid = _Grid(prior, np.zeros(1), np.zeros(1), 0.04)
        weights = np.exp(grid.log_weights[0])

        def integrate(part: slice) -> Floats:
            mean = exposure[part, None] * grid.frailty
            above = special.gammainc(counted[part, None], mean)
            return np.array([above, special.gammaincc(events[part, None] + 1, mean)]) @ weights

        many, few = np.hstack(thread_map(integrate, blocks(len(events), _CELLS // 256)))
    return np.where(events > 0, many, 1), few


def draw(
    prior: Prior, events: Floats, exposure: Floats, replicates: int, rng: np.random.Generator
) -> Floats:
    """(replicates, clusters) log frailties from the posteriors."""
    shape = replicates, len(events)
    if prior.theta == 0:
        return np.zeros(shape)
    if prior.distribution == "gamma":
        # Gamma(a) = Gamma(a + 1) U^(1/a), which does not underflow for small a.
        a = 1 / prior.theta + events
        logs = np.log(rng.standard_gamma(a + 1, shape)) - rng.standard_exponential(shape) / a
        return logs - np.log(1 / prior.theta + exposure)
    drawn = rng.random(shape)
    for part in blocks(len(events), _CELLS // 256):
        grid = _Grid(prior, events[part], exposure[part], 0.03)
        # One interpolation inverts all the distribution functions, laid end to end.
        cdf = np.cumsum(np.exp(grid.log_weights), axis=1)
        cdf[:, 0], cdf[:, -1] = 0, 1
        base = 2.0 * np.arange(len(cdf))
        edges = np.tile(grid.z + grid.step / 2, len(cdf))
        z = np.interp(drawn[:, part] + base, (np.minimum(cdf, 1) + base[:, None]).ravel(), edges)
        drawn[:, part] = grid.mode.T + grid.width.T * np.sinh(z)
    return drawn
