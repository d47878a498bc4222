"""The rules that choose theta."""

import math
from collections.abc import Callable

from .._arrays import Floats, product, some
from .._ext.sweeps import Sweeps
from ..effects.frailty import MAX_THETA, Frailty
from ..effects.solver import Choice
from ..errors import OptionError
from .covariance import Variances
from .engine import Engine, Hint
from .scalar import highest_point, rising_root

# Per event: the plain fit only starts the search, so a decrement this large will do.
_ROUGH_START = 1e-3
# A theta that gives the largest cluster this much of a df moves no cluster much.
_SLIGHT_DF = 0.05
# A measure is taken to be this far from zero until one has been seen.
_FIRST_MISS = 0.3
# The error allowed in a measure: this share of its size, its square once that is less, and never
# below what rounding leaves. The secant steps then converge as fast as with exact fits.
_DOUBT_SHARE, _LEAST_DOUBT = 0.03, 3e-10
# The rough fit decides whether theta leaves zero only if its error is this share of the margin.
_SAFE_MARGIN = 0.1
# The moment estimate that starts the search can be wild where clusters expect few events.
_LARGEST_START = 10.0
# Theta times a cluster's events. Below this the sweeps lose digits, and often end at zero.
_CLEAR_OF_ZERO = 0.01
# The sweeps measure their step in another way than the fit that confirms it, so they go further.
_SWEEP_MARGIN = 0.3
# A measure this near zero puts theta as near its root as the search would.
_SOLVED = 3e-9


