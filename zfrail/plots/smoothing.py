"""LOWESS, in time linear in the rows after one sort."""

import numpy as np

from .._arrays import Floats

SPAN = 2 / 3
_BINS = 2_000


def lowess(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Local lines with tricube weights, at up to 120 values of x.

    There are no robustness steps: residuals are skewed, and it is their mean that should be zero.
    """
    order = np.argsort(x)
    x, y, n = x[order], y[order], len(x)
    by_rank = x[np.linspace(0, n - 1, 60).astype(int)]
    at = np.unique(np.r_[by_rank, x[np.searchsorted(x, np.linspace(x[0], x[-1], 60)[:-1])]])
    # Neighbouring rows are averaged first; near the ends, where they are sparse, they are not.
    ends = np.arange(min(n, 200))
    first = np.unique(np.r_[ends, np.arange(min(n, _BINS)) * n // min(n, _BINS), n - 1 - ends])
    counts = np.diff(first, append=n)
    x, y = np.add.reduceat(x, first) / counts, np.add.reduceat(y, first) / counts
    fitted = np.empty(len(at))
    for place, centre in enumerate(at):
        offset = x - centre
        nearest = np.argsort(np.abs(offset))
        reached = np.searchsorted(np.cumsum(counts[nearest]), max(int(SPAN * n), 1))
        reach = abs(offset[nearest[reached]]) * (1 + 1e-9) or 1e-300
        distance = np.clip(offset, -reach, reach) / reach
        weight = counts * (1 - np.abs(distance) ** 3) ** 3
        weight /= weight.sum()
        middle = weight @ distance
        spread = weight @ (distance - middle) ** 2
        slope = weight @ ((distance - middle) * y) / spread if spread > 1e-12 else 0
        fitted[place] = weight @ y - slope * middle
    return at, fitted
