"""How the rows' scores and the baseline hazard respond to a move of the fit's parameters.

A direction is a vector like `engine.point`. Rows are in the timeline's order, with their weights.
"""

import numpy as np

from .._arrays import Floats
from ..effects.drift import factors
from ..errors import DataError
from .engine import Engine
from .scans import Scans


class Directions:
    """`hazard` has the baseline's increments in units of exp(-log_unit); `variance` is theirs."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self.scans = engine, Scans(engine)
        self.martingale = self.scans.events - self.scans.expected
        self.hazard, self.variance = self.scans.hazard[:, 1], self.scans.curvature[0]
        self.log_unit = np.asarray(engine.sets.shift)

    def rows(self, vector: Floats) -> tuple[Floats, Floats]:
        """Each row's score residual along a direction, and its information times the direction."""
        scans, (centred, information) = self.scans, np.zeros((2, len(self.martingale)))
        for values, shape in self.engine.expand_in_time(vector):
            centred += scans.centred_events(values, shape)
            information += scans.information(values, shape)
        return scans.events * centred - information, information

    def means(self, vector: Floats) -> Floats:
        """Minus the derivative of `hazard` along a direction."""
        scans, found = self.scans, np.zeros(len(self.hazard))
        for values, shape in self.engine.expand_in_time(vector):
            dying, staying = scans.sets.sums(scans.risk * values).T
            part = scans.curvature[0] * staying + scans.curvature[1] * dying
            found += part if shape is None else part * shape
        return found

    def transposed(self, by_time: Floats) -> Floats:
        """The vector whose product with any direction is by_time @ means(direction)."""
        scans = self.scans

        def rows(shape: Floats | None) -> Floats:
            weights = by_time if shape is None else by_time * shape
            return scans.risk * scans.sets.accumulate((scans.curvature[[1, 0]] * weights).T)

        return self.engine.project_in_time(rows)

    def new_row(self, columns: Floats) -> Floats:
        """A new row's covariates in the engine's units: one column, or one for each event time."""
        engine, drifts = self.engine, self.engine.design.drifts
        values = ((columns - engine.centre) / engine.scale)[:, None]
        return values * factors(drifts, engine.p, engine.timeline.times) if drifts else values


def directions_of(engine: Engine) -> Directions:
    return Directions(engine)


def solved(engine: Engine, right: Floats) -> Floats:
    if (found := engine.solve(right)) is None:
        raise DataError(
            'These errors need a fit at a maximum, and this is not one. Try cov_type="model".'
        )
    return found
