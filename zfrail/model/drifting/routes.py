"""Sums over the risk sets, where row j has risk exp(eta[j] + sum of gamma * x[j] * f[k]) at time k.

That matrix of rows by times is never stored. Where it is a sum of a few products a[j] * b[k], each
product is one linear scan. Every route is exact to rounding; they differ in cost and in the range
of risks that they can hold. Each measures the risks at time k in units of exp(shift[k]).
"""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ..._arrays import Floats, Ints, product, sum_by
from ..._ext.pairwise import Pairwise
from ..segments import Segments
from .layout import Layout

# One step of a scan, for a row or a time, costs about as much as this many pairs.
_PAIRS_PER_STEP = 4
# And each scan has an overhead of about this many steps.
_STEPS_PER_SCAN = 3_000
# On one piece of the range of f, no log risk moves further than this from its value at the middle.
# Interpolation then magnifies the rounding error of the most extreme row by at most exp(2 * 3).
_REACH = 3.0
_ROUNDING = 2.0**-53


class Clusters:
    def __init__(self, layout: Layout, codes: Ints, count: int) -> None:
        self.codes, self.count = codes, count
        self.segments = Segments(codes, count, layout.first, layout.slot)


class Route(Protocol):
    shift: Floats

    def sums(self, values: Floats) -> Floats:
        """(columns, rows) to (columns, times, 2), as RiskSets.sums of each column times risk."""

    def accumulate(self, increments: Floats) -> Floats:
        """(columns, times, 2) to (columns, rows), as RiskSets.accumulate times risk."""

    def squared_shares(self, weight: Floats, curvature: Floats, clusters: Clusters) -> Floats: ...


class _Separable:
    """`terms` gives each product as (a, the times at which b is not zero, b there)."""

    layout: Layout

    def terms(self) -> Iterator[tuple[Floats, Ints | slice, Floats]]:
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

    def terms(self) -> Iterator[tuple[Floats, Ints | slice, Floats]]:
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


class ByTimes(_Separable):
    """One product for each distinct f, where the log risk is eta + z @ f."""

    def __init__(self, layout: Layout, eta: Floats, z: Floats, groups: tuple[Floats, Ints]) -> None:
        self.layout, self.eta, self.z, (self.levels, codes) = layout, eta, z, groups
        self.times = _members(codes)
        self.shift = np.array([self._log_risk(level).max() for level in self.levels.T])[codes]

    def _log_risk(self, level: Floats) -> Floats:
        return self.eta + np.einsum("c,cj->j", level, self.z)

    def terms(self, power: int = 1) -> Iterator[tuple[Floats, Ints | slice, Floats]]:
        for level, times in zip(self.levels.T, self.times, strict=True):
            yield np.exp(self._log_risk(level) - self.shift[times][0]), times, np.ones(1)

    def squared_shares(self, weight: Floats, curvature: Floats, clusters: Clusters) -> Floats:
        found = np.zeros(clusters.count)
        for by_row, times, by_time in self.terms(2):
            self.layout.poll()
            scaled = np.zeros(curvature.shape)
            scaled[:, times] = curvature[:, times] * by_time
            found += clusters.segments.squared_shares(weight * by_row, scaled)
        return found


class Interpolated(ByTimes):
    """For a log risk of eta + z * f, with one z and one f.

    On a short piece of the range of f, exp(z * f) equals its polynomial through some twenty
    Chebyshev nodes to the last bit. So the nodes can stand in for any number of distinct times.
    """

    def __init__(self, layout: Layout, eta: Floats, z: Floats, f: Floats, pieces: Ints) -> None:
        middle = (z.max() + z.min()) / 2
        self.layout, self.eta, self.z, self.f = layout, eta, z - middle, f
        self.times = _members(pieces)
        self.ends = [(f[times].min(), f[times].max()) for times in self.times]
        self.tops = np.array([(eta + self.z * (low + high) / 2).max() for low, high in self.ends])
        self.shift = self.tops[pieces] + middle * f

    def terms(self, power: int = 1) -> Iterator[tuple[Floats, Ints | slice, Floats]]:
        """With power 2, enough nodes for the square of a sum of risks."""
        for times, (low, high), top in zip(self.times, self.ends, self.tops, strict=True):
            middle, half = (high + low) / 2, (high - low) / 2
            count = _nodes_needed(power * half * self.z.max())
            nodes, weights = _lagrange((self.f[times] - middle) / (half or 1), count)
            central, slope = np.exp(self.eta + self.z * middle - top), self.z * half
            for node, weight in zip(nodes, weights, strict=True):
                yield central * np.exp(slope * node), times, weight


