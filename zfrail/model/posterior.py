"""The cluster effects given the data, with the coefficients and the hazard held at the fit's."""

from dataclasses import dataclass
from functools import singledispatch

import numpy as np

from .._arrays import Floats, Ints
from ..design.checked import Design
from ..design.columns import Groups
from ..effects.family import Family
from .estimate import Estimate
from .exposure import exposure_of


@dataclass(frozen=True)
class Draws:
    """(replicates, effects) drawn from the posterior, and each row's cluster."""

    values: Floats
    codes: Ints

    def on_rows(self, replicates: slice) -> Floats:
        """(replicates, rows): what the effects add to the linear predictor."""
        return self.values[replicates][:, self.codes]

    def ratios(self, replicates: slice) -> Floats:
        """The same as hazard ratios."""
        return np.exp(self.values[replicates])[:, self.codes]


@dataclass(frozen=True)
class GroupCounts:
    """Each level's events, and those expected without its own intercept, which follows `prior`."""

    groups: Groups
    events: Floats
    exposure: Floats
    prior: Family


class Posterior:
    """`hazard` is (2, rows): each row's cumulative hazard without effects, around its own jump."""

    def __init__(self, estimate: Estimate) -> None:
        self.estimate, self.seen = estimate, exposure_of(estimate)
        self.hazard = self.seen.hazard

    def predictive_log_survival(self) -> Floats:
        """Laid out like `hazard`, given only the other rows."""
        cluster, seen = self.estimate.design.cluster, self.seen
        if cluster is None:
            return -self.hazard
        return self.estimate.prior.log_survival(
            self.hazard,
            np.maximum(seen.events[cluster.codes] - seen.own_events, 0),
            np.maximum(seen.exposure[cluster.codes] - seen.own_exposure, 0),
        )

    def held_out_log_survival(self, hazard: Floats, rows: Design, integrated: bool) -> Floats:
        """For other rows of the same levels: averaged over the effects, or at the fitted ones."""
        fitted = self.estimate
        if rows.cluster is None or not fitted.has_effects:
            return -hazard
        codes = rows.cluster.codes
        if not integrated:
            return -hazard * np.exp(fitted.u[codes])
        return fitted.prior.log_survival(hazard, self.seen.events[codes], self.seen.exposure[codes])

    def draw(self, replicates: int, rng: np.random.Generator) -> Draws | None:
        """None if the model has no effects."""
        cluster, seen = self.estimate.design.cluster, self.seen
        if cluster is None or not self.estimate.has_effects:
            return None
        drawn = self.estimate.prior.draw(seen.events, seen.exposure, replicates, rng)
        return Draws(drawn, cluster.codes)

    def draw_in_order(self, order: Ints, rng: np.random.Generator) -> Floats | float:
        """One draw on the rows, with the random numbers dealt out along `order`, not by label."""
        cluster, seen = self.estimate.design.cluster, self.seen
        if cluster is None or not self.estimate.has_effects:
            return 0.0
        present, first = np.unique(cluster.codes[order], return_index=True)
        clusters, u = present[np.argsort(first)], np.zeros(len(cluster))
        u[clusters] = self.estimate.prior.draw(
            seen.events[clusters], seen.exposure[clusters], 1, rng
        )
        return u[cluster.codes]

    def group_counts(self) -> list[GroupCounts]:
        """One for each group that has intercepts."""
        seen, prior = self.seen, self.estimate.prior
        groups = self.estimate.design.groupings
        return [GroupCounts(group, seen.events, seen.exposure, prior) for group in groups]


@singledispatch
def posterior_of(estimate: Estimate) -> Posterior:
    return Posterior(estimate)
