"""The posterior of each cluster's frailty, given its rows."""

from collections.abc import Callable

import numpy as np

from .._arrays import Floats, Ints
from .._ext.quadrature_posterior import Clusters
from .._threads import Result, thread_map
from ..design.checked import Design
from .density import is_gamma
from .hazards import RowHazards
from .intercept import cluster_of
from .likelihood import lanes
from .spans import rows_by_code


class Posteriors:
    """Modes and quantiles need a positive theta."""

    def __init__(self, design: Design, rows: RowHazards, theta: float) -> None:
        self.rows, self.gamma, self.theta = rows, is_gamma(design), theta
        if theta > 0 and (cluster := cluster_of(design)) is not None:
            self.order, self.bounds = rows_by_code(cluster.codes, len(cluster))

    def _by_lane(self, task: Callable[[Clusters, slice, Ints], Result]) -> list[Result]:
        def run(lane: slice) -> Result:
            bounds, rows = self.bounds[lane.start : lane.stop + 1], self.rows
            own = self.order[bounds[0] : bounds[-1]]
            clusters = Clusters(
                rows.survived[own], rows.gap[own], rows.exact[own].view(np.uint8),
                rows.weight[own], bounds - bounds[0], self.gamma, self.theta,
            )  # fmt: skip
            return task(clusters, lane, own)

        return thread_map(run, lanes(self.bounds))

    def modes(self) -> tuple[Floats, Floats]:
        """Each log frailty's mode, and the inverse of the curvature there."""
        mode, curvature = np.hstack(self._by_lane(lambda clusters, lane, own: clusters.modes()))
        return mode, 1 / curvature

    def nodes(self) -> tuple[Ints, Floats]:
        """Each cluster's number of nodes; and (3, nodes): z, penalty / theta and the share."""
        counts, values = zip(
            *self._by_lane(lambda clusters, lane, own: clusters.nodes()), strict=True
        )
        return np.concatenate(counts), np.hstack(values)

    def quantiles(self, levels: Floats) -> Floats:
        """(replicates, clusters) log frailties, at levels of the same shape."""
        return np.vstack(
            self._by_lane(lambda clusters, lane, own: clusters.quantiles(levels.T[lane]))
        ).T

    def log_survival(self, removed: Floats) -> Floats:
        """(2, rows): to each end of a row's interval, with `removed` off its own weight."""
        if self.theta == 0:
            return -np.array([self.rows.survived, self.rows.survived + self.rows.gap])
        result = np.empty((2, len(removed)))
        result[:, self.order] = np.hstack(
            self._by_lane(lambda clusters, lane, own: clusters.predictions(removed[own]))
        )
        return result
