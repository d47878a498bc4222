"""What all frailty distributions share: integrate a frailty out, or draw it, by quadrature.

A cluster's data enter through its events d and its exposure Lambda. A family with closed forms
overrides these methods.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from .._arrays import Floats, blocks
from .._threads import thread_map
from ..errors import OptionError
from .quadrature import CELLS, LARGEST_LOG, Grid
from .solver import Choice, Clusters, Solver

_NO_DATA = np.zeros(1)
# Below this variance a count's tails are Poisson's to rounding error.
_NEGLIGIBLE_THETA = 1e-12


@dataclass(frozen=True)
class Family(ABC):
    """The distribution of the log frailty u, at variance `theta`."""

    theta: float
    tail_df: float = 0.0

    name: ClassVar[str]
    # The rules for theta under R's names, the default first.
    rules: ClassVar[tuple[str, ...]]
    # How the summary qualifies the marginal likelihood.
    approximation: ClassVar[str]
    convex: ClassVar[bool] = True
    has_tail_df: ClassVar[bool] = False
    # Whether the log density is linear in u and exp(u), as a cluster's log-likelihood is.
    conjugate: ClassVar[bool] = False
    # How far short of the optimum a fit may stop when only its marginal likelihood is wanted.
    profile_tolerance: ClassVar[float] = 0.0
    grid_reach: ClassVar[float] = 2.6
    grid_step: ClassVar[float] = 0.1

    @abstractmethod
    def log_density(self, u: Floats) -> Floats:
        """Up to a constant."""

    @abstractmethod
    def marginal_loglik(self, clusters: Clusters) -> float:
        """At the penalised optimum for this positive theta."""

    @classmethod
    def own_rule(cls, solver: Solver) -> Choice:
        """Choose theta by the rule that only this family has."""
        return cls.by_likelihood(solver)

    @classmethod
    def by_likelihood(cls, solver: Solver) -> Choice:
        return solver.highest_profile()

    def kendall_tau(self) -> float:
        raise OptionError("Kendall's tau is available for the gamma frailty only.")

    def grid(self, events: Floats, exposure: Floats, step: float) -> Grid:
        return Grid(self.log_density, self.theta, events, exposure, step, self.grid_reach)

    def log_survival(self, hazard: Floats, events: Floats, exposure: Floats) -> Floats:
        """log E exp(-hazard e^u) under each row's posterior. `hazard` may stack several rows."""
        return -hazard if self.theta == 0 else self._log_survival(hazard, events, exposure)

    def _log_survival(self, hazard: Floats, events: Floats, exposure: Floats) -> Floats:
        def integrate(rows: slice) -> Floats:
            grid = self.grid(events[rows], exposure[rows], self.grid_step)
            return np.array([grid.log_mean_survival(h[rows]) for h in np.atleast_2d(hazard)])

        parts = thread_map(integrate, blocks(len(events), CELLS // 64))
        return np.concatenate(parts, axis=1).reshape(hazard.shape)

    def marginal_cumhaz(self, log_hazard: Floats) -> Floats:
        """-log E exp(-hazard e^u) under the prior, for an array of any size."""
        from scipy.interpolate import CubicSpline

        result, finite = np.where(np.isnan(log_hazard), np.nan, 0.0), np.isfinite(log_hazard)
        if not finite.any():
            return result
        wanted = np.clip(log_hazard[finite], -LARGEST_LOG, LARGEST_LOG)
        knots = np.arange(wanted.min() - 0.1, wanted.max() + 0.1, 0.02)
        grid = self.grid(_NO_DATA, _NO_DATA, 0.01)
        table = [grid.log_mean_survival(np.exp(knots[part])) for part in blocks(len(knots), 256)]
        result[finite] = np.exp(CubicSpline(knots, np.log(-np.concatenate(table)))(wanted))
        return result

    def count_tails(self, events: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        """The chances of at least, and of at most, so many events at this exposure."""
        counted, exposure = np.maximum(events, 1e-300), np.maximum(exposure, 1e-300)
        if self.theta < _NEGLIGIBLE_THETA:
            many, few = special.gammainc(counted, exposure), special.gammaincc(events + 1, exposure)
        else:
            many, few = self._count_tails(counted, exposure)
        return np.where(events > 0, many, 1), few

    def _count_tails(self, events: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        grid = self.grid(_NO_DATA, _NO_DATA, 0.04)
        weights = np.exp(grid.log_weights[0])

        def integrate(part: slice) -> Floats:
            mean = exposure[part, None] * grid.frailty
            above = special.gammainc(events[part, None], mean)
            return np.array([above, special.gammaincc(events[part, None] + 1, mean)]) @ weights

        many, few = np.hstack(thread_map(integrate, blocks(len(events), CELLS // 256)))
        return many, few

    def draw(
        self, events: Floats, exposure: Floats, replicates: int, rng: np.random.Generator
    ) -> Floats:
        """(replicates, clusters) log frailties from the posteriors."""
        shape = replicates, len(events)
        return np.zeros(shape) if self.theta == 0 else self._draw(events, exposure, shape, rng)

    def _draw(
        self, events: Floats, exposure: Floats, shape: tuple[int, int], rng: np.random.Generator
    ) -> Floats:
        drawn = rng.random(shape)
        for part in blocks(len(events), CELLS // 256):
            grid = self.grid(events[part], exposure[part], 0.03)
            # One interpolation inverts all the distribution functions, laid end to end.
            cdf = np.cumsum(np.exp(grid.log_weights), axis=1)
            cdf[:, 0], cdf[:, -1] = 0, 1
            base = 2.0 * np.arange(len(cdf))
            edges = np.tile(grid.z + grid.step / 2, len(cdf))
            laid = (np.minimum(cdf, 1) + base[:, None]).ravel()
            z = np.interp(drawn[:, part] + base, laid, edges)
            drawn[:, part] = grid.mode.T + grid.width.T * np.sinh(z)
        return drawn
