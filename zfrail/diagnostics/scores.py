"""Would further columns raise the likelihood? Their scores at a fit, without a refit."""

from functools import singledispatch
from typing import Protocol

import numpy as np

from .._arrays import Floats, Ints
from ..errors import DataError
from ..model.directions import Directions
from ..model.estimate import Estimate
from ..model.scans import Scans
from .weights import counts


class Scores(Protocol):
    """Row values are in the data's order. Variances allow for everything that was fitted."""

    residuals: Floats  # the derivative of the likelihood in each row's predictor
    weights: Floats  # the row's information on it

    def of_columns(self, columns: Floats) -> tuple[Floats, Floats]:
        """The score of (columns, rows), and its variance under the model."""

    def of_drifts(self, columns: Floats, by_time: Floats) -> tuple[Floats, Floats]:
        """The same for the columns times a value at each event time."""

    def times(self, values: Floats) -> Floats:
        """A, such that w'A is the covariance of the scores of w and of `values`."""

    def design_effect(self, columns: Floats, by_time: Floats | None = None) -> float:
        """By how much dependence that the fit's robust errors allow for inflates that variance."""


def independent_units(fitted: Estimate) -> Ints | None:
    """Where the model leaves dependence to the sandwich: each row's independent unit."""
    design = fitted.design
    if design.sandwich is not None:
        return design.sandwich.codes
    sampled = design.weights is not None and counts(design) is None
    return np.arange(design.n) if sampled else None


class PartialScores:
    """Those of the partial likelihood."""

    def __init__(self, fitted: Estimate) -> None:
        self.engine = fitted.engine()
        self.scans, self.rows = Scans(self.engine), self.engine.timeline.rows
        self.residuals = self.engine.unsort(self.scans.events - self.scans.expected)
        self.weights = self.engine.unsort(self.scans.expected)
        self.units = independent_units(fitted)

    def _moments(self, columns: Floats, by_time: Floats | None) -> tuple[Floats, Floats]:
        scans, own = self.scans, np.empty((len(columns),) * 2)
        cross = np.empty((len(columns), len(self.engine.point)))
        for at, column in enumerate(columns):
            product = scans.information(column, None if by_time is None else by_time**2)
            reused = by_time is None and not self.engine.design.drifts
            own[at] = columns @ product
            cross[at] = scans.project(product) if reused else scans.cross(column, by_time)
        return own, cross

    def of_columns(self, columns: Floats) -> tuple[Floats, Floats]:
        variance = self.scans.efficient(*self._moments(columns.take(self.rows, axis=1), None))
        return columns @ self.residuals, variance

    def of_drifts(self, columns: Floats, by_time: Floats) -> tuple[Floats, Floats]:
        scans, ordered = self.scans, columns.take(self.rows, axis=1)
        at_events = scans.events * by_time[self.engine.timeline.slot >> 1]
        score = np.array([at_events @ scans.centred_events(column) for column in ordered])
        return score, scans.efficient(*self._moments(ordered, by_time))

    def _absorbed(self, cross: Floats) -> Floats:
        if (solved := self.scans.solve(cross)) is None:
            raise DataError("This test needs a fit at a maximum, and the fit has not converged.")
        return solved

    def times(self, values: Floats) -> Floats:
        engine, scans, ordered = self.engine, self.scans, values[self.rows]
        (constant, _), *changing = engine.expand_in_time(self._absorbed(scans.cross(ordered)))
        left = scans.information(ordered - constant)
        return engine.unsort(left - sum(scans.information(*part) for part in changing))

    def design_effect(self, columns: Floats, by_time: Floats | None = None) -> float:
        """The mean ratio of the sandwich to the model's variance (Rao and Scott), if above 1.

        The units' scores are not centred, which keeps the level with few units.
        """
        if self.units is None:
            return 1.0
        engine, scans, ordered = self.engine, self.scans, columns.take(self.rows, axis=1)
        own, cross = self._moments(ordered, by_time)
        at_events = scans.events * (1 if by_time is None else by_time[engine.timeline.slot >> 1])
        sums, directions = [], Directions(engine)
        for column, shared in zip(ordered, cross, strict=True):
            absorbed = self._absorbed(shared)
            absorbed[engine.p :] = 0  # the residuals already have the effects integrated out
            rows = at_events * scans.centred_events(column) - scans.information(column, by_time)
            sums.append(np.bincount(self.units[self.rows], rows - directions.rows(absorbed)[0]))
        yardstick = (ordered**2 @ scans.expected) * (1 if by_time is None else np.mean(by_time**2))
        whitening = informed_directions(scans.efficient(own, cross), yardstick)
        return max(float(np.sum((whitening @ sums) ** 2)) / max(len(whitening), 1), 1.0)


@singledispatch
def scores_of(fitted: Estimate) -> Scores:
    return PartialScores(fitted)


def informed_directions(variance: Floats, yardstick: Floats) -> Floats:
    """Rows that turn scores into independent standard ones. Directions without information,
    such as a level whose events share one time, get none."""
    unit = np.sqrt(np.maximum(yardstick, 1e-300))
    values, vectors = np.linalg.eigh(variance / unit / unit[:, None])
    kept = values > 1e-9
    return (vectors[:, kept] / np.sqrt(values[kept])).T / unit
