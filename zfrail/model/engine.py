"""The kernels, set up for one design."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Flags, Floats, Ints
from .._ext import ordering
from .._ext.likelihood import PartialLikelihood
from .._ext.newton import Newton
from .._ext.penalty import Penalty
from .._ext.risksets import RiskSets
from ..design.checked import Design
from ..design.timeline import Timeline, take
from ..effects.drift import changing_columns, factors
from ..effects.frailty import NO_FRAILTY
from ..errors import OptionError
from .drifting.layout import Layout
from .drifting.likelihood import DriftingLikelihood
from .drifting.sets import DriftingSets

# The squared distance from the optimum, in standard errors, that counts as converged.
TOLERANCE = 1e-18
MAX_STEPS = 200
ROWS_PER_LANE = 16_384
_NONE, _NO_CODES = np.empty(0), np.empty(0, np.intc)


class Hint(NamedTuple):
    """A point to start from or to go to, in the data's own units."""

    beta: Floats
    u: Floats
    theta: float
    strengths: tuple[float, ...] = ()
    covariances: tuple[Floats, ...] = ()  # of the multilevel terms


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
        self.offset, self.offset_centre = _NONE, 0.0
        if design.offset is not None:
            self.offset = take(design.offset, rows, threads)
            self.offset_centre = float(self.offset.mean())
            self.offset -= self.offset_centre
        self.weight, self.unit = _NONE, 1.0
        self.event_weight = timeline.events.astype(float)
        if design.weights is not None:
            self.weight = take(design.weights, rows, threads)
            self.unit = float(self.weight.mean())
            self.event_weight = np.bincount(timeline.slot >> 1, self.weight * self.dies, n_times)

        joined = np.zeros(n_times, np.uint8)
        joined[:-1] = timeline.time_strata[1:] == timeline.time_strata[:-1]
        steps = timeline.events if (ties or design.ties) == "efron" else np.ones(n_times, np.intc)
        lanes = _lanes(len(rows), self.n_clusters + sum(term.size for term in design.random))
        sets = RiskSets(timeline.slot, self.event_weight, steps, joined, timeline.first, lanes)
        sets.threads = min(threads, lanes)
        self.changing = changing_columns(design.drifts, self.p)
        self.sets: RiskSets | DriftingSets = self._drifting(sets) if design.drifts else sets
        self.likelihood = self.likelihood_with(self.cluster, self.n_clusters)
        self.family = NO_FRAILTY if design.frailty is None else design.frailty.prior(0.0)
        self.penalty = Penalty(self.family.name, self.n_clusters, self.family.tail_df)
        self.newton = Newton(self.likelihood, self.penalty)
        self.strengths: tuple[float, ...] = ()
        self.shrinkage: Floats | None = None
        if design.shrunk:  # any positive strength finds the same aliases
            self.shrink(tuple(1.0 if t.strength is None else t.strength for t in design.shrunk))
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
        self.estimable: Ints = (~self.aliased).nonzero()[0]

    def _drifting(self, sets: RiskSets) -> DriftingSets:
        self.shapes = factors(self.design.drifts, self.p, self.timeline.times)
        size = np.abs(self.shapes).max(axis=1)
        size[size == 0] = 1
        self.shapes /= size[:, None]
        self.scale = self.scale * size
        x, f = self.columns[self.changing], self.shapes[self.changing]
        weight = self.weight if len(self.weight) else np.ones(sets.n_rows)
        return DriftingSets(Layout(sets, self.timeline, x, f), weight, self.n_clusters > 0)

    def likelihood_with(
        self, codes: Ints, n_effects: int, loading: Floats | None = None
    ) -> PartialLikelihood:
        """A likelihood of these rows and columns, with the effects that the arguments describe."""
        arguments = self.columns, codes, n_effects, self.offset, self.weight, loading
        if isinstance(self.sets, RiskSets):
            return PartialLikelihood(self.sets, *arguments)
        likelihood = DriftingLikelihood(self.sets.fixed, *arguments)
        likelihood.attach(self.sets, self.columns, self.changing, (codes, loading))
        return likelihood

    @cached_property
    def shapes(self) -> Floats:
        """(columns, event times): what tt() multiplies each column by, scaled into [-1, 1]."""
        return np.broadcast_to(1.0, (self.p, self.sets.n_times))

    @cached_property
    def dies(self) -> Flags:
        return self.timeline.slot & 1 == 0

    @property
    def cluster_expected(self) -> Floats:
        return np.maximum(self.cluster_events - self.cluster_residual, 0)

    def check_cancelled(self) -> None:
        if self.likelihood.cancelled:
            raise CancelledError

    def shrinkage_at(self, strengths: tuple[float, ...]) -> Floats:
        """The penalty's matrix for the coefficients, in the engine's units."""
        matrix = np.zeros((self.p, self.p))
        for term, strength in zip(self.design.shrunk, strengths, strict=True):
            span = slice(term.span.start, term.span.stop)
            matrix[span, span] = strength * term.matrix
        return matrix / self.scale / self.scale[:, None]

    def shrink(self, strengths: tuple[float, ...]) -> None:
        if strengths:
            self.strengths, self.shrinkage = strengths, self.shrinkage_at(strengths)
            self.newton.shrink(self.shrinkage)

    def scaled(self, beta: Floats) -> Floats:
        return np.where(self.aliased, 0, beta * self.scale)

    def move_to(self, hint: Hint) -> None:
        self.shrink(hint.strengths)
        self.newton.move_to(np.concatenate([self.scaled(hint.beta), hint.u]), hint.theta)

    def project(self, rows: Floats) -> Floats:
        """The transposed design, effects included, times a value for each row; NaN for tt()."""
        clusters = np.bincount(self.cluster, rows, self.n_clusters) if self.n_clusters else ()
        own = np.where(self.changing, np.nan, np.einsum("cj,j->c", self.columns, rows))
        return np.concatenate([own, clusters])

    def expand(self, vector: Floats) -> Floats:
        """The design, effects included, times a vector like `point` that leaves tt() out."""
        if vector[: self.p][self.changing].any():
            raise OptionError(f"This is not available beside {self.design.drifts[0].label}.")
        rows = np.einsum("c,cj->j", vector[: self.p], self.columns)
        return rows + vector[self.p :][self.cluster] if self.n_clusters else rows

    def project_in_time(self, rows: Callable[[Floats | None], Floats]) -> Floats:
        """`project` with tt(): rows(shape) gives the values for the columns of that shape."""
        found = self.project(rows(None))
        for drift in self.design.drifts:
            own = rows(self.shapes[drift.span.start])
            found[drift.span] = np.einsum("cj,j->c", self.columns[drift.span], own)
        return found

    def expand_in_time(self, vector: Floats) -> Iterator[tuple[Floats, Floats | None]]:
        """`expand` with tt(), as a sum of row values times a shape. None is the constant shape."""
        constant = vector.copy()
        constant[: self.p][self.changing] = 0
        yield self.expand(constant), None
        for drift in self.design.drifts:
            values = np.einsum("c,cj->j", vector[drift.span], self.columns[drift.span])
            yield values, self.shapes[drift.span.start]

    def shape_of(self, column: int) -> Floats | None:
        return self.shapes[column] if self.changing[column] else None

    def solve(self, right: Floats) -> Floats | None:
        """The inverse of the exact penalised information times `right`, if it has one."""
        return self.newton.solve(right)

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
