"""Predict rows from a refit that leaves them out."""

from dataclasses import replace

import numpy as np

from .._arrays import Flags, Floats
from .baseline import choose_baseline
from .estimate import CoarseEstimate
from .intercept import cluster_of
from .posteriors import Posteriors
from .solving import solve

# A refit gives an interval less hazard than this only if none of its own events fell there.
_NO_HAZARD = 1e-8


def refit_on(whole: CoarseEstimate, training: Flags) -> CoarseEstimate:
    """The intervals stay as they were. A column that separates the rows gives no prediction."""
    design, spans = whole.design.subset(training), whole.spans[np.flatnonzero(training)]
    baseline = choose_baseline(design, spans)
    fitted = solve(design, spans, baseline, whole.timeline)
    while fitted.unbounded.any():
        design = replace(design, columns=np.where(fitted.unbounded[:, None], 0, design.columns))
        fitted = solve(design, spans, baseline, whole.timeline)
    return fitted


def held_out_log_survival(
    whole: CoarseEstimate, fitted: CoarseEstimate, training: Flags, integrated: bool
) -> Floats:
    """(2, rows left out). What the training rows never did gets the chance of one among them."""
    design, rows = whole.design, fitted.hazard.of_rows(whole.design, whole.spans)
    unseen = ~training & ~rows.exact & (rows.gap < _NO_HAZARD)
    rows = replace(
        rows,
        survived=np.where(rows.survived == np.inf, np.log(design.n), rows.survived),
        gap=np.where(unseen, 1 / design.n, rows.gap),
        weight=rows.weight * training,
    )
    cluster = cluster_of(design)
    if integrated or cluster is None:
        return Posteriors(design, rows, fitted.theta).log_survival(np.zeros(design.n))[:, ~training]
    ends = np.array([rows.survived, rows.survived + rows.gap])
    return -(ends * np.exp(fitted.u[cluster.codes]))[:, ~training]
