"""Give a fit by the marginal likelihood the covariance that was asked for."""

from dataclasses import replace

import numpy as np

from .._options import choice
from ..errors import OptionError
from ..model.assumptions import has_sampling_weights
from ..model.estimate import Reported
from ..model.shortfall import FEW_CLUSTERS
from ..model.standard_errors import COV_TYPES, lone_clusters
from ..model.units import sandwich_units
from .adjusted import adjusted
from .covariance import sandwich
from .estimate import CoarseEstimate
from .intercept import cluster_of


def with_standard_errors(estimate: CoarseEstimate) -> CoarseEstimate:
    design = estimate.design
    dependent = design.sandwich is not None or has_sampling_weights(estimate)
    default = "robust" if dependent else "model"
    kind = choice("cov_type", default if design.cov_type is None else design.cov_type, COV_TYPES)
    if kind == "robust":
        return _with_sandwich(estimate)
    if kind == "model":
        named = [design.sandwich.name] if design.sandwich else []
        notes = [f'With cov_type="model", cluster({name}) changes nothing.' for name in named]
        return replace(estimate, notes=(*estimate.notes, *notes))
    if dependent:
        raise OptionError(
            'With coarse times or baseline=, cov_type="adjusted" corrects the model\'s own errors, '
            "which cluster() and weights that are not whole numbers rule out. "
            'Use cov_type="robust".'
        )
    cov, df = adjusted(estimate)
    how = "the model's own, since it estimates no variance" if df is None else "for few clusters"
    return replace(estimate, requested=Reported(kind, cov, f"Adjusted standard errors: {how}", df))


def _with_sandwich(estimate: CoarseEstimate) -> CoarseEstimate:
    design, p = estimate.design, len(estimate.beta)
    units, cluster = sandwich_units(design), cluster_of(design)
    if cluster is not None and not units.holds(cluster.codes):
        raise OptionError(
            f"cluster({units.name}) splits clusters of {cluster.name}, whose rows the marginal "
            "likelihood takes together. Name a grouping that holds whole clusters."
        )
    covariance = sandwich(estimate.likelihood(), estimate.point, estimate.covariance, units.codes)
    # The scores of an infinite coefficient vanish, and would give it no variance.
    lost = np.flatnonzero(estimate.unbounded)
    covariance[lost], covariance[:, lost] = 0, 0
    covariance[np.ix_(lost, lost)] = estimate.covariance[np.ix_(lost, lost)]
    cov = covariance[:p, :p] / estimate.scale / estimate.scale[:, None]
    by_row, notes = design.sandwich is None and cluster is None, []
    if units.count < FEW_CLUSTERS and not by_row:
        notes.append(f"With only {units.count} clusters, robust errors tend to be too small.")
    if by_row and design.start is not None:
        notes.append(
            "The robust errors take each row for a different person. If people have several "
            "rows, add cluster(id) to the formula."
        )
    line = f"Robust standard errors by {units.name}" + f" ({units.count:,} clusters)" * (not by_row)
    return replace(
        estimate,
        covariance=covariance,
        requested=Reported("robust", cov, line),
        notes=(*estimate.notes, *notes),
        cautions=estimate.cautions + lone_clusters(estimate, units),
    )
