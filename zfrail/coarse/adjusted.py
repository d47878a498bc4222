"""Errors for coefficients that rest on comparing a few clusters.

As in a regression on the clusters' means, maximum likelihood shrinks the variance between them by
the df that the coefficients use, and what is left are the df of a t distribution.
"""

import numpy as np

from .._arrays import Floats, sum_by
from .estimate import CoarseEstimate
from .intercept import cluster_of
from .scores import Scores


def adjusted(estimate: CoarseEstimate) -> tuple[Floats, Floats | None]:
    """The covariance, and each coefficient's df; None if no variance was estimated."""
    cluster, cov = cluster_of(estimate.design), estimate.cov.copy()
    used = np.flatnonzero(~estimate.aliased & ~estimate.unbounded)
    if cluster is None or not estimate.estimated[-1] or not len(used):
        return cov, None
    df = np.full(len(cov), float(estimate.design.n))
    scores, own = Scores(estimate), np.ix_(used, used)
    # The variance of each cluster's own estimate of its frailty's logarithm.
    information = np.maximum(sum_by(cluster.codes, scores.weights), 1e-100)
    spread = estimate.theta + 1 / information
    errors = np.sqrt(cov.diagonal()[used])
    pulls = scores.pulls(cluster.codes)[used] * np.sqrt(spread) / errors[:, None]
    pulls /= np.sqrt(np.maximum(np.sum(pulls**2, axis=1, keepdims=True), 1))
    between, units = pulls @ pulls.T, np.outer(errors, errors)
    spent = 1 + np.sum(np.linalg.pinv(cov[own] / units, hermitian=True) * between)
    left = max(np.sum(1 / spread) ** 2 / np.sum(spread**-2) - spent, 1)
    cov[own] += between * units * spent / left
    df[used] = np.minimum(df[used], left / np.maximum(between.diagonal() ** 2, 1e-100))
    return cov, df
