"""Likelihood-ratio tests between fits by the marginal likelihood."""

import numpy as np

from ..design.checked import Design
from ..errors import DataError, OptionError
from ..model import anova
from ..model.estimate import Estimate
from .bases import Spline
from .estimate import CoarseEstimate

# Each baseline is a special case of the next.
_RICHNESS = ("weibull", "spline", "free")


@anova.refit.register
def _refit(estimate: CoarseEstimate, design: Design) -> Estimate:
    return estimate.refit(design)


@anova.likelihood.register
def _likelihood(estimate: CoarseEstimate) -> tuple[float, float]:
    return estimate.marginal_loglik, estimate.df


@anova.comparable.register
def _comparable(estimate: CoarseEstimate, other: Estimate) -> None:
    if not isinstance(other, CoarseEstimate):
        raise OptionError("A partial likelihood cannot be compared with a full one.")
    ours, theirs = (np.maximum(fit.spans.left[fit.spans.failed], 0) for fit in (estimate, other))
    if not np.allclose(ours, theirs, rtol=1e-7, atol=0):
        raise DataError(
            "The fits place the events in different intervals, so their likelihoods cannot be "
            "compared. Give both the same response and ties=."
        )
    kinds = estimate.baseline.kind, other.baseline.kind
    if _RICHNESS.index(kinds[0]) > _RICHNESS.index(kinds[1]) and (
        why := _not_nested(estimate, other)
    ):
        raise OptionError(f"There is no test of a {kinds[1]} against a {kinds[0]} baseline {why}.")


def _not_nested(rich: CoarseEstimate, poor: CoarseEstimate) -> str:
    if any(isinstance(basis, Spline) and basis.origin > 0 for basis in rich.baseline.bases):
        return "when all rows enter late: the spline counts time from the first entry. Compare aic"
    rises = rich.point[len(rich.beta) : -1][rich.baseline.bounded]
    if rich.baseline.kind == "free" and np.any(rises == 0):
        return "when the intervals overlap so much that some free steps are zero"
    others = [sum(fit.term_df().values()) + fit.frailty_df for fit in (rich, poor)]
    if others[0] < others[1] or rich.df < poor.df:
        return "unless the fit with the richer baseline has all the other's parameters"
    return ""
