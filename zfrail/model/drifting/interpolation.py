"""exp(eta[j] + z[j] * f[k]) as a short sum of products a[j] * b[k].

On a short piece of the range of f, exp(z * f) equals its polynomial through some twenty Chebyshev
nodes to the last bit. So the nodes can stand in for any number of distinct times.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..._arrays import Floats, Ints
from .layout import Term, members

# On one piece, no log risk moves further than this from its value at the middle. Interpolation
# then magnifies the rounding error of the most extreme row by at most exp(2 * 3).
_REACH = 3.0
_ROUNDING = 2.0**-53


def pieces_of(z: Floats, f: Floats) -> tuple[Ints, int]:
    """Each time's piece, and the number of products in all. Pieces without a time are left out."""
    reach = min(float(np.ptp(z) / 2 * np.ptp(f) / 2), 1e15)
    count = max(math.ceil(reach / _REACH), 1)
    places = np.minimum((f - f.min()) / (np.ptp(f) or 1) * count, count - 1).astype(np.int64)
    if count > len(f):
        used, pieces = np.unique(places, return_inverse=True)
    else:
        used = np.flatnonzero(np.bincount(places))
        pieces = np.searchsorted(used, places)
    return pieces, len(used) * _nodes_needed(reach / count)


class Interpolation:
    """The products at time k are in units of exp(shift[k])."""

    def __init__(self, eta: Floats, z: Floats, f: Floats, pieces: Ints) -> None:
        middle = (z.max() + z.min()) / 2
        self.eta, self.z, self.f, self.times = eta, z - middle, f, members(pieces)
        self.ends = [(f[times].min(), f[times].max()) for times in self.times]
        self.tops = np.array([(eta + self.z * (low + high) / 2).max() for low, high in self.ends])
        self.shift = self.tops[pieces] + middle * f

    def terms(self, power: int = 1) -> Iterator[Term]:
        """With power 2, there are enough nodes for the square of a sum of risks."""
        for times, (low, high), top in zip(self.times, self.ends, self.tops, strict=True):
            middle, half = (high + low) / 2, (high - low) / 2
            count = _nodes_needed(power * half * self.z.max())
            central, slope = np.exp(self.eta + self.z * middle - top), self.z * half
            for node, weight in _lagrange((self.f[times] - middle) / (half or 1), count):
                yield central * np.exp(slope * node), times, weight


def _nodes_needed(reach: float) -> int:
    """For exp(reach * s) on [-1, 1], where n nodes err by 2 (reach / 2)**n / n! of its maximum."""
    count, error = 1, reach * math.exp(2 * reach)
    while error > _ROUNDING:
        count += 1
        error *= reach / 2 / count
    return count


def _lagrange(points: Floats, count: int) -> Iterator[tuple[float, Floats]]:
    """Each Chebyshev node on [-1, 1], and its weight at the points by the barycentric formula."""
    angles = (np.arange(count) + 0.5) * np.pi / count
    nodes, sizes = np.cos(angles), np.sin(angles) * (-1.0) ** np.arange(count)

    def pull(at: int) -> Floats:
        # Far below the spacing of doubles near a node, so it acts only on a point that is one.
        return sizes[at] / (points - nodes[at] + 1e-100)

    total = sum(map(pull, range(count)))
    for at in range(count):
        yield nodes[at], pull(at) / total
