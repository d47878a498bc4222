"""How the rows' scores and the baseline hazard respond to a move of the fit's parameters.

A direction is a vector like `engine.point`. Rows are in the timeline's order, with their weights.
"""

import numpy as np

from .._arrays import Floats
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
        scans, values = self.scans, self.engine.expand(vector)
        information = scans.information(values)
        return scans.events * scans.centred_events(values) - information, information

    def means(self, vector: Floats) -> Floats:
        """Minus the derivative of `hazard` along a direction."""
        scans = self.scans
        dying, staying = scans.sets.sums(scans.risk * self.engine.expand(vector)).T
        return scans.curvature[0] * staying + scans.curvature[1] * dying

    def transposed(self, by_time: Floats) -> Floats:
        """The vector whose product with any direction is by_time @ means(direction)."""
        scans = self.scans
        shares = scans.sets.accumulate((scans.curvature[[1, 0]] * by_time).T)
        return self.engine.project(scans.risk * shares)

    def new_row(self, columns: Floats) -> Floats:
        """A new row's covariates in the engine's units: one column, or one for each event time."""
        return ((columns - self.engine.centre) / self.engine.scale)[:, None]


def directions_of(engine: Engine) -> Directions:
    return Directions(engine)


def solved(engine: Engine, right: Floats) -> Floats:
    if (found := engine.solve(right)) is None:
        raise DataError(
            'These errors need a fit at a maximum, and this is not one. Try cov_type="model".'
        )
    return found
