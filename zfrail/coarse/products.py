"""Products with the information on the rows' own predictors, in time linear in the rows.

That matrix is diagonal, less the posterior covariance of the rows' scores within each cluster.
The nodes give that covariance as a thin factor, which is kept.
"""

import numpy as np
from scipy import sparse, special

from .._arrays import Floats, Ints, blocks, sum_by
from .estimate import CoarseEstimate
from .likelihood import ENTRY, LEFT, RIGHT, Likelihood
from .posteriors import Posteriors

_ROWS_AT_A_TIME = 1 << 13


def failing_slopes(gap: Floats) -> tuple[Floats, Floats]:
    """The slope of log(1 - exp(-gap)) in log gap, and its curvature."""
    gap = np.minimum(gap, 700)
    slope = 1 / special.exprel(gap)
    return slope, slope * (slope + gap - 1)


class Products:
    """Row values are in the likelihood's order."""

    def __init__(self, estimate: CoarseEstimate, likelihood: Likelihood) -> None:
        rows, order, sizes = estimate.row_hazards(), likelihood.order, np.diff(likelihood.bounds)
        self.likelihood, self.weight = likelihood, likelihood.spans.weight
        self.points_by_basis = likelihood.table.T
        self.cluster = np.repeat(np.arange(len(sizes)), sizes)
        self.before, self.survived, gap = rows.before[order], rows.survived[order], rows.gap[order]
        self.failed = (gap > 0) & (gap < np.inf)
        self.odds = np.where(self.failed, self.before + self.survived, 0) / np.maximum(gap, 1e-300)
        self.mixed = estimate.theta > 0
        self.mean_z, self.bend = np.ones(len(gap)), failing_slopes(gap)[1] * self.failed
        if self.mixed:
            self._factor(*Posteriors(estimate.design, rows, estimate.theta).nodes(), gap)

    def _factor(self, counts: Ints, nodes: Floats, gap: Floats) -> None:
        """What varies with the frailty, centred at each node and times the root of its share."""
        z, penalty, share = nodes
        self.owner, root = np.repeat(np.arange(len(counts)), counts), np.sqrt(share)
        means = [sum_by(self.owner, share * values, len(counts)) for values in (z, penalty)]
        self.z, self.penalty = (
            root * (z - means[0][self.owner]),
            root * (penalty - means[1][self.owner]),
        )
        self.mean_z, first = means[0][self.cluster], np.cumsum(counts) - counts
        widths = counts[self.cluster] * self.failed
        starts = np.append(0, np.cumsum(widths))
        columns, values = np.empty(starts[-1], np.intc), np.empty(starts[-1])
        for part in blocks(len(gap), _ROWS_AT_A_TIME):
            size, own = part.stop - part.start, slice(starts[part.start], starts[part.stop])
            row = np.repeat(np.arange(size), widths[part])
            at = np.arange(own.start, own.stop) + (first[self.cluster[part]] - starts[part])[row]
            slope, bend = failing_slopes(gap[part][row] * z[at])
            self.bend[part] = sum_by(row, share[at] * bend, size)
            columns[own] = at
            values[own] = root[at] * (slope - sum_by(row, share[at] * slope, size)[row])
        self.slopes = sparse.csr_array((values, columns, starts), (len(gap), len(z)))
        self.slopes_by_node = self.slopes.T

    def _covariances(
        self, survived: Floats, log_gap: Floats, log_theta: float
    ) -> tuple[Floats | float, Floats | float, float]:
        """Of the score in a direction: with each row's z and slope, and with the penalty."""
        if not self.mixed:
            return 0.0, 0.0, 0.0
        count = len(self.likelihood.bounds) - 1
        exposure = sum_by(self.cluster, self.weight * survived, count)
        score = self.slopes_by_node @ (self.weight * log_gap) - self.z * exposure[self.owner]
        score += log_theta * self.penalty
        with_z = sum_by(self.owner, self.z * score, count)[self.cluster]
        return with_z, self.slopes @ score, float(np.sum(self.penalty * score))

    def with_rows(self, shift: Floats, direction: Floats) -> Floats:
        """Each row's information with a shift of the predictors and a move of the parameters."""
        likelihood = self.likelihood
        shift = shift + np.einsum("ij,j->i", likelihood.x, direction[: likelihood.p])
        entry, left, right = np.append(likelihood.heights(direction), 0)[likelihood.points].T
        survived = self.survived * (shift + left) + self.before * (left - entry)
        log_gap = shift + right + self.odds * (right - left)
        with_z, with_slope, _ = self._covariances(survived, log_gap, direction[-1])
        own = self.mean_z * survived + self.bend * log_gap
        return self.weight * (own + self.survived * with_z - with_slope)

    def with_parameters(self, shift: Floats) -> Floats:
        """Each parameter's information with a shift of the predictors."""
        likelihood = self.likelihood
        with_z, with_slope, with_penalty = self._covariances(self.survived * shift, shift, 0)
        on_survived = self.weight * (self.mean_z * shift + with_z)
        on_gap = self.weight * (self.bend * shift - with_slope)
        on_points = np.empty((len(shift), 3))
        on_points[:, ENTRY], on_points[:, RIGHT] = (
            -self.before * on_survived,
            (1 + self.odds) * on_gap,
        )
        on_points[:, LEFT] = (self.before + self.survived) * on_survived - self.odds * on_gap
        totals = sum_by(
            likelihood.points.ravel() + 1, on_points.ravel(), likelihood.table.shape[0] + 1
        )
        on_baseline = self.points_by_basis @ totals[1:]
        likelihood.baseline.pull_back(on_baseline)
        on_x = np.einsum("ij,i->j", likelihood.x, self.survived * on_survived + on_gap)
        return np.r_[on_x, on_baseline, -with_penalty]
