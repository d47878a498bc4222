"""Give a fit the covariance that was asked for."""

from .._options import choice
from .estimate import Estimate

COV_TYPES = ("model",)


def with_standard_errors(estimate: Estimate) -> Estimate:
    design = estimate.design
    default = "model" if design.sandwich is None else "robust"
    choice("cov_type", default if design.cov_type is None else design.cov_type, COV_TYPES)
    return estimate
