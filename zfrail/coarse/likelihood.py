"""The quadrature kernel, set up for one design."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._arrays import Floats, Ints, sum_by
from .._ext.quadrature_likelihood import Intervals, Sums
from .._threads import thread_map
from ..design.checked import Design
from .baseline import Baseline, strata_of
from .density import is_gamma, normaliser
from .intercept import cluster_of
from .spans import Spans, rows_by_code

# Threads take whole lanes, which the data alone fix, so the bits do not depend on the threads.
# Ctrl-C is heard between lanes.
ROWS_PER_LANE = 16_384
# Each lane keeps its own information matrix; together they hold at most this many numbers.
_LANE_CELLS = 1 << 23
ENTRY, LEFT, RIGHT, CURVATURE = range(4)


@dataclass(frozen=True)
class State:
    """The likelihood at a point: scaled coefficients, the baseline's parameters, and log theta."""

    point: Floats
    loglik: float
    gradient: Floats
    information: Floats

    @property
    def theta(self) -> float:
        return math.exp(self.point[-1])


def lanes(bounds: Ints, most: int = 1 << 30) -> list[slice]:
    """Runs of whole clusters, each with about the same number of rows."""
    count = min(max(int(bounds[-1]) // ROWS_PER_LANE, 1), max(most, 1))
    cuts = np.searchsorted(bounds, np.arange(1, count) * int(bounds[-1]) // count)
    return [slice(lo, hi) for lo, hi in pairwise(sorted({0, *cuts.tolist(), len(bounds) - 1}))]


class Likelihood:
    """Rows are in the order of their clusters, and covariates centred and scaled into [-1, 1]."""

    def __init__(self, design: Design, spans: Spans, baseline: Baseline) -> None:
        self.design, self.baseline = design, baseline
        self.p, self.gamma = len(design.columns), is_gamma(design)
        self.singly = np.arange(design.n + 1)
        self.order, self.bounds = self.singly[:-1], self.singly
        if (cluster := cluster_of(design)) is not None:
            self.order, self.bounds = rows_by_code(cluster.codes, len(cluster))
        self.spans, strata = spans[self.order], strata_of(design)
        self.strata = None if strata is None else strata[self.order]
        self.unit = float(spans.weight.mean())
        columns, self.centre, self.scale = standardised(design.columns)
        self.x = np.ascontiguousarray(columns.T[self.order])
        self.offset_centre = 0.0 if design.offset is None else float(design.offset.mean())
        self.offset = np.zeros(design.n)
        if design.offset is not None:
            self.offset = design.offset[self.order] - self.offset_centre
        self.points, self.table = self._locate()
        self.rows = self.intervals(self.x, self.points, self.table)

    def _locate(self) -> tuple[Ints, sparse.csr_array]:
        spans, strata, exact = self.spans, self.strata, self.spans.exact
        # To fail in an interval that nobody survives is as likely as to reach it.
        open_ended = ~spans.failed | self.baseline.is_fatal(spans.left, spans.right, strata)
        right = np.where(open_ended | exact, -np.inf, spans.right)
        points, table = self.baseline.locate(np.c_[spans.entry, spans.left, right], strata)
        if exact.any():
            own = None if strata is None else strata[exact]
            at, slopes = self.baseline.slopes(spans.right[exact], own)
            points[exact, RIGHT] = at + table.shape[0]
            table = sparse.csr_array(sparse.vstack([table, slopes], "csr"))
        if self.baseline.kind != "free" and (used := points >= 0).any():
            # A smooth baseline has a point for each time. Read out of order, they miss the cache.
            points[used], in_order = pd.factorize(points[used])
            table = table[in_order]
        return points, table

    def intervals(self, x: Floats, points: Ints, table: sparse.csr_array) -> Intervals:
        return Intervals(
            x, points, self.spans.exact.view(np.uint8), self.spans.weight,
            table.indptr.astype(np.intp), table.indices.astype(np.intc), table.data, table.shape[1],
        )  # fmt: skip

    def first_guess(self) -> Floats:
        guess = self.baseline.first_guess(self.spans, self.strata, self.offset)
        return np.r_[np.zeros(self.p), guess, -np.inf]

    def heights(self, point: Floats) -> Floats:
        return self.table @ self.baseline.coefficients(point[self.p : -1])

    def predictor(self, point: Floats) -> Floats:
        return np.einsum("ij,j->i", self.x, point[: self.p]) + self.offset

    def add_up(
        self, rows: Intervals, heights: Floats, point: Floats, size: int, **outputs: Any
    ) -> tuple[float, Floats, Floats]:
        """The kernel's sums over all lanes, in the baseline's coefficients."""
        theta, predictor = math.exp(point[-1]), self.predictor(point)
        bounds = self.bounds if theta > 0 else self.singly
        by_cluster = outputs.pop("by_cluster", None)

        def run(lane: slice) -> Sums:
            own, edges = (
                None if by_cluster is None else by_cluster[lane],
                bounds[lane.start : lane.stop + 1],
            )
            return Sums(
                rows, predictor, heights, edges, self.gamma, theta, by_cluster=own, **outputs
            )

        parts = thread_map(run, lanes(bounds, _LANE_CELLS // size**2))
        loglik = math.fsum(part.loglik for part in parts)
        gradient, lower = np.asarray(parts[0].gradient), np.asarray(parts[0].information)
        for part in parts[1:]:
            gradient += part.gradient
            lower += part.information
        information = lower + lower.T
        np.fill_diagonal(information, lower.diagonal())
        if theta > 0:
            value, slope, bend = (len(bounds) - 1) * normaliser(self.gamma, theta)
            loglik += value
            gradient[-1] += slope
            information[-1, -1] -= bend
        return loglik, gradient, information

    def at(self, point: Floats, **outputs: Any) -> State:
        """`outputs` are the kernel's. The log-likelihood is -inf where it cannot be computed."""
        with np.errstate(over="ignore", invalid="ignore"):
            loglik, gradient, information = self.add_up(
                self.rows, self.heights(point), point, len(point), **outputs
            )
            for slopes in (gradient, information, information.T):
                self.baseline.pull_back(slopes[self.p : -1])
            usable = math.isfinite(loglik) and np.isfinite(information).all()
        return State(point, loglik if usable else -math.inf, gradient, information)

    def by_row(self, point: Floats) -> tuple[Floats, Floats]:
        """Each row's derivatives in its heights and curvature, and each cluster's in log theta."""
        rows, theta = np.zeros((self.design.n, 4)), math.exp(point[-1])
        if theta == 0:
            self.at(point, by_row=rows)
            return rows, np.zeros(len(self.bounds) - 1)
        clusters = np.zeros(len(self.bounds) - 1)
        self.at(point, by_row=rows, by_cluster=clusters)
        return rows, clusters + normaliser(self.gamma, theta)[1]

    def residuals(self, by_row: Floats) -> Floats:
        """The derivative in each row's predictor. An exact row's right is only a slope."""
        return by_row[:, ENTRY] + by_row[:, LEFT] + np.where(self.spans.exact, 0, by_row[:, RIGHT])

    def gradients(self, on_points: Floats, on_x: Floats, groups: Ints, count: int) -> Floats:
        """(parameters, groups): the rows' derivatives in their heights and predictor, summed.

        Rows in group -1 are left out, and the place of log theta is zero.
        """
        row, end = np.nonzero((self.points >= 0) & (groups >= 0)[:, None])
        places, shape = (groups[row], self.points[row, end]), (count, self.table.shape[0])
        result = np.zeros((self.p + self.baseline.size + 1, count))
        result[self.p : -1] = (
            sparse.csr_array((on_points[row, end], places), shape) @ self.table
        ).T.toarray()
        self.baseline.pull_back(result[self.p : -1])
        for at in range(self.p):
            result[at] = sum_by(groups + 1, on_x * self.x[:, at], count + 1)[1:]
        return result

    def by_outer_group(self, by_cluster: Floats, groups: Ints) -> Floats:
        """The clusters' values summed over the rows' groups, which hold whole clusters."""
        present = np.diff(self.bounds) > 0
        return sum_by(groups[self.bounds[:-1][present]], by_cluster[present], int(groups.max()) + 1)

    def unsort(self, values: Floats) -> Floats:
        result = np.empty_like(values)
        result[self.order] = values
        return result


def standardised(columns: Floats) -> tuple[Floats, Floats, Floats]:
    """The columns within [-1, 1], their centres and their scales. A constant one becomes zero."""
    size = np.abs(columns).max(axis=1, initial=0)
    size[size == 0] = 1
    scaled = columns / size[:, None]
    centre = scaled.mean(axis=1)
    scaled -= centre[:, None]
    spread = np.abs(scaled).max(axis=1, initial=0)
    constant = spread < 1e-14
    scaled[constant], spread[constant] = 0, 1
    scaled /= spread[:, None]
    return scaled, centre * size, spread * size
