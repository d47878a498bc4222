"""Risk-set means and covariances at a fit: what residuals and score tests are made of."""

import numpy as np

from .._arrays import Floats
from ..errors import DataError, OptionError
from .engine import Engine
from .repeated_solves import RepeatedSolves


class Scans:
    """Row values go in and come out in the timeline's order."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self.sets = engine, engine.sets
        self.risk = np.asarray(engine.likelihood.risk)
        self.expected = np.asarray(engine.likelihood.expected)
        self.hazard = self.sets.sums(self.risk, True)  # of the dying, and of the others
        self.curvature = self.sets.curvatures()
        self.events = engine.dies * (engine.weight if len(engine.weight) else 1.0)
        self.solve = RepeatedSolves(engine)

    def centred_events(self, values: Floats, by_time: Floats | None = None) -> Floats:
        """Each event's value less the mean of its risk set, times by_time; zero if censored."""
        dying, staying = (self.hazard * self.sets.sums(self.risk * values)).T
        means = (dying + staying) / self.engine.event_weight
        last = self.engine.timeline.slot >> 1
        centred = self.engine.dies * (values - means[last])
        return centred if by_time is None else centred * by_time[last]

    def information(self, values: Floats, by_time: Floats | None = None) -> Floats:
        """A with v'A = the sum over events of by_time times the risk set's cov(v, values)."""
        dying, staying = self.sets.sums(self.risk * values).T
        plain, mixed, tied = self.curvature
        # Time runs along the rows here: NumPy is slow over an inner axis of two.
        cross = np.array([mixed * staying + tied * dying, plain * staying + mixed * dying])
        if by_time is None:
            return self.expected * values - self.risk * self.sets.accumulate(cross.T)
        leading = self.sets.accumulate(np.multiply(self.hazard.T, by_time, order="C").T)
        return self.risk * (leading * values - self.sets.accumulate((cross * by_time).T))

    def project(self, rows: Floats) -> Floats:
        if drifts := self.engine.design.drifts:
            raise OptionError(f"This test is not available beside {drifts[0].label}.")
        return self.engine.project(rows)

    def cross(self, values: Floats, by_time: Floats | None = None) -> Floats:
        """The information between every parameter, tt() included, and values * by_time."""

        def rows(shape: Floats | None) -> Floats:
            both = by_time if shape is None else shape if by_time is None else shape * by_time
            return self.information(values, both)

        return self.engine.project_in_time(rows)

    def efficient(self, own: Floats, cross: Floats) -> Floats:
        """The variance of some scores, less what estimating the coefficients and frailties takes.

        `own` is their information, and `cross` has their projected information in its rows.
        With sampling weights it is scaled by the design effect.
        """
        solved = [self.solve(row) for row in cross]
        if any(row is None for row in solved):
            raise DataError("This test needs a fit at a maximum, and the fit has not converged.")
        variance = own - cross @ np.array(solved).T
        weight = self.engine.weight
        if np.any(weight % 1):
            variance *= weight @ self.expected / self.expected.sum()
        return (variance + variance.T) / 2
