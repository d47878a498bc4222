"""What a fit takes as given: its variances, the meaning of its weights, independent rows."""

import numpy as np

from .estimate import Estimate


def estimates_variance(estimate: Estimate) -> list[bool]:
    """For each group with effects, whether the data chose its variance."""
    design = estimate.design
    if design.frailty is not None:
        return [design.frailty.rule not in ("fixed", "df")]
    return [term.fixed is None for term in design.random]


def has_sampling_weights(estimate: Estimate) -> bool:
    weights = estimate.design.weights
    return weights is not None and bool(np.any(weights % 1))


def design_effect(estimate: Estimate) -> float:
    """How many times too much information the likelihood claims, under sampling weights."""
    design = estimate.design
    if design.weights is None or not has_sampling_weights(estimate):
        return 1.0
    weights = design.weights[design.status]
    return float(np.sum(weights**2) / weights.sum())


def doubts_independence(estimate: Estimate) -> bool:
    return estimate.design.sandwich is not None or has_sampling_weights(estimate)


def uses_sandwich(estimate: Estimate) -> bool:
    """Whether the errors shown allow for a dependence between rows that the likelihood ignores."""
    kind = estimate.reported.cov_type
    return kind == "robust" or (kind == "adjusted" and doubts_independence(estimate))
