"""The kernels set up for multilevel terms, and the inner fit at given covariances."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._arrays import Floats, product
from ...design.checked import Design
from ...design.timeline import Timeline
from ..covariance import Blocks, inverse_of
from ..engine import MAX_STEPS, Engine, Hint
from .curvature import ExactCurvature, PooledCurvature, ProductCurvature, is_exact
from .factor import Factor
from .structure import Layers, Root

_MAX_PRODUCTS, _MAX_HALVINGS = 250, 40
# Once the point has moved this far, in log hazard, a new factor is cheaper than more products.
_STALE = 0.5
# No step changes a log hazard by much more than this, so that none overflows.
_LONGEST_STEP = 10.0
# A step must gain this share of what its slope promises.
_SUFFICIENT = 0.05
# A solve is exact when its squared error has fallen by this factor.
EXACT = 1e-18


class Linearised:
    """The penalised information at one point, factored with the effects eliminated first."""

    def __init__(self, engine: "MultilevelEngine") -> None:
        self.factor: Factor = engine.curvature.factor(engine.root)
        engine.likelihood.refresh()
        engine.check_cancelled()
        self.blocks = blocks = Blocks(engine)
        blocks.cross = engine.root.transposed(blocks.cross)
        self.eliminated = self.factor.solve(blocks.cross)
        # A coefficient that ran off to infinity stays where the plain fit left it.
        moving = np.asarray(engine.newton.preconditioner.flat)[engine.estimable] == 0
        self.p, self.free, self.rows = engine.p, engine.estimable[moving], self.eliminated[moving]
        reduced = blocks.penalised(self.eliminated)[moving][:, moving]
        self.inverse = inverse_of(reduced, blocks.magnitude[moving])

    def solve(self, right: Floats) -> Floats:
        effects, out = right[self.p :], np.zeros(len(right))
        out[self.free] = step = self.inverse @ (right[self.free] - product(self.rows, effects))
        out[self.p :] = self.factor.solve(effects) - step @ self.rows
        return out


class MultilevelEngine(Engine):
    """`point` holds the coefficients and v. The inherited `newton` fits the plain model."""

    def __init__(
        self, design: Design, timeline: Timeline, threads: int = 1, ties: str | None = None
    ) -> None:
        super().__init__(design, timeline, threads, ties)
        self.terms, self.layers = design.random, Layers(design.random, timeline.rows)
        self.exact, self.size = is_exact(self.terms), self.layers.size
        self.likelihood = self.likelihood_with(
            self.layers.codes.ravel(), self.size, self.layers.loadings.ravel()
        )
        self.gradient, self.point = (
            np.asarray(self.likelihood.gradient),
            np.zeros(self.p + self.size),
        )
        self.root = Root(self.terms, tuple(np.zeros(term.basis.shape) for term in self.terms))
        self.linear: Linearised | None = None
        self.drift = math.inf
        if design.shrunk:
            self.evaluate()
            self.likelihood.refresh()

    @cached_property
    def curvature(self) -> ExactCurvature | PooledCurvature | ProductCurvature:
        if self.design.drifts:
            return ProductCurvature(self, self.layers)
        if self.exact:
            return ExactCurvature(self, self.layers)
        return PooledCurvature(self, self.layers, self.root)

    def unrolled(self, vector: Floats) -> Floats:
        """From (beta, v) to the likelihood's (beta, b)."""
        return np.concatenate([vector[: self.p], self.root.times(vector[self.p :])])

    def rolled(self, gradient: Floats) -> Floats:
        """The transpose of `unrolled`."""
        return np.concatenate([gradient[: self.p], self.root.transposed(gradient[self.p :])])

    def _penalty_times(self, vector: Floats) -> Floats:
        pull = vector.copy()
        pull[: self.p] = 0 if self.shrinkage is None else self.shrinkage @ vector[: self.p]
        return pull

    def evaluate(self) -> None:
        self.likelihood.move_to(self.unrolled(self.point))
        self.check_cancelled()

    @property
    def objective(self) -> float:
        return float(
            self.likelihood.value - product(self.point, self._penalty_times(self.point)) / 2
        )

    def move_to(self, hint: Hint) -> None:
        self.shrink(hint.strengths)
        self.root = Root(self.terms, hint.covariances)
        self.place_at(np.concatenate([self.scaled(hint.beta), hint.u]))

    def place_at(self, point: Floats, drift: float = math.inf) -> None:
        self.point, self.drift = point, self.drift + drift
        self.evaluate()

    def shrink(self, strengths: tuple[float, ...]) -> None:
        super().shrink(strengths)
        self.drift = math.inf

    def linearise(self, allowed_drift: float = 0.0) -> Linearised:
        if self.linear is None or self.drift > allowed_drift:
            self.linear = None  # its memory goes first
            self.linear, self.drift = Linearised(self), 0.0
        return self.linear

    def times(self, vector: Floats) -> Floats:
        """The exact penalised information times a vector."""
        self.check_cancelled()
        image = self.rolled(self.likelihood.times(self.unrolled(vector)))
        return image + self._penalty_times(vector)

    def solve(self, right: Floats, accuracy: float = EXACT) -> Floats | None:
        linear = self.linearise()
        if self.exact:
            return linear.solve(right)
        solution, reached = conjugate_gradients(self.times, linear.solve, right, accuracy)
        return solution if reached else None

    def eliminated(self) -> Floats:
        """The coefficients' cross terms, times the exact inverse of the effects' block."""
        linear = self.linearise()
        if self.exact or not len(linear.eliminated):
            return linear.eliminated

        def times(effects: Floats) -> Floats:
            return self.times(np.concatenate([np.zeros(self.p), effects]))[self.p :]

        rows = linear.blocks.cross
        return np.array(
            [conjugate_gradients(times, linear.factor.solve, r, EXACT)[0] for r in rows]
        )

    def project(self, rows: Floats) -> Floats:
        effects = self.root.transposed(self.layers.matrix.T @ rows)
        return np.concatenate([super().project(rows), effects])

    def expand(self, vector: Floats) -> Floats:
        return super().expand(vector) + self.layers.matrix @ self.root.times(vector[self.p :])

    def settle(self, tolerance: float) -> bool:
        """Newton's method at the present covariances, as the kernel runs it for one frailty."""
        tolerance, events = max(tolerance, self.tolerance), float(self.event_weight.sum())
        previous, stalls = math.inf, 0
        for _ in range(MAX_STEPS):
            score = self.rolled(self.gradient) - self._penalty_times(self.point)
            linear = self.linearise(_STALE)
            step = linear.solve(score)
            decrement = float(product(score, step))
            # Rounding error can keep the decrement from falling any further.
            stalls += 0.5 * previous < decrement < 1e-15 * events
            if decrement <= tolerance or stalls == 3:
                return True
            if self.drift > 0 or not self.exact:
                # Solve no more exactly than the quadratic model is right.
                forcing = max(min(0.01, 0.05 * decrement / events), 0.1 * tolerance / decrement)
                step = conjugate_gradients(self.times, linear.solve, score, forcing, step)[0]
            previous = decrement
            if not self._advance(step, float(product(score, step)), events):
                return False
        return False

    def _advance(self, step: Floats, gain: float, events: float) -> bool:
        origin, value, moved = self.point, self.objective, self.unrolled(step)
        reach = float(np.abs(moved).max())
        if not math.isfinite(gain + reach):
            return False
        coefficients, effects = np.abs(moved[: self.p]), moved[self.p :]
        typical = coefficients.max(initial=0) + math.sqrt(product(effects, effects) / self.size)
        extent = np.abs(origin[: self.p]).max(initial=0)
        noise = 1e-13 * (abs(value) + events) * (1 + extent)
        noise += 0 if self.shrinkage is None else 1e-15 * np.trace(self.shrinkage) * extent**2
        length = min(1.0, (_LONGEST_STEP + 2 * extent) / max(reach, 1e-300))
        for _ in range(_MAX_HALVINGS):
            self.place_at(origin + length * step, length * typical)
            if self.objective >= value + _SUFFICIENT * length * gain - noise:
                return True
            length /= 2
        self.place_at(origin)
        return False


def conjugate_gradients(
    times: Callable[[Floats], Floats],
    precondition: Callable[[Floats], Floats],
    right: Floats,
    accuracy: float,
    first: Floats | None = None,
) -> tuple[Floats, bool]:
    """The solution, and whether its squared error fell by the factor `accuracy`.

    SciPy's stops on the plain residual, whose size depends on the columns' units.
    """
    solution, residual = np.zeros(len(right)), right
    search = precondition(right) if first is None else first
    error = start = float(product(residual, search))
    for _ in range(_MAX_PRODUCTS):
        if error <= accuracy * start:
            return solution, True
        image = times(search)
        if not (bend := float(product(search, image))) > 0:
            break
        solution, residual = solution + error / bend * search, residual - error / bend * image
        smoothed = precondition(residual)
        previous, error = error, float(product(residual, smoothed))
        search = smoothed + error / previous * search
    return solution, False
