"""Weights either count identical rows, or are sampling weights."""

import numpy as np

from .._arrays import Floats
from ..design.checked import Design


def counts(design: Design) -> Floats | None:
    """The weights, if they are counts. Asking for robust errors by row says that they are not."""
    weights, by_row = design.weights, design.cov_type == "robust" and design.sandwich is None
    return None if weights is None or by_row or np.any(weights % 1) else weights


def counted_events(design: Design) -> Floats:
    """How many events each row stands for."""
    found = counts(design)
    return np.where(design.status, 1.0 if found is None else found, 0.0)


def weight_scale(design: Design) -> float:
    """What sampling weights multiply a likelihood ratio by."""
    if design.weights is None or not np.any(design.weights % 1):
        return 1.0
    at_events = design.weights[design.status]
    return float(at_events @ at_events / at_events.sum())
