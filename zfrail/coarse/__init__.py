"""Fits by the full marginal likelihood: events known to an interval, and smooth baselines."""

from ..design.checked import Design

# These register what such a fit does in place of the partial likelihood's methods.
from . import comparison, curves, fitted_baseline, frailties, profile, residuals, summary  # noqa: F401
from .estimate import CoarseEstimate
from .solving import estimate as _estimate
from .standard_errors import with_standard_errors


def fit(design: Design) -> CoarseEstimate:
    return with_standard_errors(_estimate(design))
