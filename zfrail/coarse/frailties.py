"""What a fit's frailties imply for its own rows."""

import numpy as np

from .._arrays import Floats, sum_by
from ..model.posterior import Draws, GroupCounts, Posterior, posterior_of
from .estimate import CoarseEstimate
from .intercept import cluster_of
from .posteriors import Posteriors
from .residuals import expected_events


@posterior_of.register(CoarseEstimate)
class CoarsePosterior(Posterior):
    """`hazard` reaches to each end of a row's interval; a censored row's ends coincide."""

    def __init__(self, estimate: CoarseEstimate) -> None:
        self.estimate = self.fitted = estimate
        self.rows = rows = estimate.row_hazards()
        self.clusters = Posteriors(estimate.design, rows, estimate.theta)
        self.hazard = rows.survived + np.array(
            [0 * rows.weight, np.where(estimate.design.status, rows.gap, 0)]
        )

    def predictive_log_survival(self) -> Floats:
        # A row of weight 3 stands for three, and two of them stay.
        before, after = self.clusters.log_survival(np.minimum(self.rows.weight, 1))
        return np.array([before, np.where(self.fitted.design.status, after, before)])

    def draw(self, replicates: int, rng: np.random.Generator) -> Draws | None:
        cluster = cluster_of(self.fitted.design)
        if cluster is None or not self.fitted.has_effects:
            return None
        levels = np.maximum(rng.random((replicates, len(cluster))), 2.0**-54)
        return Draws(self.clusters.quantiles(levels), cluster.codes)

    def group_counts(self) -> list[GroupCounts]:
        """Within its interval, a row is exposed for as long as its fitted frailty makes likely."""
        fitted, weight = self.fitted, self.rows.weight
        exposure = expected_events(fitted, self.rows) / np.exp(fitted.row_frailty())
        return [
            GroupCounts(
                group,
                sum_by(group.codes, weight * fitted.design.status, len(group)),
                sum_by(group.codes, weight * exposure, len(group)),
                fitted.prior,
            )
            for group in fitted.design.groupings
        ]
