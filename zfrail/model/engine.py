"""The kernels, set up for one design."""

from concurrent.futures import CancelledError
from functools import cached_property

import numpy as np

from .._arrays import Flags, Floats, Ints
from .._ext import ordering
from .._ext.likelihood import PartialLikelihood
from .._ext.newton import Newton
from .._ext.penalty import Penalty
from .._ext.risksets import RiskSets
from ..design.checked import Design
from ..design.timeline import Timeline, take

# The squared distance from the optimum, in standard errors, that counts as converged.
TOLERANCE = 1e-18
MAX_STEPS = 200
ROWS_PER_LANE = 16_384
_NONE, _NO_CODES = np.empty(0), np.empty(0, np.intc)


def _lanes(rows: int, clusters: int) -> int:
    """Each lane keeps its own sums for all clusters, so many clusters allow few lanes."""
    affordable = min(rows // ROWS_PER_LANE, max(rows // (4 * clusters + 1), 2), 16)
    return 1 << max(affordable.bit_length() - 1, 0)


class Engine:
    """Rows are in the timeline's order, and covariates are centred and scaled into [-1, 1].

    An engine has working memory, so each call on a finished fit makes its own.
    """

    def __init__(
        self, design: Design, timeline: Timeline, threads: int = 1, ties: str | None = None
    ) -> None:
        rows, n_times = timeline.rows, len(timeline.times)
        self.design, self.timeline = design, timeline
        self.p = len(design.columns)
        self.columns = np.empty((self.p, len(rows)))
        for given, ordered in zip(design.columns, self.columns, strict=True):
            take(given, rows, threads, ordered)
        self.centre, self.scale = ordering.standardise(self.columns, threads)

        self.cluster, self.n_clusters = _NO_CODES, 0
        if design.cluster is not None:
            self.cluster = take(design.cluster.codes, rows, threads)
            self.n_clusters = len(design.cluster)
        offset, self.offset_centre = _NONE, 0.0
        if design.offset is not None:
            offset = take(design.offset, rows, threads)
            self.offset_centre = float(offset.mean())
            offset -= self.offset_centre
        self.weight, self.unit = _NONE, 1.0
        self.event_weight = timeline.events.astype(float)
        if design.weights is not None:
            self.weight = take(design.weights, rows, threads)
            self.unit = float(self.weight.mean())
            self.event_weight = np.bincount(timeline.slot >> 1, self.weight * self.dies, n_times)

        joined = np.zeros(n_times, np.uint8)
        joined[:-1] = timeline.time_strata[1:] == timeline.time_strata[:-1]
        steps = timeline.events if (ties or design.ties) == "efron" else np.ones(n_times, np.intc)
        lanes = _lanes(len(rows), self.n_clusters)
        self.sets = RiskSets(timeline.slot, self.event_weight, steps, joined, timeline.first, lanes)
        self.sets.threads = min(threads, lanes)
        self.likelihood = PartialLikelihood(
            self.sets, self.columns, self.cluster, self.n_clusters, offset, self.weight
        )
        frailty = design.frailty
        family = ("gamma", 0.0) if frailty is None else (frailty.distribution, frailty.tail_df)
        self.penalty = Penalty(family[0], self.n_clusters, family[1])
        self.newton = Newton(self.likelihood, self.penalty)
        # Summed over very many clusters, the distance is far larger than any one estimate's.
        self.tolerance = TOLERANCE * self.unit * min(max(len(rows) / 20_000, 1) ** 2, 1e5)
        # Views of the kernels' memory: they change as the point moves.
        self.point = np.asarray(self.newton.point)
        self.gradient = np.asarray(self.likelihood.gradient)
        self.cluster_events = np.asarray(self.likelihood.cluster_events)
        self.u, self.cluster_residual = self.point[self.p :], self.gradient[self.p :]
        self.newton.find_aliases()
        self.null_loglik = self.likelihood.value
        self.aliased: Flags = np.asarray(self.newton.preconditioner.aliased).view(bool)

    @cached_property
    def dies(self) -> Flags:
        return self.timeline.slot & 1 == 0

    @cached_property
    def estimable(self) -> Ints:
        return (~self.aliased).nonzero()[0]

    @property
    def cluster_expected(self) -> Floats:
        return np.maximum(self.cluster_events - self.cluster_residual, 0)

    def check_cancelled(self) -> None:
        if self.likelihood.cancelled:
            raise CancelledError

    def move_to(self, beta: Floats, u: Floats, theta: float) -> None:
        """Go to coefficients given in the data's own units."""
        scaled = np.where(self.aliased, 0, beta * self.scale)
        self.newton.move_to(np.concatenate([scaled, u]), theta)

    def maximise(self, theta: float, tolerance: float = 0.0) -> bool:
        converged = self.newton.maximise(theta, max(tolerance, self.tolerance), MAX_STEPS)
        self.check_cancelled()
        return converged

    def unsort(self, values: Floats) -> Floats:
        """Values in the design's order, with zero for the rows that are never at risk."""
        result = np.zeros(self.design.n)
        result[self.timeline.rows] = values
        return result

    def per_unit_weight(self, values: Floats) -> Floats:
        return values / self.weight if len(self.weight) else values
