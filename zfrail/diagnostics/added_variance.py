"""Test whether the levels of a group differ: a score test of one more variance component.

With U the scores of a column for each level, and V their variance, U'U has the cumulants tr V,
2 tr V^2 and 8 tr V^3. It is referred to the chi-squared that matches all three.
"""

import math

import numpy as np
from scipy import special

from .._arrays import Floats, Ints
from .scores import Scores

# Products with V. Up to this many levels the traces are exact. Past it, their error has at most
# 1 / probes of the statistic's own variance, and is allowed for. Small data can afford more.
_FEWEST_PROBES, _MOST_PROBES, _ROWS_TIMES_PROBES = 12, 48, 40_000
_NO_INFORMATION = 1e-7


def variance_test(
    scores: Scores, codes: Ints, values: Floats, units: Ints | None, inflation: float = 1.0
) -> float:
    """The p-value for effects of `values`, which is (columns, rows); NaN without information."""
    levels = int(codes.max()) + 1

    def by_level(rows: Floats, power: int = 1) -> Floats:
        powers = values if power == 1 else values**power
        return np.concatenate([np.bincount(codes, own * rows, levels) for own in powers])

    def times(vector: Floats) -> Floats:
        effects = vector.reshape(len(values), levels).take(codes, axis=1)
        return by_level(scores.times(np.einsum("cj,cj->j", effects, values)))

    raw = by_level(np.abs(scores.weights), 2)
    probes = int(np.clip(_ROWS_TIMES_PROBES // len(codes), _FEWEST_PROBES, _MOST_PROBES))
    # The levels are dealt out to the probes by their information, so their labels do not matter.
    order = np.argsort(raw, kind="stable")
    signs = np.random.default_rng(0).choice((-1.0, 1.0), len(raw))
    diagonal, squares, images = np.zeros(len(raw)), np.zeros(len(raw)), []
    for first in range(min(probes, len(raw))):
        probe = np.zeros(len(raw))
        probe[order[first::probes]] = signs[first::probes]
        image = times(probe)
        diagonal += probe * image
        squares += image**2
        if len(raw) <= probes:
            images.append(image[order] * signs[first])
    first, second = diagonal.sum(), squares.sum()
    if not first > _NO_INFORMATION * raw.sum():
        return math.nan
    if units is not None:
        return _between_units(scores.residuals * values, codes, units)
    if images:
        third, error = np.trace(np.linalg.matrix_power(np.array(images), 3)), 0.0
    else:
        third = max(diagonal @ squares, second**2 / first)
        error = 2 * max(second - diagonal @ diagonal, 0) / probes
    # Each row's own square is taken as observed, not as expected, so that only the products of
    # different rows count. Rare events then add skewness, but no variance (Dean and Lawless).
    observed = np.sum(by_level(scores.residuals) ** 2) - by_level(scores.residuals, 2).sum()
    left = np.clip(diagonal / np.maximum(raw, 1e-300), 0, 1)
    discreteness = 4 * left**3 @ by_level(np.abs(scores.weights), 3) ** 2
    return _tail(observed / inflation - first, 2 * second + error, 8 * third + discreteness)


def _between_units(rows: Floats, codes: Ints, units: Ints) -> float:
    """When only whole units are independent: the products of different units in one level."""
    cells, inside = np.unique(codes.astype(np.int64) * len(units) + units, return_inverse=True)
    level, excess, variance, skew = cells // len(units), 0.0, 0.0, 0.0
    for own in rows:
        sums = np.bincount(inside, own)
        one, two, three = (np.bincount(level, sums ** (2 * power)) for power in (1, 2, 3))
        excess += np.sum(np.bincount(level, sums) ** 2 - one)
        variance += 2 * np.sum(one**2 - two)
        skew += 8 * np.sum(one**3 - 3 * one * two + 2 * three)
        skew += 4 * np.sum(np.bincount(level, sums**3) ** 2 - three)
    return _tail(excess, variance, skew) if len(cells) > len(np.unique(level)) else math.nan


def _tail(excess: float, variance: float, third: float) -> float:
    if not variance > 0:
        return math.nan
    df = 8 / max(third / variance**1.5, 1e-3) ** 2
    return float(special.chdtrc(df, max(df + excess * math.sqrt(2 * df / variance), 0)))
