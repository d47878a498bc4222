"""One stratum's log cumulative hazard, as a basis whose coefficients never fall."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from .._arrays import Floats, Frozen, Ints, sum_by
from .spans import Spans

# Up to this many visit times each gets a knot, since smoothing would save next to nothing.
FEW_VISITS = 12
# Beyond this a further knot moves no coefficient, and costs time.
MAX_INNER_KNOTS = 12
# The first guess lets the log cumulative hazard rise by at most this over the data.
_START_RANGE = 20

# Each time's row of a table of basis values, or -1 where the hazard is zero; and that table.
Located = tuple[Ints, sparse.csr_array]


@dataclass(frozen=True)
class Steps(Frozen):
    """A free value from each of `times` on. Nobody survives the times in `fatal`."""

    times: Floats
    fatal: Floats

    @property
    def size(self) -> int:
        return len(self.times)

    def locate(self, times: Floats) -> Located:
        at = np.arange(self.size + 1)
        table = sparse.csr_array((np.ones(self.size), at[:-1], at), (self.size, self.size))
        return np.searchsorted(self.times, times, "right") - 1, table

    def first_guess(self, spans: Spans, offset: Floats) -> Floats:
        """A life table, with each event spread over the steps in its interval."""
        entry, left, right = (
            np.searchsorted(self.times, times, "right")
            for times in (spans.entry, spans.left, spans.right)
        )

        def covering(lo: Ints, hi: Ints, values: Floats) -> Floats:
            changes = sum_by(lo, values, self.size + 1) - sum_by(hi, values, self.size + 1)
            return np.maximum(np.cumsum(changes)[:-1], 1e-9 * spans.weight.mean())

        events = covering(left, right, spans.weight * spans.failed / np.maximum(right - left, 1))
        hazard = np.log1p(events / covering(entry, left, spans.weight))
        return np.log(np.cumsum(hazard)) - _log_mean_exp(offset, spans.weight)


def free_steps(spans: Spans) -> Steps:
    """The likelihood is highest with steps only at right ends that directly follow a left end."""
    rights = np.unique(spans.right[spans.failed])
    times = rights[
        np.bincount(np.searchsorted(rights, spans.left, "right"), None, len(rights) + 1)[:-1] > 0
    ]
    entered, left = (
        np.bincount(np.searchsorted(times, ends, "right"), None, len(times) + 1)
        for ends in (spans.entry, spans.left)
    )
    survived = np.cumsum(entered - left)[:-1] > 0
    return Steps(times[survived], times[~survived])


@dataclass(frozen=True)
class Spline(Frozen):
    """B-splines in log(time - origin), continued straight beyond the outer knots.

    With degree 1 or 2 the curve rises exactly when its coefficients do. A straight line is the
    Weibull distribution.
    """

    knots: Floats
    degree: int
    origin: float = 0.0

    @property
    def size(self) -> int:
        return len(self.knots) + self.degree - 1

    @property
    def fatal(self) -> Floats:
        return np.empty(0)

    @property
    def _centres(self) -> Floats:
        """The coefficients of the line that equals log time."""
        knots = self.knots
        return (
            knots if self.degree == 1 else np.r_[knots[0], (knots[1:] + knots[:-1]) / 2, knots[-1]]
        )

    def _pieces(self, x: Floats) -> tuple[Ints, Floats, Floats]:
        """Each x's first basis function, and the values and slopes of it and the next ones."""
        first = np.clip(np.searchsorted(self.knots, x) - 1, 0, len(self.knots) - 2)
        width = np.diff(self.knots)[first]
        place = (x - self.knots[first]) / width
        if self.degree == 1:
            return first, np.c_[1 - place, place], np.c_[-1 / width, 1 / width]
        # The slope is straight between knots; at a knot it is a rise over its centres' distance.
        inside, apart = np.clip(place, 0, 1), np.diff(self._centres)
        down, up = (1 - inside) / apart[first], inside / apart[first + 1]
        low = down * width * ((1 - inside) / 2 - (place - inside))
        high = up * width * (inside / 2 + (place - inside))
        return first, np.c_[low, 1 - low - high, high], np.c_[-down, down - up, up]

    def _table(self, first: Ints, values: Floats) -> sparse.csr_array:
        columns = first[:, None] + np.arange(self.degree + 1)
        starts = np.arange(len(first) + 1) * (self.degree + 1)
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(first), self.size))

    def locate(self, times: Floats) -> Located:
        later, points = times > self.origin, np.full(times.shape, -1)
        distinct, points[later] = np.unique(times[later], return_inverse=True)
        first, values, _ = self._pieces(np.log(distinct - self.origin))
        return points, self._table(first, values)

    def slopes(self, times: Floats) -> sparse.csr_array:
        """The basis's derivative in time; a row for each time."""
        first, _, slopes = self._pieces(np.log(times - self.origin))
        return self._table(first, slopes / (times - self.origin)[:, None])

    def first_guess(self, spans: Spans, offset: Floats) -> Floats:
        """A Weibull distribution with about the events' spread and number."""
        seen = spans.last > self.origin
        x, failed, weight = (
            np.log(spans.last[seen] - self.origin),
            spans.failed[seen],
            spans.weight[seen],
        )
        spread = max(float(x[failed].std()), float(np.ptp(x)) / _START_RANGE)
        slope = 1 / spread if x[failed].min() < x[failed].max() else 1.0
        level = np.log(np.average(failed, weights=weight))
        return level + slope * self._centres - _log_mean_exp(slope * x + offset[seen], weight)

    def refined(self, spans: Spans) -> Self | None:
        """A spline that holds this one and has more knots; None if the visits allow no more."""
        if self.degree == 1 and len(self.knots) > 2:
            return None
        x, share = _event_ends(spans, self.origin)
        if len(self.knots) == 2 and self.degree == 1:
            richer = spline(spans, self.origin)
            return replace(self, knots=richer.knots, degree=richer.degree) if len(x) > 2 else None
        ends = np.interp(self.knots, x, np.cumsum(share) - share / 2)
        middles = np.interp((ends[1:] + ends[:-1]) / 2, np.cumsum(share) - share / 2, x)
        room = np.diff(np.searchsorted(x, self.knots)) > 2
        return replace(self, knots=np.union1d(self.knots, middles[room])) if room.any() else None


