"""Tests that residuals are alike across groups, on all replicates at once."""

import numpy as np
from scipy import special

from .._arrays import Floats, Ints, sum_by
from ..errors import DataError
from ..formula.factors import equal_width_breaks


def bin_values(values: Floats, bins: int) -> tuple[Ints, list[str]]:
    """Codes and labels: equal-width bins closed on the right, or the values if they are few."""
    codes, marks, binned = bin_codes(values, bins)
    return codes, [f"{mark:.{3 if binned else 6}g}" for mark in marks]


def bin_codes(values: Floats, bins: int) -> tuple[Ints, Floats, bool]:
    """The codes, the value or midpoint of each, and whether they are bins."""
    few = len(set(values[: 2 * bins].tolist())) <= bins
    if few and len(distinct := np.unique(values)) <= bins:
        return distinct.searchsorted(values), distinct, False
    breaks = equal_width_breaks(values, bins)
    return breaks[1:-1].searchsorted(values), (breaks[1:] + breaks[:-1]) / 2, True


class _Grouped:
    """z is (replicates, n); codes has one row for all replicates, or one for each."""

    def __init__(self, z: Floats, codes: Ints) -> None:
        width = int(codes.max()) + 1
        self.cells = (codes + width * np.arange(len(z))[:, None]).ravel()
        self.shape = len(z), width
        own = self.cells[: codes.size]
        self.sizes = np.bincount(own, minlength=len(codes) * width).reshape(-1, width)
        self.means = self.sums(z) / np.maximum(self.sizes, 1)

    def sums(self, values: Floats) -> Floats:
        return sum_by(self.cells, values.ravel(), self.shape[0] * self.shape[1]).reshape(self.shape)


def anova(z: Floats, codes: Ints) -> tuple[Floats, Floats]:
    n, centred = z.shape[1], z - z.mean(axis=1, keepdims=True)
    grouped = _Grouped(centred, codes)
    groups = np.count_nonzero(grouped.sizes, axis=1)
    if groups.min() < 2 or groups.max() >= n:
        raise DataError(
            "it needs at least two groups, and more rows than groups, but there are "
            f"{groups.min():,} groups of {n:,} rows"
        )
    between = np.sum(grouped.sizes * grouped.means**2, axis=1)
    within = np.einsum("rj,rj->r", centred, centred) - between
    if not np.all(within > 1e-12 * between):
        raise DataError("the residuals do not vary within the groups")
    statistic = between / (groups - 1) / (within / (n - groups))
    return statistic, special.fdtrc(groups - 1, n - groups, statistic)


def bartlett(z: Floats, codes: Ints) -> tuple[Floats, Floats]:
    """A group of one row has no variance, and is left out."""
    grouped = _Grouped(z, codes)
    squares = grouped.sums((z.ravel() - grouped.means.ravel()[grouped.cells]) ** 2)
    df = np.maximum(grouped.sizes - 1, 0)
    groups, total, divisor = np.count_nonzero(df, axis=1), df.sum(axis=1), np.maximum(df, 1)
    if groups.min() < 2:
        raise DataError("it needs at least two groups of two or more rows")
    if np.any((squares < 1e-24) & (df > 0)):
        raise DataError("the residuals in one group are all equal. Try fewer bins")
    spread = total * np.log(squares.sum(axis=1) / total)
    spread -= special.xlogy(df, squares / divisor).sum(axis=1)
    correction = 1 + (np.sum((df > 0) / divisor, axis=1) - 1 / total) / (3 * (groups - 1))
    statistic = np.maximum(spread / correction, 0)
    return statistic, special.chdtrc(groups - 1, statistic)
