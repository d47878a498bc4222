"""The sandwich covariance: the spread of the clusters' influences on the coefficients.

With A the penalised information and s a row's score for coefficients and effects, the row moves
the fit by A^-1 s. A cluster that holds whole levels also brings their penalty's gradient, which
at the optimum is minus their martingale residuals. The effects of any other group are not the
cluster's own, so their part of the variance, A^-1 P A^-1, stays the model's.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Flags, Floats, product, sum_by
from .directions import Directions, directions_of
from .estimate import Estimate
from .influence import coefficient_directions, effect_slices, effects_on_rows, totals_by_effect
from .units import Units, effect_units

# Fay and Graubard's (2001) bound, which keeps a cluster that decides a coefficient finite.
_MAX_LEVERAGE = 0.75


class Sandwich(NamedTuple):
    cov: Floats
    reference_df: Floats | None


def sandwich(estimate: Estimate, units: Units, corrected: bool) -> Sandwich:
    """`corrected` allows for each cluster's leverage, and gives a t reference."""
    engine = estimate.engine()
    directions, codes = directions_of(engine), units.codes[engine.timeline.rows]
    own, shared = _split_effects(estimate, units, len(engine.point))
    vectors = coefficient_directions(estimate, engine)
    influence, priors = np.zeros((engine.p, units.count)), np.zeros((engine.p, shared.sum()))
    df = np.full(engine.p, units.count - 1.0)
    for at in np.flatnonzero(~estimate.aliased & ~estimate.unbounded):
        score, information = directions.rows(vectors[at])
        effects = effects_on_rows(engine, vectors[at] * own) if own.any() else 0.0
        influence[at] = sum_by(codes, score - effects * directions.martingale, units.count)
        if shared.any():
            priors[at] = -totals_by_effect(engine, information)[shared]
        if corrected:
            parts = sum_by(codes, _variance_by_row(directions, information, effects), units.count)
            parts = np.maximum(parts, 0)
            rest = max(float(product(priors[at], vectors[at, shared])), 0)
            leverage = parts / max(parts.sum() + rest, 1e-300)
            kept = (1 - np.minimum(leverage, _MAX_LEVERAGE)) * (1 - 1 / units.count)
            influence[at] /= np.sqrt(kept)
            effective = 1 / max(float(product(leverage, leverage)), 1 / units.count)
            df[at] = _reference_df(effective, units.count)
    cov = product(influence, influence.T) + product(priors, vectors[:, shared].T)
    return Sandwich((cov + cov.T) / 2, df if corrected else None)


def _reference_df(effective: float, count: int) -> float:
    return min(max(effective, 1), count - 1)


def _variance_by_row(
    directions: Directions, information: Floats, effects: Floats | float
) -> Floats:
    """Roughly what the model expects each row to add to a coefficient's variance."""
    return information * (information / np.maximum(directions.scans.expected, 1e-300) - effects)


def _split_effects(estimate: Estimate, units: Units, size: int) -> tuple[Flags, Flags]:
    """The parameters that are effects within one cluster, and those that several share."""
    own, shared = np.zeros((2, size), bool)
    if estimate.has_effects:
        design = estimate.design
        for place, inner in zip(effect_slices(design), effect_units(design), strict=True):
            (own if units.holds(inner.codes) else shared)[place] = True
    return own, shared