def _log_mean_exp(values: Floats, weight: Floats) -> float:
    top = values.max()
    return float(top + np.log(np.average(np.exp(values - top), weights=weight)))


def _event_ends(spans: Spans, origin: float) -> tuple[Floats, Floats]:
    """The distinct logs of the events' ends and of the last time, and the weight at each."""
    failed = spans.failed
    ends = np.r_[spans.left[failed], spans.right[failed], spans.last.max()]
    weight = np.r_[spans.weight[failed], spans.weight[failed], 0]
    x, at = np.unique(np.log(ends[ends > origin] - origin), return_inverse=True)
    return x, sum_by(at, weight[ends > origin])


def weibull(spans: Spans) -> Spline:
    ends = np.log(spans.right[spans.failed])
    return Spline(ends.mean() + np.array([0, max(ends.std(), 0.01)]), 1)


def spline(spans: Spans, origin: float | None = None) -> Spline:
    """Knots at quantiles of the events' ends, half the cube root of the events in number."""
    if origin is None:
        # Nothing is known of the hazard before the first entry, so it is counted from there.
        origin = max(float(spans.entry.min()), 0.0)
    x, share = _event_ends(spans, origin)
    if len(x) == 1:
        return Spline(x + np.array([0, 1]), 1, origin)
    if len(x) == 2 or (len(x) <= FEW_VISITS and not spans.exact.any()):
        return Spline(x, 1, origin)
    weights = spans.weight[spans.failed]
    events = len(weights) if np.any(weights % 1) else weights.sum()
    inner = min(int(np.cbrt(events + 0.5) / 2), MAX_INNER_KNOTS, len(x) - 3)
    ranks, order = np.cumsum(share) - share / 2, np.arange(inner)
    places = np.interp((order + 1) / (inner + 1) * share.sum(), ranks, np.arange(len(x)))
    # A distinct time lies between any two knots, or the data would not fix every coefficient.
    places = np.clip(np.maximum.accumulate(places - order), 1.5, len(x) - 1.5 - inner) + order
    return Spline(np.r_[x[0], np.interp(places, np.arange(len(x)), x), x[-1]], 2, origin)