def _members(codes: Ints) -> list[Ints | slice]:
    """The positions of each code; a slice where they are adjacent."""
    order = np.argsort(codes, kind="stable")
    parts = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    return [slice(at[0], at[-1] + 1) if at[-1] - at[0] < len(at) else at for at in parts]


def _nodes_needed(reach: float) -> int:
    """For exp(reach * s) on [-1, 1], by the bound 2 (reach / 2)**n / n! on the relative error."""
    count, error = 1, reach * math.exp(2 * reach)
    while error > _ROUNDING:
        count += 1
        error *= reach / 2 / count
    return count


def _lagrange(points: Floats, count: int) -> tuple[Floats, Floats]:
    """Chebyshev nodes on [-1, 1], and their (nodes, points) weights by the barycentric formula."""
    angles = (np.arange(count) + 0.5) * np.pi / count
    nodes = np.cos(angles)
    gaps = points - nodes[:, None]
    gaps[np.abs(gaps) < 1e-100] = 1e-100
    weights = (np.sin(angles) * (-1.0) ** np.arange(count))[:, None] / gaps
    return nodes, weights / weights.sum(axis=0)


class ByPairs:
    """One exponential for each row and time at risk. It holds any range of risks."""

    def __init__(self, layout: Layout, eta: Floats, z: Floats, f: Floats) -> None:
        self.layout, self.shift = layout, np.full(f.shape[1], -np.inf)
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
        for members in np.split(order, np.flatnonzero(np.diff(clusters.codes[order])) + 1):
            for rows in layout.chunks(members):
                self.survivors.add_to_times(rows, weight[None], staying[None])
            np.add.at(dying, layout.last[members], weight[members] * self.dying[members])
            at = slice(layout.first[members].min(), layout.last[members[-1]] + 1)
            own, others, (plain, mixed, tied) = dying[at], staying[at], curvature[:, at]
            squares = product(others, plain * others)
            found[clusters.codes[members[0]]] = squares + product(
                own, 2 * mixed * others + tied * own
            )
            own[:] = others[:] = 0
        return found


def routes(layout: Layout, eta: Floats, gamma: Floats, clustered: bool) -> Iterator[Route]:
    """The routes that are worth trying at one point, the cheapest first."""
    n, times = layout.sets.n_rows, layout.sets.n_times
    z, f = layout.x * gamma[:, None], layout.f
    worthwhile = layout.pairs / (_PAIRS_PER_STEP * (n + times + _STEPS_PER_SCAN))
    groups = layout.row_groups[0].shape[1]
    # A cluster's squared share needs every pair of groups, though less often than a sum does.
    scans = {"rows": groups * (max(groups / 4, 1) if clustered else 1)}
    scans["times"] = layout.time_groups[0].shape[1]
    if layout.one_function or not gamma.any():
        z, f = z.sum(axis=0, keepdims=True), f[:1]
    elif layout.one_variable:
        z, f = layout.x[:1], np.einsum("c,ck->k", gamma, f)[None]
    reach = float(np.ptp(z) / 2 * np.ptp(f) / 2)
    if len(z) == 1 and reach < _REACH * times:
        count = max(math.ceil(reach / _REACH), 1)
        pieces = np.minimum((f[0] - f.min()) / (np.ptp(f) or 1) * count, count - 1).astype(int)
        used = np.bincount(pieces) > 0
        pieces = (np.cumsum(used) - 1)[pieces]
        scans["nodes"] = used.sum() * _nodes_needed(reach / count)
    for kind in sorted(scans, key=scans.__getitem__):
        if scans[kind] > worthwhile:
            break
        if kind == "rows":
            yield ByRows(layout, eta, gamma)
        elif kind == "times":
            yield ByTimes(layout, eta, layout.x * gamma[:, None], layout.time_groups)
        else:
            yield Interpolated(layout, eta, z[0], f[0], pieces)
    yield ByPairs(layout, eta, z, f)
