"""Fit a variation of a model."""

from functools import singledispatch

from ..design.checked import Design
from ..model.engine import Hint
from ..model.estimate import Estimate
from ..model.solving import estimate


@singledispatch
def refit(fitted: Estimate, design: Design, hint: Hint | None = None) -> Estimate:
    """By the same likelihood as the fit, so that the two can be compared."""
    return estimate(design, hint)


def has_costly_variances(design: Design) -> bool:
    """Beside tt(), each step in search of multilevel variances takes a pass for each effect."""
    return bool(design.random and design.drifts)
