"""Each cluster's squared share of the risk sets, in linear time whatever the rows' entry."""

import numpy as np

from .._arrays import Floats, Ints, sum_by
from .._ext.intervals import IntervalSums


class Segments:
    """Stretches of event times over which one cluster's risk sum does not change.

    Every row's last event time is a segment of its own, since Efron's terms treat the dying apart.
    """

    def __init__(self, cluster: Ints, n_clusters: int, first: Ints, slot: Ints) -> None:
        last, self.dies, self.n_clusters = slot >> 1, slot & 1 == 0, n_clusters
        stride = int(last[-1]) + 2
        base = cluster.astype(np.int64) * stride
        edges = np.concatenate([base + first, base + last, base + last + 1])
        keys, found = np.unique(edges, return_inverse=True)
        entry, self.final, leaving = found.astype(np.intc).reshape(3, -1)
        self.cluster, opening = keys // stride, (keys % stride).astype(np.intc)
        closing = opening.copy()
        inside = np.flatnonzero(self.cluster[1:] == self.cluster[:-1])
        closing[inside] = opening[inside + 1]
        self.rows = IntervalSums(entry, np.where(self.dies, self.final, leaving), len(keys))
        self.times = IntervalSums(opening, closing, stride - 1)
        self.opening = np.minimum(opening, stride - 2)

    def sums(self, risk: Floats) -> tuple[Floats, Floats]:
        """On each segment, of the rows that stay and of those that die."""
        return self.rows.cover(risk), sum_by(self.final, risk * self.dies, len(self.cluster))

    def products(
        self, left: tuple[Floats, Floats], right: tuple[Floats, Floats], curvature: Floats
    ) -> Floats:
        """Per cluster. For two different risks, only the sum of both orders has a meaning."""
        at = self.opening
        products = left[0] * self.times.totals(curvature[0]) * right[0]
        products += left[1] * (2 * curvature[1, at] * right[0] + curvature[2, at] * right[1])
        return sum_by(self.cluster, products, self.n_clusters)

    def squared_shares(self, risk: Floats, curvature: Floats) -> Floats:
        sums = self.sums(risk)
        return self.products(sums, sums, curvature)
