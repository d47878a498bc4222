"""Model-based errors for few or small clusters.

The information is the exact one. A coefficient that rests on comparing a few levels is treated
as in a regression on their means: the variance between them is unbiased, and has few df.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints, product, sum_by
from .assumptions import estimates_variance
from .directions import directions_of
from .estimate import Estimate
from .influence import coefficient_directions
from .units import is_nested


class Layer(NamedTuple):
    """One kind of effect, an intercept or a slope, on the rows in the timeline's order."""

    codes: Ints
    slope: Floats | None
    variance: float
    estimated: bool


def _layers(estimate: Estimate, rows: Ints) -> Iterator[Layer]:
    design, estimated = estimate.design, estimates_variance(estimate)
    if design.cluster is not None:
        yield Layer(design.cluster.codes[rows], None, estimate.theta, estimated[0])
        return
    for term, own, free in zip(design.random, estimate.hint.covariances, estimated, strict=True):
        covariance = term.natural(own)
        codes, centre = term.codes[rows], term.slopes.mean(axis=1, keepdims=True)
        if term.has_intercept:
            yield Layer(codes, None, float(term.prior_variance(covariance, centre)[0]), free)
        slopes = term.slopes - centre * term.has_intercept
        for slope, variance in zip(slopes[::-1], covariance.diagonal()[::-1], strict=False):
            yield Layer(codes, slope[rows], float(variance), free)


def _level_precisions(layer: Layer, layers: list[Layer], expected: Floats) -> Floats:
    """One over the variance of each level's own estimate: its effect, finer ones, and chance."""
    weights = expected if layer.slope is None else expected * layer.slope**2
    information = np.maximum(sum_by(layer.codes, weights), 1e-100)
    variance = layer.variance + 1 / information
    for finer in layers if layer.slope is None else ():
        if finer is not layer and finer.slope is None and is_nested(finer.codes, layer.codes):
            squares = sum_by(layer.codes, expected * sum_by(finer.codes, expected)[finer.codes])
            variance += finer.variance * squares / information**2
    return 1 / variance


def adjusted(estimate: Estimate) -> tuple[Floats, Floats | None]:
    """The covariance at the fitted variances, and the df of each coefficient's t distribution."""
    if not estimate.design.groupings:
        return estimate.cov, None
    engine = estimate.engine()
    directions, vectors = directions_of(engine), coefficient_directions(estimate, engine)
    exact = vectors[:, : engine.p] / engine.scale
    exact = (exact + exact.T) / 2
    used = np.flatnonzero(~estimate.aliased & ~estimate.unbounded)
    layers = list(_layers(estimate, engine.timeline.rows))
    estimated = [layer for layer in layers if layer.estimated]
    if not estimated or not len(used):
        return exact, None

    pulls: list[list[Floats]] = [[] for _ in estimated]
    for at in used:
        information = directions.rows(vectors[at])[1] / np.sqrt(exact[at, at])
        for layer, found in zip(estimated, pulls, strict=True):
            found.append(
                sum_by(layer.codes, information * (1 if layer.slope is None else layer.slope))
            )
    own, frailty = np.ix_(used, used), estimate.design.frailty
    units = np.sqrt(np.outer(exact.diagonal()[used], exact.diagonal()[used]))
    inverse = np.linalg.pinv(exact[own] / units, hermitian=True)
    cov, df = exact.copy(), np.full(engine.p, float(estimate.design.n))
    for layer, pull in zip(estimated, map(np.array, pulls), strict=True):
        precision = _level_precisions(layer, layers, directions.scans.expected)
        pull /= np.sqrt(precision)
        pull /= np.sqrt(np.maximum(np.sum(pull**2, axis=1, keepdims=True), 1))
        # The share of each variance that comes from comparing the levels, and the df this uses.
        between = product(pull, pull.T)
        spent = np.sum(inverse * between) + (layer.slope is None)
        left = max(precision.sum() ** 2 / np.sum(precision**2) - spent, 1)
        df[used] = np.minimum(df[used], left / np.maximum(between.diagonal() ** 2, 1e-100))
        # REML has allowed for the covariates, but under the sparse convention not for the baseline.
        missed = int(estimate.design.sparse) if frailty and frailty.rule == "reml" else spent
        cov[own] += between * units * missed / left
    return cov, df