class Search:
    """Each rule returns theta and whether it converged; `fit_at` then finishes the fit.

    A family's own rules see this as their `Solver`. `hint` is a nearby fit to start from.
    """

    largest_theta = MAX_THETA

    def __init__(self, engine: Engine, hint: Hint | None = None) -> None:
        self.engine, self.hint, self.unit = engine, hint, engine.unit
        self.total_events = engine.likelihood.total_events
        self.variances = Variances(engine)
        self.clusters = self.variances.clusters
        # Of several optima take, like R, the one reached from u = 0.
        self.restarts = not engine.family.convex
        if hint is not None:
            engine.move_to(Hint(hint.beta, engine.u, 0.0))
        engine.maximise(0.0, 0.0 if self.restarts else _ROUGH_START * self.total_events)
        self.plain = engine.point.copy()
        self._sweeps: Sweeps | None = None
        self._miss = _FIRST_MISS

    def fit_at(self, theta: float, tolerance: float = 0.0) -> bool:
        engine = self.engine
        if (theta == 0 or self.restarts) and some(engine.u != 0):
            engine.newton.move_to(self.plain, theta)
        converged = engine.maximise(theta, tolerance)
        if theta == 0:
            self.plain = engine.point.copy()
        return converged

    def choose(self, frailty: Frailty) -> Choice:
        if frailty.theta is not None:
            self._take_hint(frailty.theta)
            return frailty.theta, True
        if frailty.df is not None:
            return self._by_df(frailty.df)
        return self._by_aic() if frailty.rule == "aic" else frailty.family.own_rule(self)

    def marginal(self, theta: float) -> float:
        """The marginal log-likelihood at the current point, which should be theta's optimum."""
        frailty = self.engine.design.frailty
        if theta == 0 or frailty is None:
            return self.clusters.loglik
        return frailty.prior(theta).marginal_loglik(self.clusters)

    def profile(self, theta: float) -> float:
        """The marginal log-likelihood, with the coefficients refitted."""
        self.fit_at(theta, self.engine.family.profile_tolerance * self.unit)
        return self.marginal(theta)

    def by_likelihood(self) -> Choice:
        return self.engine.family.by_likelihood(self)

    def highest_profile(self) -> Choice:
        return highest_point(self.profile, self.smallest_theta())

    def smallest_theta(self) -> float:
        return _SLIGHT_DF / max(float(self.engine.cluster_events.max()), self.unit)

    def frailty_df(self, theta: float) -> float:
        return self.variances.at(theta).frailty_df

    def explained(self, theta: float) -> float:
        found = self.variances.at(theta)
        return found.frailty_df + found.yielded_df

    def df_per_theta(self) -> float:
        return self.variances.df_per_theta()

    def place(self) -> Floats:
        return self.engine.point.copy()

    def return_to(self, place: Floats, theta: float) -> None:
        self.engine.newton.move_to(place, theta)

    def sweep(self, theta: float, tolerance: float = 0.0, added_df: float = 0.0) -> float:
        tolerance = max(tolerance * self.unit, _SWEEP_MARGIN * self.engine.tolerance)
        self._sweeps = self._sweeps or Sweeps(self.engine.newton, *self.clusters.event_counts)
        return self._sweeps.run(theta, tolerance, added_df)

    def root_near(self, measure: Callable[[float], float], start: float) -> Choice:
        self.hint = None
        return self._root(measure, start, None)

    def _take_hint(self, start: float) -> float:
        if self.hint is None or self.hint.theta == 0 or start == 0 or self.restarts:
            return start
        self.engine.move_to(self.hint._replace(strengths=()))
        return self.hint.theta

    def _root(
        self, measure: Callable[[float], float], start: float, at_zero: float | None
    ) -> Choice:
        """Solve measure = 0, where the measure is a ratio less one, fitting no finer than needed.

        A fit that is `decrement` short leaves the ratio uncertain by sqrt(2 decrement / penalty).
        """
        engine = self.engine

        def allowed(miss: float, penalty: float) -> float:
            doubt = max(miss * min(_DOUBT_SHARE, miss), _LEAST_DOUBT)
            return 0.0 if self.restarts else penalty / 2 * doubt**2

        def settled(theta: float) -> float:
            tolerance = allowed(self._miss, engine.penalty.value or self._first_penalty(theta))
            while True:
                converged = self.fit_at(theta, tolerance)
                value = measure(theta) if engine.penalty.value > 0 else math.inf
                needed = allowed(min(abs(value), 1), engine.penalty.value)
                finest = tolerance <= engine.tolerance
                if engine.newton.decrement <= needed or finest or not converged:
                    self._miss = min(_FIRST_MISS, abs(value))
                    return value
                tolerance = min(needed, tolerance / 2)

        self._miss = _FIRST_MISS
        return rising_root(settled, self._take_hint(start), at_zero)

    def _first_penalty(self, theta: float) -> float:
        shrunk = self.engine.cluster_residual / (1 + theta * self.engine.cluster_expected)
        return float(theta * product(shrunk, shrunk) / 2)

    def from_boundary(
        self,
        measure: Callable[[float], float],
        chance: Callable[[], float],
        shortcut: Callable[[float], float],
    ) -> Choice:
        """Leave theta = 0 if the clusters' squared residuals exceed what chance would give."""
        engine = self.engine
        residual, expected = engine.cluster_residual, engine.cluster_expected
        squares, limit = float(product(residual, residual)), chance()
        doubt = math.sqrt(max(engine.newton.decrement, 0) * expected[expected.argmax()])
        margin = math.sqrt(squares) - math.sqrt(max(limit, 0))
        if some(engine.u != 0) or doubt > _SAFE_MARGIN * margin:
            self.fit_at(0.0)
            expected = engine.cluster_expected
            squares, limit = float(product(residual, residual)), chance()
        if squares <= max(limit * (1 + 1e-9), 1e-16 * engine.unit**2):
            return 0.0, True
        start = min((squares - limit) / float(product(expected, expected)), _LARGEST_START)
        if start * self.total_events > _CLEAR_OF_ZERO * engine.n_clusters:
            start, self.hint = self._take_hint(start), None
            place, theta = self.place(), shortcut(start)
            engine.check_cancelled()
            if not theta < MAX_THETA:
                self.return_to(place, start)
            elif self.fit_at(theta) and abs(measure(theta)) < _SOLVED:
                return theta, True
            else:
                start = theta
        return self._root(measure, start, limit / squares - 1)

    def _by_df(self, target: float) -> Choice:
        clusters = self.engine.n_clusters

        def measure(theta: float) -> float:
            # The odds of df are close to proportional to theta.
            df = self.frailty_df(theta)
            return df / max(clusters - df, 1e-9) * (clusters - target) / target - 1

        start = target / (clusters - target) / float(self.engine.cluster_events.mean())
        theta, converged = self._root(measure, start, -1.0)
        reached = self.frailty_df(theta)
        if not converged and reached < target:
            raise OptionError(
                f"No theta gives the frailty df = {target:g}: these data allow about "
                f"{reached:.3g}. Ask for less."
            )
        return theta, converged and abs(reached - target) < 1e-4 * target

    def _by_aic(self) -> Choice:
        def criterion(theta: float) -> float:
            if not self.fit_at(theta):
                return -math.inf
            return self.engine.likelihood.value - self.frailty_df(theta)

        return highest_point(criterion, self.smallest_theta())
