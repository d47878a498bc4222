"""Maximise Laplace's approximation over the covariances.

Each step maximises a quadratic model whose curvature is the average information (Gilmour,
Thompson and Cullis, 1995), mended by the secants of the last steps. That takes about a third of
the evaluations of a general optimiser, which must learn the curvature first.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, product
from ...effects.frailty import MAX_THETA
from .cone import Cone, Pin
from .engine import MultilevelEngine
from .structure import Root

MAX_ITERATIONS = 200
# Twice the gain in log-likelihood that the last step promises; far less is left after it.
TOLERANCE = 1e-7
# Past this many effects the rounding error of a log-determinant grows, and the two below with it.
_MANY_EFFECTS = 1_000
# The step of a finite difference, as a share of a variance plus its noise.
_DIFFERENCE = 1e-6
# The tangents enter only a small correction of the slope, so their squared error may be this.
_TANGENT_ACCURACY = 1e-10
# A step that promises less than this is within a standard error, where the model is nearly right.
_NEAR = 1.0
# Inner fits stop this far short, as a share of what the step promises; at most by _ROUGH.
_INNER_SHARE, _ROUGH = 1e-6, 1e-2
# No step multiplies a variance, plus its noise, by more than this.
_LONGEST = 10.0
# How far to distrust the last two steps' rate of convergence.
_MARGIN = 10
_MAX_DAMPINGS, _DAMPING = 25, 4.0


class Slope(NamedTuple):
    """The criterion's derivatives along `directions`, rows in the space of the cone's vectors."""

    directions: Floats
    gain: Floats  # of the penalised likelihood
    cost: Floats  # of half the log-determinant
    information: Floats
    tangents: Floats  # of the coefficients and b

    @property
    def gradient(self) -> Floats:
        return np.asarray(np.linalg.solve(self.directions, self.gain - self.cost), float)

    def bend(self, far: bool = False) -> Floats:
        """Minus the criterion's curvature in the cone's vector, kept positive."""
        information = self.information
        if far:
            # This makes it the expected information, with which a balanced linear model would take
            # one step from anywhere.
            ratio = np.sqrt(np.clip(self.cost / np.maximum(self.gain, 1e-300), 1e-3, 1e3))
            information = information * ratio * ratio[:, None]
        # Levels that happen to be alike give no average information, but the determinant bends.
        floor = 1e-4 * np.abs(self.cost) + 1e-9 * information.diagonal().max() + 1e-12
        values, vectors = np.linalg.eigh(information + np.diag(floor))
        back = np.linalg.solve(self.directions, vectors)
        return (back * np.maximum(values, floor.min())) @ back.T


class VarianceSearch:
    def __init__(self, engine: MultilevelEngine) -> None:
        self.engine = engine
        self.cone = Cone(engine.terms, float(engine.event_weight.sum()))
        self.vector = self.cone.vector(engine.root.covariances)
        self.rounding = max(engine.size / _MANY_EFFECTS, 1.0)
        self.settled = False

    def move(self, vector: Floats, tolerance: float, slope: Slope | None = None) -> float:
        """The criterion at these covariances. `slope` is that at the present ones."""
        engine, old, drift = self.engine, self.engine.root, math.inf
        engine.root = Root(engine.terms, self.cone.covariances(vector))
        point = engine.point.copy()
        point[engine.p :] = engine.root.carried(old, point[engine.p :])
        if slope is not None:
            drift = float(np.abs(np.linalg.solve(slope.directions.T, vector - self.vector)).max())
        self.vector = vector
        engine.place_at(point, drift)
        self.settled = engine.settle(tolerance * engine.unit)
        return engine.objective - engine.linearise().factor.log_determinant / 2

    def slope(self) -> Slope:
        """The log-determinant is differenced along each direction's tangent, which needs no fit."""
        engine, cone, p = self.engine, self.cone, self.engine.p
        directions, base = cone.directions(self.vector), engine.linearise().factor.log_determinant
        residual, origin = engine.gradient[p:].copy(), engine.unrolled(engine.point)
        pushes, images, tangents = np.zeros((3, cone.size, len(origin)))
        for direction, push, image, tangent in zip(
            directions, pushes, images, tangents, strict=True
        ):
            change = list(cone.covariances(direction, False))
            push[p:] = engine.root.covariance_times(change, residual)
            image[:] = engine.likelihood.times(push)
            response = engine.solve(engine.rolled(image), _TANGENT_ACCURACY)
            tangent[:] = push if response is None else push - engine.unrolled(response)
        step, cost = _DIFFERENCE * math.sqrt(self.rounding), np.empty(cone.size)
        for at, (direction, tangent) in enumerate(zip(directions, tangents, strict=True)):
            engine.likelihood.move_to(origin + step * tangent)
            root = Root(engine.terms, cone.covariances(self.vector + step * direction))
            cost[at] = (engine.curvature.factor(root).log_determinant - base) / step / 2
        information = product(images, tangents.T)
        gain = product(pushes[:, p:], residual) / 2
        return Slope(directions, gain, cost, (information + information.T) / 4, tangents)

    def maximise(
        self,
        start: Floats,
        pin: Pin | None = None,
        tolerance: float = TOLERANCE,
        near: bool = False,
    ) -> tuple[float, bool]:
        """The highest value and whether it was reached. `start` obeys the pin."""
        if not self.cone.size:
            return self.move(start, 0.0), True
        tolerance *= self.rounding
        accuracy = tolerance * _INNER_SHARE if near else _ROUGH
        value = self.move(start, accuracy)
        secants: list[tuple[Floats, Floats]] = []
        before, promise = None, 0.0 if near else math.inf
        for _ in range(MAX_ITERATIONS):
            slope, vector = self.slope(), self.vector
            gradient = slope.gradient
            if before is not None and promise < _NEAR:
                secants = [*secants, (vector - before[0], before[1] - gradient)][-self.cone.size :]
            bend, before = _mended(slope.bend(promise >= _NEAR), secants), (vector, gradient)
            last = max(promise, tolerance)
            place, root, doubt = self.engine.point, self.engine.root, math.sqrt(accuracy)
            for _ in range(_MAX_DAMPINGS):
                target = self.cone.best(vector, gradient, bend, pin)
                step = target - vector
                promise = float(step @ (2 * gradient - bend @ step))
                bend = bend * _DAMPING
                if np.abs(np.linalg.solve(slope.directions.T, step)).max() > _LONGEST:
                    continue
                # Along one line the secant leaves far less than the step before it did.
                left = promise * min(promise / last, 1) if secants and len(step) == 1 else math.inf
                if min(promise, _MARGIN * left) < tolerance and accuracy <= 1e3 * tolerance:
                    return self.move(target, 0.0, slope), True
                accuracy = min(_INNER_SHARE * max(promise, tolerance), _ROUGH)
                reached = self.move(target, accuracy, slope)
                if reached > value - doubt - math.sqrt(accuracy) - tolerance:
                    break
                self.vector, self.engine.root, self.engine.point = vector, root, place
                self.engine.drift, secants = math.inf, []
            else:
                return self.move(vector, 0.0), False
            value = reached
            if max(np.trace(matrix) for matrix in self.engine.root.covariances) > MAX_THETA:
                break
        return self.move(self.vector, 0.0), False


def _mended(bend: Floats, secants: list[tuple[Floats, Floats]]) -> Floats:
    """By the BFGS update for each step and the change in slope that it met."""
    for step, change in secants:
        image = bend @ step
        if (modelled := step @ image) > 0:
            # Powell's damping keeps the curvature positive where the criterion is not concave.
            if (seen := step @ change) < 0.2 * modelled:
                share = 0.8 * modelled / (modelled - seen)
                change = share * change + (1 - share) * image
            bend = (
                bend
                + np.outer(change, change) / (step @ change)
                - np.outer(image, image) / modelled
            )
    return bend
