"""The rules that choose theta."""

import math
from collections.abc import Callable

import numpy as np

from .._arrays import Floats, product
from ..design.frailty import Frailty
from ..errors import OptionError
from .covariance import Variances
from .engine import Engine
from .marginal import Marginal
from .scalar import highest_point, rising_root

# Where to look for a second peak of the gamma likelihood.
_LADDER = np.array([0.005, 0.02, 0.08, 0.3, 1.0, 3.0, 10.0])


class Search:
    """Each rule returns theta and whether it converged; `fit_at` then finishes the fit.

    `hint` is a nearby fit to start from: its coefficients, log frailties and theta.
    """

    def __init__(self, engine: Engine, hint: tuple[Floats, Floats, float] | None = None) -> None:
        self.engine, self.hint = engine, hint
        self.variances = Variances(engine)
        self.marginal = Marginal(engine, self.variances.clusters)
        frailty = engine.design.frailty
        self.gamma = frailty is not None and frailty.distribution == "gamma"
        # The t penalty can have several optima. Like R, take the one reached from u = 0.
        self.restarts = frailty is not None and frailty.distribution == "t"
        if hint is not None:
            engine.move_to(hint[0], engine.u, 0.0)
        engine.maximise(0.0, 0.0 if self.restarts else 1e-3 * engine.event_weight.sum())
        self.plain = engine.point.copy()
        self._miss = 0.3

    def fit_at(self, theta: float, tolerance: float = 0.0) -> bool:
        engine = self.engine
        if (theta == 0 or self.restarts) and engine.u.any():
            engine.newton.move_to(self.plain, theta)
        converged = engine.maximise(theta, tolerance)
        if theta == 0:
            self.plain = engine.point.copy()
        return converged

    def choose(self, frailty: Frailty) -> tuple[float, bool]:
        if frailty.theta is not None:
            self._take_hint(frailty.theta)
            return frailty.theta, True
        if frailty.df is not None:
            return self._by_df(frailty.df)
        rules = {"em": self._by_gamma_likelihood, "reml": self._by_reml, "aic": self._by_aic}
        return rules[frailty.rule]()

    def profile(self, theta: float) -> float:
        """The marginal log-likelihood, with the coefficients refitted."""
        # The gamma likelihood is at a maximum there, so its error is only half the decrement.
        self.fit_at(theta, 1e-9 * self.engine.unit if self.gamma else 0.0)
        return self.marginal.at(theta)

    def by_likelihood(self) -> tuple[float, bool]:
        if self.gamma:
            return self._by_gamma_likelihood()
        return highest_point(self.profile, self.smallest_theta())

    def smallest_theta(self) -> float:
        """A theta too small to move any cluster much."""
        return 0.05 / max(float(self.engine.cluster_events.max()), self.engine.unit)

    def _take_hint(self, start: float) -> float:
        if self.hint is None or self.hint[2] == 0 or start == 0 or self.restarts:
            return start
        self.engine.move_to(*self.hint)
        return self.hint[2]

    def _root(
        self, measure: Callable[[float], float], start: float, at_zero: float | None
    ) -> tuple[float, bool]:
        """Solve measure = 0, where the measure is a ratio less one, fitting no finer than needed.

        A fit that is `decrement` short leaves the ratio uncertain by sqrt(2 decrement / penalty).
        """
        engine = self.engine

        def allowed(miss: float, penalty: float) -> float:
            doubt = max(miss * min(0.03, miss), 3e-10)
            return 0.0 if self.restarts else penalty / 2 * doubt**2

        def settled(theta: float) -> float:
            tolerance = allowed(self._miss, engine.penalty.value or self._first_penalty(theta))
            while True:
                converged = self.fit_at(theta, tolerance)
                value = measure(theta) if engine.penalty.value > 0 else math.inf
                needed = allowed(min(abs(value), 1), engine.penalty.value)
                finest = tolerance <= engine.tolerance
                if engine.newton.decrement <= needed or finest or not converged:
                    self._miss = min(0.3, abs(value))
                    return value
                tolerance = min(needed, tolerance / 2)

        self._miss = 0.3
        return rising_root(settled, self._take_hint(start), at_zero)

    def _first_penalty(self, theta: float) -> float:
        shrunk = self.engine.cluster_residual / (1 + theta * self.engine.cluster_expected)
        return float(theta * product(shrunk, shrunk) / 2)

    def _from_boundary(
        self, measure: Callable[[float], float], chance: Callable[[], float]
    ) -> tuple[float, bool]:
        """Leave theta = 0 if the clusters' squared residuals exceed what chance would give."""
        engine = self.engine
        residual, expected = engine.cluster_residual, engine.cluster_expected
        squares, limit = float(product(residual, residual)), chance()
        doubt = math.sqrt(max(engine.newton.decrement, 0) * expected.max())
        if engine.u.any() or doubt > 0.1 * (math.sqrt(squares) - math.sqrt(max(limit, 0))):
            self.fit_at(0.0)
            expected = engine.cluster_expected
            squares, limit = float(product(residual, residual)), chance()
        if squares <= max(limit * (1 + 1e-9), 1e-16 * engine.unit**2):
            return 0.0, True
        start = min((squares - limit) / float(product(expected, expected)), 10.0)
        return self._root(measure, start, limit / squares - 1)

    def _gamma_measure(self, theta: float) -> float:
        """Negative where the marginal likelihood rises with theta."""
        return self.marginal.gamma_terms(theta)[1] / (theta * self.engine.penalty.value) - 1

    def _by_gamma_likelihood(self) -> tuple[float, bool]:
        engine = self.engine
        best = self._from_boundary(self._gamma_measure, lambda: float(engine.event_weight.sum()))
        rivals = _LADDER if best[0] == 0 else self._other_peaks(best[0])
        if not len(rivals) or not best[1]:
            return best
        height, point = self.marginal.at(best[0]), engine.point.copy()
        for theta in map(float, rivals):
            self.fit_at(theta, 1e-4 * engine.unit)
            reached = self.marginal.at(theta)
            rising = engine.penalty.value > 0 and self._gamma_measure(theta) < 0
            if best[0] > 0 or rising or reached > height:
                self.hint = None
                rival = self._root(self._gamma_measure, theta, None)
                if (reached := self.marginal.at(rival[0])) > height + 1e-7 * engine.unit:
                    best, height, point = rival, reached, engine.point.copy()
                    break
            elif reached < height - 8 * engine.unit:
                break
        engine.newton.move_to(point, best[0])
        return best

    def _other_peaks(self, theta: float) -> list[float]:
        """Peaks far from theta of the likelihood with the hazard held fixed, which needs no fit.

        Clusters of very unequal size can give them. Alike in size, they all favour one theta.
        """
        engine = self.engine
        events = engine.cluster_events
        exposure = engine.cluster_expected * np.exp(np.minimum(-engine.u, 300))
        if exposure.max() * len(exposure) < 8 * exposure.sum():
            return []
        heights = [-np.inf]
        for rung in _LADDER:
            shape = 1 / rung + events
            height = product(shape, np.log1p(rung * events) - np.log1p(rung * exposure))
            heights.append(height + self.marginal.gamma_terms(rung)[0])
        rises = np.diff([*heights, -np.inf]) > 0
        peaks = _LADDER[rises[:-1] & ~rises[1:]]
        return [peak for peak in peaks if len(peaks) > 1 and not 1 / 4 < peak / theta < 4]

    def _by_reml(self) -> tuple[float, bool]:
        # theta = (sum u^2 + sum var u) / G is the same as theta * df = sum u^2.
        def measure(theta: float) -> float:
            return self.variances.at(theta).frailty_df / (2 * self.engine.penalty.value) - 1

        return self._from_boundary(measure, self.variances.df_per_theta)

    def _by_df(self, target: float) -> tuple[float, bool]:
        clusters = self.engine.n_clusters

        def measure(theta: float) -> float:
            # The odds of df are close to proportional to theta.
            df = self.variances.at(theta).frailty_df
            return df / max(clusters - df, 1e-9) * (clusters - target) / target - 1

        start = target / (clusters - target) / float(self.engine.cluster_events.mean())
        theta, converged = self._root(measure, start, -1.0)
        reached = self.variances.at(theta).frailty_df
        if not converged and reached < target:
            raise OptionError(
                f"No theta gives the frailty df = {target:g}: these data allow about "
                f"{reached:.3g}. Ask for less."
            )
        return theta, converged and abs(reached - target) < 1e-4 * target

    def _by_aic(self) -> tuple[float, bool]:
        def criterion(theta: float) -> float:
            if not self.fit_at(theta):
                return -math.inf
            return self.engine.likelihood.value - self.variances.at(theta).frailty_df

        return highest_point(criterion, self.smallest_theta())
