"""Sums over the risk sets, where row j has risk exp(eta[j] + sum of gamma * x[j] * f[k]) at time k.

That matrix of rows by times is never stored. Where it is a sum of a few products a[j] * b[k], each
product is one linear scan. Every route is exact to rounding; they differ in cost and in the range
of risks that they can hold. Each measures the risks at time k in units of exp(shift[k]).
"""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ..._arrays import Floats, Ints, product, sum_by
from ..._ext.pairwise import Pairwise
from ..segments import Segments
from .interpolation import Interpolation, pieces_of
from .layout import Layout, Term, members

# One step of a scan, for a row or a time, costs about as much as this many pairs.
_PAIRS_PER_STEP = 4
# And each scan has an overhead of about this many steps.
_STEPS_PER_SCAN = 3_000


class Clusters:
    def __init__(self, layout: Layout, codes: Ints, count: int) -> None:
        self.codes, self.count = codes, count
        self.segments = Segments(codes, count, layout.first, layout.slot)


class Route(Protocol):
    shift: Floats
    cost: float  # of one pass, in pairs

    def sums(self, values: Floats) -> Floats:
        """(columns, rows) to (columns, times, 2), as RiskSets.sums of each column times risk."""

    def accumulate(self, increments: Floats) -> Floats:
        """(columns, times, 2) to (columns, rows), as RiskSets.accumulate times risk."""

    def squared_shares(self, weight: Floats, curvature: Floats, clusters: Clusters) -> Floats: ...


class _Separable:
    layout: Layout
    cost: float

    def terms(self) -> Iterator[Term]:
        raise NotImplementedError

    def sums(self, values: Floats) -> Floats:
        sets = self.layout.sets
        found = np.zeros((len(values), sets.n_times, 2))
        for by_row, times, by_time in self.terms():
            self.layout.poll()
            for total, column in zip(found, values, strict=True):
                total[times] += sets.sums(column * by_row)[times] * by_time[:, None]
        return found

    def accumulate(self, increments: Floats) -> Floats:
        sets = self.layout.sets
        found = np.zeros((len(increments), sets.n_rows))
        for by_row, times, by_time in self.terms():
            self.layout.poll()
            scaled = np.zeros((sets.n_times, 2))
            for total, column in zip(found, increments, strict=True):
                scaled[times] = column[times] * by_time[:, None]
                total += sets.accumulate(scaled) * by_row
        return found


class ByRows(_Separable):
    """One product for each distinct x."""

    def __init__(self, layout: Layout, eta: Floats, gamma: Floats) -> None:
        self.layout, (levels, self.codes) = layout, layout.row_groups
        self.slopes, self.tops = levels.T * gamma, np.full(levels.shape[1], -np.inf)
        np.maximum.at(self.tops, self.codes, eta)
        self.risk = np.exp(eta - self.tops[self.codes])
        self.shift = np.full(layout.sets.n_times, -np.inf)
        for group in range(len(self.tops)):
            np.maximum(self.shift, self._log_by_time(group), out=self.shift)

    def _log_by_time(self, group: int) -> Floats:
        return self.tops[group] + np.einsum("c,ck->k", self.slopes[group], self.layout.f)

    def terms(self) -> Iterator[Term]:
        for group in range(len(self.tops)):
            by_time = np.exp(self._log_by_time(group) - self.shift)
            yield self.risk * (self.codes == group), slice(None), by_time

    def squared_shares(self, weight: Floats, curvature: Floats, clusters: Clusters) -> Floats:
        segments, found = clusters.segments, np.zeros(clusters.count)
        terms = [(segments.sums(weight * a), b) for a, _, b in self.terms()]
        for left, one in terms:
            self.layout.poll()
            for right, other in terms:
                found += segments.products(left, right, curvature * one * other)
        return found


class _AtNodes(_Separable):
    """Each product has the rows' risks at one value of f, so it also serves for their squares."""

    def terms(self, power: int = 1) -> Iterator[Term]:
        raise NotImplementedError

    def squared_shares(self, weight: Floats, curvature: Floats, clusters: Clusters) -> Floats:
        found = np.zeros(clusters.count)
        for by_row, times, by_time in self.terms(2):
            self.layout.poll()
            scaled = np.zeros(curvature.shape)
            scaled[:, times] = curvature[:, times] * by_time
            found += clusters.segments.squared_shares(weight * by_row, scaled)
        return found


class ByTimes(_AtNodes):
    """One product for each distinct f, where the log risk is eta + z @ f."""

    def __init__(self, layout: Layout, eta: Floats, z: Floats, groups: tuple[Floats, Ints]) -> None:
        self.layout, self.eta, self.z, (self.levels, codes) = layout, eta, z, groups
        self.times = members(codes)
        self.shift = np.array([self._log_risk(level).max() for level in self.levels.T])[codes]

    def _log_risk(self, level: Floats) -> Floats:
        return self.eta + np.einsum("c,cj->j", level, self.z)

    def terms(self, power: int = 1) -> Iterator[Term]:
        for level, times in zip(self.levels.T, self.times, strict=True):
            yield np.exp(self._log_risk(level) - self.shift[times][0]), times, np.ones(1)


