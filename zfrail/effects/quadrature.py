"""The trapezoid rule around a posterior's mode, on a grid that widens into the tails.

The posterior of u is proportional to exp(d u - Lambda e^u) times the prior, for d events and
exposure Lambda. For smooth integrands this rule converges geometrically.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from .._arrays import Floats

# Grid points that are worked on at once, so that they stay in the cache.
CELLS = 1 << 16
# The largest log hazard that is exponentiated; its square still fits a double.
LARGEST_LOG = 300


class Grid:
    """u = mode + width * sinh(z), for equally spaced z up to `reach`; one row per posterior."""

    def __init__(
        self,
        log_prior: Callable[[Floats], Floats],
        theta: float | Floats,
        events: Floats,
        exposure: Floats,
        step: float,
        reach: float,
    ) -> None:
        # Under a normal prior the mode is Lambert's W of theta Lambda exp(theta d).
        with np.errstate(divide="ignore"):
            pull = special.wrightomega(np.log(theta * exposure) + theta * events)
        self.mode = (theta * events - pull)[:, None]
        self.width = 2 * np.sqrt(theta / (1 + pull))[:, None]
        self.step = step / min(max(1.0, math.sqrt(np.max(theta))), 8)
        self.z = np.arange(-reach, reach + self.step, self.step)
        self.u = self.mode + self.width * np.sinh(self.z)
        self.frailty = np.exp(np.minimum(self.u, LARGEST_LOG))
        weights = events[:, None] * self.u - exposure[:, None] * self.frailty
        weights += log_prior(self.u) + np.log(np.cosh(self.z))
        total = _log_sum(weights)
        self.log_weights = weights - total[:, None]
        self.log_integral = total + np.log(self.width[:, 0])  # up to a constant

    def log_mean_survival(self, hazard: Floats) -> Floats:
        """Accurate both when survival is close to one and when it is tiny."""
        hazard = hazard[:, None] * self.frailty
        failed = -(np.exp(self.log_weights) * np.expm1(-hazard)).sum(axis=1)
        result, low = np.log1p(-np.minimum(failed, 0.5)), failed > 0.5
        result[low] = _log_sum((self.log_weights - hazard)[low])
        return result


def _log_sum(terms: Floats) -> Floats:
    top = terms.max(axis=1)
    return top + np.log(np.exp(terms - top[:, None]).sum(axis=1))
