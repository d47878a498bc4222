"""The numbers of a fit by the marginal likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Flags, Floats
from ..design.checked import Design
from ..design.columns import Groups
from ..design.newdata import NewRows
from ..effects.family import Family
from ..effects.frailty import NO_FRAILTY
from ..errors import OptionError
from ..model.engine import Engine, Hint
from ..model.estimate import Estimate
from .baseline import Baseline
from .concordance import concordance
from .hazards import Hazard, RowHazards
from .intercept import cluster_of, frailty_of, with_theta
from .likelihood import Likelihood
from .spans import Spans


@dataclass(frozen=True, kw_only=True)
class CoarseEstimate(Estimate):
    """`loglik` is the marginal one, and `null_loglik` that of the baseline alone.

    `point`, `estimated` and `covariance` cover all parameters, on the likelihood's scale;
    `covariance` is of the kind that the fit reports.
    """

    spans: Spans
    hazard: Hazard
    point: Floats
    estimated: Flags
    covariance: Floats
    scale: Floats
    plain_loglik: float  # at theta = 0

    @property
    def baseline(self) -> Baseline:
        return self.hazard.baseline

    @property
    def df(self) -> float:
        """The parameters estimated, the baseline's and theta included."""
        return float(self.estimated.sum()) + self.baseline.n_fatal

    def term_df(self) -> dict[str, float]:
        return {term: float(self.estimated[span].sum()) for term, span in self.design.terms.items()}

    @property
    def prior(self) -> Family:
        frailty = frailty_of(self.design)
        return NO_FRAILTY if frailty is None else frailty.prior(self.theta)

    def intercepts(self, name: str) -> Groups | None:
        return cluster_of(self.design)

    def held(self, design: Design) -> Design:
        return with_theta(design, self.theta)

    def engine(self, ties: str | None = None) -> Engine:
        raise OptionError(
            "This needs the partial likelihood, which a fit to coarse times, or with baseline=, "
            "does not use."
        )

    def likelihood(self) -> Likelihood:
        return Likelihood(self.design, self.spans, self.baseline)

    def refit(self, design: Design, hint: Hint | None = None) -> "CoarseEstimate":
        """The same rows keep their baseline's knots, so that the likelihoods can be compared."""
        from .solving import estimate, solve

        if design.time is self.design.time and design.strata is self.design.strata:
            return solve(design, self.spans, self.baseline, self.timeline)
        return estimate(design)

    def row_hazards(self) -> RowHazards:
        return self.hazard.of_rows(self.design, self.spans)

    def row_frailty(self) -> Floats:
        cluster = cluster_of(self.design)
        return np.zeros(self.design.n) if cluster is None else self.u[cluster.codes]

    def as_clustered(self, rows: NewRows) -> NewRows:
        """New rows with the levels of (1 | g) as their clusters."""
        return replace(rows, cluster=rows.levels[0][0]) if rows.levels else rows

    def known_frailty(self, rows: NewRows) -> Floats:
        return super().known_frailty(self.as_clustered(rows))

    def averaged_cumhaz(self, rows: NewRows, log_hazard: Floats) -> Floats:
        hazard = super().averaged_cumhaz(self.as_clustered(rows), log_hazard)
        return np.where(log_hazard == np.inf, np.inf, hazard)

    def concordance(self) -> float:
        return concordance(self.design, self.spans, self.linear_predictor())
