"""Score tests: would further columns, constant or drifting with time, raise the likelihood?"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Floats, Ints, sum_by
from .covariance import influence, inverse_information
from .estimate import CoarseEstimate
from .likelihood import CURVATURE
from .products import Products


class Added(NamedTuple):
    """Further parameters' score and information, and their information with the fitted ones."""

    score: Floats
    information: Floats
    cross: Floats


class Scores:
    """Each test gives the added columns' score, and its variance once the fitted parameters,
    the baseline's and theta among them, are allowed for. Columns come in the data's order."""

    def __init__(self, estimate: CoarseEstimate) -> None:
        self.estimate, self.likelihood = estimate, estimate.likelihood()
        state = self.likelihood.at(estimate.point)
        self.inverse = inverse_information(self.likelihood, state, estimate.estimated)
        by_row, self.by_cluster = self.likelihood.by_row(estimate.point)
        self.by_row = by_row
        # The derivative of the likelihood in each row's predictor, and the row's information on it.
        self.residuals = self.likelihood.unsort(self.likelihood.residuals(by_row))
        self.weights = self.likelihood.unsort(by_row[:, CURVATURE])

    def _extended(self, x: Floats, points: Ints, table: sparse.csr_array, heights: Floats) -> Added:
        """`x` and `table` each hold the fitted columns, and then any added ones."""
        likelihood, size = self.likelihood, x.shape[1] + table.shape[1] + 1
        rows = likelihood.intervals(x, points, table)
        _, gradient, information = likelihood.add_up(rows, heights, self.estimate.point, size)
        basis = slice(x.shape[1], x.shape[1] + likelihood.baseline.size)
        for slopes in (information, information.T):
            likelihood.baseline.pull_back(slopes[basis])
        fitted = np.zeros(size, bool)
        fitted[: likelihood.p] = fitted[basis] = fitted[-1] = True
        added = information[~fitted]
        return Added(gradient[~fitted], added[:, ~fitted], added[:, fitted])

    def _in_heights(self, added: sparse.csr_array) -> Added:
        """`added` has a row for each end, in turn, of each row in the likelihood's order."""
        likelihood = self.likelihood
        present = np.flatnonzero(likelihood.points >= 0)
        own, points = likelihood.points.ravel()[present], np.full_like(likelihood.points, -1)
        points.ravel()[present] = np.arange(len(present))
        table = sparse.csr_array(sparse.hstack([likelihood.table[own], added[present]], "csr"))
        return self._extended(
            likelihood.x, points, table, likelihood.heights(self.estimate.point)[own]
        )

    def _efficient(self, added: Added) -> tuple[Floats, Floats]:
        return added.score, added.information - added.cross @ self.inverse @ added.cross.T

    def _added(self, columns: Floats, drift: Floats | None) -> Added:
        likelihood, ordered = self.likelihood, columns.T[self.likelihood.order]
        if drift is not None:
            added = drift[:, :, None] * ordered[:, None, :]
            return self._in_heights(sparse.csr_array(added.reshape(drift.size, -1)))
        x = np.ascontiguousarray(np.hstack([likelihood.x, ordered]))
        heights = likelihood.heights(self.estimate.point)
        return self._extended(x, likelihood.points, likelihood.table, heights)

    def of_columns(self, columns: Floats) -> tuple[Floats, Floats]:
        return self._efficient(self._added(columns, None))

    def of_drifts(self, columns: Floats, by_time: Floats) -> tuple[Floats, Floats]:
        """`by_time` comes from `drift_at_ends`."""
        return self._efficient(self._added(columns, by_time))

    def by_unit(self, columns: Floats, drift: Floats | None, units: Ints) -> tuple[Floats, Floats]:
        """(columns, units): each unit's part in the score, net of the fit; and the variance."""
        likelihood, added = self.likelihood, self._added(columns, drift)
        units, absorbed = units[likelihood.order], self.inverse @ added.cross.T
        slopes = likelihood.residuals(self.by_row)
        if drift is not None:
            slopes = np.sum(self.by_row[:, :CURVATURE] * drift, axis=1)
        rows = (
            columns[:, likelihood.order] * slopes - influence(likelihood, self.by_row, absorbed).T
        )
        on_theta = likelihood.by_outer_group(self.by_cluster, units)
        sums = np.array([sum_by(units, row) for row in rows]) - np.outer(absorbed[-1], on_theta)
        return sums, self._efficient(added)[1]

    @cached_property
    def _products(self) -> Products:
        return Products(self.estimate, self.likelihood)

    def times(self, values: Floats) -> Floats:
        """A, such that w'A is the covariance of the scores of the columns w and `values`."""
        ordered = values[self.likelihood.order]
        absorbed = self.inverse @ self._products.with_parameters(ordered)
        return self.likelihood.unsort(self._products.with_rows(ordered, -absorbed))

    def pulls(self, codes: Ints) -> Floats:
        """(columns, groups): how the coefficients follow a shift in each group's log hazard."""
        likelihood, still = self.likelihood, np.zeros(len(codes))
        return np.array(
            [
                sum_by(codes[likelihood.order], self._products.with_rows(still, direction)) / scale
                for direction, scale in zip(self.inverse, likelihood.scale, strict=False)
            ]
        )
