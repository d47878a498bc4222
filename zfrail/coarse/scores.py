"""Score tests: would further columns, constant or drifting with time, raise the likelihood?"""

import numpy as np
from scipy import sparse

from .._arrays import Floats, Ints
from ..errors import DataError
from .baseline import split_rows
from .covariance import inverse_information
from .estimate import CoarseEstimate
from .likelihood import CURVATURE, LEFT, RIGHT


class Scores:
    """Each test gives the added columns' score, and its variance once the fitted parameters,
    the baseline's and theta among them, are allowed for. Columns come in the data's order."""

    def __init__(self, estimate: CoarseEstimate) -> None:
        self.estimate, self.likelihood = estimate, estimate.likelihood()
        state = self.likelihood.at(estimate.point)
        self.inverse = inverse_information(self.likelihood, state, estimate.estimated)
        by_row = self.likelihood.by_row(estimate.point)[0]
        # The derivative of the likelihood in each row's predictor, and the row's information on it.
        self.residuals = self.likelihood.unsort(self.likelihood.residuals(by_row))
        self.weights = self.likelihood.unsort(by_row[:, CURVATURE])

    def _efficient(
        self, x: Floats, points: Ints, table: sparse.csr_array, heights: Floats
    ) -> tuple[Floats, Floats]:
        """`x` and `table` each hold the fitted columns, and then any added ones."""
        likelihood, size = self.likelihood, x.shape[1] + table.shape[1] + 1
        rows = likelihood.intervals(x, points, table)
        _, gradient, information = likelihood.add_up(rows, heights, self.estimate.point, size)
        basis = slice(x.shape[1], x.shape[1] + likelihood.baseline.size)
        for slopes in (information, information.T):
            likelihood.baseline.pull_back(slopes[basis])
        fitted = np.zeros(size, bool)
        fitted[: likelihood.p] = fitted[basis] = fitted[-1] = True
        cross = information[np.ix_(~fitted, fitted)]
        own = information[np.ix_(~fitted, ~fitted)]
        return gradient[~fitted], own - cross @ self.inverse @ cross.T

    def of_columns(self, columns: Floats) -> tuple[Floats, Floats]:
        likelihood = self.likelihood
        x = np.ascontiguousarray(np.hstack([likelihood.x, columns.T[likelihood.order]]))
        heights = likelihood.heights(self.estimate.point)
        return self._efficient(x, likelihood.points, likelihood.table, heights)

    def _of_heights(self, added: sparse.csr_array) -> tuple[Floats, Floats]:
        """`added` has a row for each end, in turn, of each row in the likelihood's order."""
        likelihood = self.likelihood
        present = np.flatnonzero(likelihood.points >= 0)
        own, points = likelihood.points.ravel()[present], np.full_like(likelihood.points, -1)
        points.ravel()[present] = np.arange(len(present))
        table = sparse.csr_array(sparse.hstack([likelihood.table[own], added[present]], "csr"))
        return self._efficient(
            likelihood.x, points, table, likelihood.heights(self.estimate.point)[own]
        )

    def of_groups(self, codes: Ints, values: Floats) -> tuple[Floats, Floats]:
        """For a column per group: `values` in the group's rows, and zero elsewhere."""
        order = self.likelihood.order
        ends = np.repeat(values[order, None], 3, axis=1)
        ends[self.likelihood.spans.exact, RIGHT] = 0
        parts = ends.ravel(), np.repeat(codes[order], 3), np.arange(ends.size + 1)
        return self._of_heights(sparse.csr_array(parts, (ends.size, int(codes.max()) + 1)))

    def of_drifts(self, columns: Floats, transform: str) -> tuple[Floats, Floats]:
        """For hazard ratios exp(gamma x g(t)), with g the transform of time.

        They move the log cumulative hazard by x times the mean of g over the hazard so far.
        """
        likelihood, hazard, spans = self.likelihood, self.estimate.hazard, self.likelihood.spans
        times = np.c_[spans.entry, spans.left, spans.last]
        grid, scale = time_scale(self.estimate, transform)
        mean = np.zeros(times.shape)
        n_strata = len(likelihood.baseline.bases)
        for code, rows in enumerate(split_rows(likelihood.strata, n_strata)):
            own, at = np.unique(times[rows], return_inverse=True)
            strata = None if likelihood.strata is None else np.array([code])
            logs = hazard.finite_log(own[None], strata)[0]
            if np.isfinite(logs).any():
                total, g = np.exp(logs - logs.max()), np.interp(own, grid, scale)
                middle = (g + np.append(g[0], g[:-1])) / 2
                running = np.cumsum(middle * np.diff(total, prepend=0))
                mean[rows] = (running / np.maximum(total, 1e-300))[at.reshape(-1, 3)]
        if np.any(exact := spans.exact):
            slopes = likelihood.heights(self.estimate.point)[likelihood.points[exact, RIGHT]]
            mean[exact, RIGHT] = slopes * (
                np.interp(spans.left[exact], grid, scale) - mean[exact, LEFT]
            )
        added = mean[:, :, None] * columns.T[likelihood.order, None, :]
        return self._of_heights(sparse.csr_array(added.reshape(mean.size, len(columns))))


def time_scale(estimate: CoarseEstimate, transform: str) -> tuple[Floats, Floats]:
    """The rows' distinct last times, and the transform there, centred and of range 1.

    Events count at the right ends of their intervals.
    """
    spans = estimate.spans
    grid, at = np.unique(spans.last, return_inverse=True)
    leaving, events = np.bincount(at, spans.weight), np.bincount(at, spans.weight * spans.failed)
    if transform == "identity":
        scale = grid
    elif transform == "log":
        if events[grid <= 0].any():
            raise DataError('The "log" transform needs event times above zero. Use "km".')
        scale = np.log(np.maximum(grid, grid[grid > 0][0]))
    elif transform == "rank":
        scale = np.cumsum(leaving) - leaving / 2
    else:
        late = np.bincount(np.searchsorted(grid, spans.entry, "right"), spans.weight, len(grid))
        at_risk = np.maximum(np.cumsum(late - np.append(0, leaving[:-1])), leaving)
        scale = 1 - np.append(1, np.cumprod(1 - events / at_risk)[:-1])
    return grid, (scale - np.average(scale, weights=events)) / (np.ptp(scale) or 1)