class Interpolated(_AtNodes):
    """One product for each node, for a log risk of eta + z * f with one z and one f."""

    def __init__(self, layout: Layout, eta: Floats, z: Floats, f: Floats, pieces: Ints) -> None:
        self.layout, self.interpolation = layout, Interpolation(eta, z, f, pieces)
        self.shift = self.interpolation.shift

    def terms(self, power: int = 1) -> Iterator[Term]:
        return self.interpolation.terms(power)


class ByPairs:
    """One exponential for each row and time at risk. It holds any range of risks."""

    def __init__(self, layout: Layout, eta: Floats, z: Floats, f: Floats) -> None:
        self.layout, self.cost = layout, float(layout.pairs)
        self.shift = np.full(f.shape[1], -np.inf)
        by_row, by_time = np.vstack([eta, z]), np.vstack([np.ones(f.shape[1]), f])
        at_risk = Pairwise(layout.first, layout.last + np.intc(1), by_row, by_time)
        for rows in layout.chunks():
            at_risk.raise_peaks(rows, self.shift)
        by_row, by_time = np.vstack([by_row, np.ones(len(eta))]), np.vstack([by_time, -self.shift])
        self.survivors = Pairwise(layout.first, layout.end, by_row, by_time)
        self.dying = layout.dies * np.exp(np.sum(by_row * by_time[:, layout.last], axis=0))

    def sums(self, values: Floats) -> Floats:
        layout, values = self.layout, np.ascontiguousarray(values)
        staying = np.zeros((len(values), layout.sets.n_times))
        for rows in layout.chunks():
            self.survivors.add_to_times(rows, values, staying)
        dying = [sum_by(layout.last, column * self.dying) for column in values]
        return np.stack([dying, staying], axis=-1)

    def accumulate(self, increments: Floats) -> Floats:
        found = np.ascontiguousarray(increments[:, self.layout.last, 0] * self.dying)
        staying = np.ascontiguousarray(increments[..., 1])
        for rows in self.layout.chunks():
            self.survivors.add_to_rows(rows, staying, found)
        return found

    def squared_shares(self, weight: Floats, curvature: Floats, clusters: Clusters) -> Floats:
        layout, found = self.layout, np.zeros(clusters.count)
        staying, dying = np.zeros((2, layout.sets.n_times))
        order = np.argsort(clusters.codes, kind="stable")
        for own_rows in np.split(order, np.flatnonzero(np.diff(clusters.codes[order])) + 1):
            for rows in layout.chunks(own_rows):
                self.survivors.add_to_times(rows, weight[None], staying[None])
            np.add.at(dying, layout.last[own_rows], weight[own_rows] * self.dying[own_rows])
            at = slice(layout.first[own_rows].min(), layout.last[own_rows[-1]] + 1)
            own, others, (plain, mixed, tied) = dying[at], staying[at], curvature[:, at]
            squares = product(others, plain * others)
            found[clusters.codes[own_rows[0]]] = squares + product(
                own, 2 * mixed * others + tied * own
            )
            own[:] = others[:] = 0
        return found


def routes(layout: Layout, eta: Floats, gamma: Floats, clustered: bool) -> Iterator[Route]:
    """The routes that are worth trying at one point, the cheapest first."""
    n, times = layout.sets.n_rows, layout.sets.n_times
    z, f = layout.x * gamma[:, None], layout.f
    per_scan = _PAIRS_PER_STEP * (n + times + _STEPS_PER_SCAN)
    groups = layout.row_groups[0].shape[1]
    # A cluster's squared share needs every pair of groups, though less often than a sum does.
    scans = {"rows": groups * (max(groups / 4, 1) if clustered else 1)}
    scans["times"] = layout.time_groups[0].shape[1]
    if layout.one_function or not gamma.any():
        z, f = z.sum(axis=0, keepdims=True), f[:1]
    elif layout.one_variable:
        z, f = layout.x[:1], np.einsum("c,ck->k", gamma, f)[None]
    if len(z) == 1:
        pieces, scans["nodes"] = pieces_of(z[0], f[0])
    for kind in sorted(scans, key=scans.__getitem__):
        if scans[kind] * per_scan > layout.pairs:
            break
        route: Route
        if kind == "rows":
            route = ByRows(layout, eta, gamma)
        elif kind == "times":
            route = ByTimes(layout, eta, layout.x * gamma[:, None], layout.time_groups)
        else:
            route = Interpolated(layout, eta, z[0], f[0], pieces)
        route.cost = scans[kind] * per_scan
        yield route
    yield ByPairs(layout, eta, z, f)
