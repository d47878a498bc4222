"""Give a fit by the marginal likelihood the covariance that was asked for."""

from dataclasses import replace

import numpy as np

from .._options import choice
from ..design.columns import Groups
from ..design.identifiability import determines
from ..errors import OptionError, ReliabilityWarning
from ..model.estimate import Reported
from .covariance import sandwich
from .estimate import CoarseEstimate
from .intercept import cluster_of

# With fewer independent groups than this, the sandwich is too small by a tenth or more.
_FEW_GROUPS = 20


def _independent_groups(estimate: CoarseEstimate) -> Groups | None:
    named, cluster = estimate.design.sandwich, cluster_of(estimate.design)
    if named is not None and cluster is not None and not determines(cluster.codes, named.codes):
        raise OptionError(
            f"cluster({named.name}) splits clusters of {cluster.name}, whose rows the marginal "
            "likelihood takes together. Name a grouping that holds whole clusters."
        )
    return named or cluster


def with_standard_errors(estimate: CoarseEstimate) -> CoarseEstimate:
    design, cov_type = estimate.design, estimate.design.cov_type
    if cov_type is None:
        fractional = design.weights is not None and np.any(design.weights % 1)
        cov_type = "robust" if fractional or design.sandwich is not None else "model"
    if choice("cov_type", cov_type, ("model", "robust", "adjusted")) == "model":
        return estimate
    if cov_type == "adjusted":
        raise OptionError(
            'cov_type="adjusted" is for the partial likelihood. With coarse times or baseline=, '
            'the errors of cov_type="model" already use the exact information and allow for theta.'
        )
    groups, p = _independent_groups(estimate), len(estimate.beta)
    codes = np.arange(design.n) if groups is None else groups.codes
    covariance = sandwich(estimate.likelihood(), estimate.point, estimate.covariance, codes)
    cov = covariance[:p, :p] / estimate.scale / estimate.scale[:, None]
    cautions = estimate.cautions
    if groups is not None and len(groups) < _FEW_GROUPS:
        message = f"Robust standard errors from only {len(groups)} groups tend to be too small."
        cautions += ((message, ReliabilityWarning),)
    line = f"Robust standard errors, by {'row' if groups is None else groups.name}"
    return replace(
        estimate, covariance=covariance, requested=Reported("robust", cov, line), cautions=cautions
    )
