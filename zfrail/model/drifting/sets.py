"""Risk sets in which the rows' risks change with time."""

import numpy as np

from ..._arrays import Floats, Ints
from .layout import Layout
from .routes import Clusters, Route, routes

# A risk set whose sum is below this, in a route's own unit, is past what that route can hold.
_SMALLEST_SUM = 1e-100
_SMALLEST_LOG_RISK = -300.0


class DriftingSets:
    """Stands in for RiskSets, at the point last evaluated.

    As there, a row's value is given at its last event time, and a row's total is per unit of its
    risk at that time. Between its other times and that one, its risk changes by the model.
    """

    route: Route
    eta: Floats  # the part of the log risk that does not change
    gamma: Floats  # the coefficients of the changing columns
    final: Floats  # each row's risk at its last event time, without its weight
    log_final: Floats

    def __init__(self, layout: Layout, weight: Floats, clustered: bool) -> None:
        self.layout, self.weight, self.clustered = layout, weight, clustered
        self.fixed, self.n_times = layout.sets, layout.sets.n_times
        self._clusters: Clusters | None = None

    @property
    def shift(self) -> Floats:
        return self.route.shift

    def move_to(self, eta: Floats, gamma: Floats) -> tuple[Floats, float]:
        """The hazard's increments, and the weighted sum of the log risk-set sums."""
        layout = self.layout
        for route in routes(layout, eta, gamma, self.clustered):
            sums = route.sums(self.weight[None])[0]
            if sums.sum(axis=1).min() > _SMALLEST_SUM * self.weight.mean():
                break
        self.route, self.eta, self.gamma = route, eta, gamma
        changing = np.einsum("c,cj,cj->j", gamma, layout.x, layout.f[:, layout.last])
        self.log_final = eta + changing - route.shift[layout.last]
        self.final = np.exp(np.maximum(self.log_final, _SMALLEST_LOG_RISK))
        return self.fixed.hazards(sums)

    def curvatures(self) -> Floats:
        return self.fixed.curvatures()

    def sums(self, values: Floats, hazard: bool = False) -> Floats:
        found = self.route.sums((values / self.final)[None])[0]
        return self.fixed.hazards(found)[0] if hazard else found

    def accumulate(self, increments: Floats) -> Floats:
        return self.route.accumulate(increments[None])[0] / self.final

    def squared_shares(self, codes: Ints, count: int) -> Floats:
        """Per cluster, the sum over events of its squared share of the risk set."""
        if self._clusters is None or self._clusters.codes is not codes:
            self._clusters = Clusters(self.layout, codes, count)
        return self.route.squared_shares(self.weight, self.curvatures(), self._clusters)
