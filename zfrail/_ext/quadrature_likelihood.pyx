"""The marginal log-likelihood of censored intervals, with its gradient and information.

A row's log cumulative hazard at a time is its predictor plus the height of a point, and each
point's height is a sparse combination of the baseline's coefficients. The parameters are the
columns of x, then those coefficients, then log theta. By Louis's identity the information is the
posterior mean of the rows' information, less the posterior variance of the cluster's score.
"""

cimport cython
from libc.math cimport INFINITY, exp, expm1, log, sqrt

import numpy as np

from .quadrature cimport MAX_NODES, Posterior
from .vector cimport axpy, dot, row_span, span

# Nodes end where the integrand has fallen by exp(-this).
cdef double DEPTH = 27
# Hazards are held below exp(this), so that their squares are finite.
cdef double MAX_LOG_HAZARD = 230
cdef enum:
    ENTRY, LEFT, RIGHT, FAILING


@cython.final
cdef class Intervals:
    """Rows in the order of their clusters.

    points[i] numbers the row's entry, left and right among the rows of the sparse basis, with -1
    where the hazard is zero or, on the right, infinite. An exact row's right holds the slope.
    """

    cdef const double[:, ::1] x
    cdef const int[:, ::1] points
    cdef const unsigned char[::1] exact
    cdef const double[::1] weight, values
    cdef const Py_ssize_t[::1] starts
    cdef const int[::1] columns
    cdef Py_ssize_t p, size, widest

    def __cinit__(self, x, points, exact, weight, starts, columns, values, Py_ssize_t n_basis):
        self.x, self.points, self.exact, self.weight = x, points, exact, weight
        self.starts, self.columns, self.values = starts, columns, values
        widths = np.diff(starts)
        if not (
            len(x) == len(points) == len(exact) == len(weight) and points.shape[1] == 3
            and len(starts) and starts[0] == 0 and widths.min(initial=0) >= 0
            and starts[len(widths)] == len(columns) == len(values)
            and points.min(initial=-1) >= -1 and points.max(initial=-1) < len(widths)
            and columns.min(initial=0) >= 0 and columns.max(initial=-1) < n_basis
            and n_basis >= 0
        ):
            raise ValueError("the rows, points and basis do not match")
        self.p, self.size = x.shape[1], x.shape[1] + n_basis + 1
        self.widest = 3 * widths.max(initial=1)


@cython.final
cdef class Sums:
    """What some of the clusters add. Only the lower triangle of `information` is filled.

    `by_row`, if given, gets each row's derivatives in its three heights and its information on
    its predictor; `by_cluster` gets the posterior mean of penalty / theta. With `rank_only`,
    `information` is instead a sum of squares that is singular just where the model is.
    """

    cdef readonly double loglik
    cdef readonly double[::1] gradient
    cdef readonly double[:, ::1] information
    cdef Intervals rows
    cdef Posterior nodes
    cdef const double[::1] heights, predictor
    cdef double[:, ::1] by_row, hazards, local
    cdef double[::1] by_cluster, q, scores, exposure_slope
    cdef Py_ssize_t[::1] row_columns, row_slot, touched, slot
    cdef Py_ssize_t width, n_touched
    cdef bint rank_only, mixed

    def __cinit__(
        self, Intervals rows not None, const double[::1] predictor not None,
        const double[::1] heights not None, bounds, bint gamma, double theta,
        double[:, ::1] by_row=None, double[::1] by_cluster=None, bint rank_only=False,
    ):
        cdef const Py_ssize_t[::1] edges = bounds
        cdef Py_ssize_t j, n = rows.x.shape[0], n_clusters = edges.shape[0] - 1
        sizes = np.diff(bounds)
        if not (
            predictor.shape[0] == n and heights.shape[0] == rows.starts.shape[0] - 1
            and n_clusters >= 0 and edges[0] >= 0 and edges[n_clusters] <= n
            and sizes.min(initial=0) >= 0
            and (by_row is None or (by_row.shape[0] == n and by_row.shape[1] == 4))
            and (by_cluster is None or by_cluster.shape[0] == n_clusters)
        ):
            raise ValueError("the predictor, heights, bounds and outputs do not match the rows")
        self.rows, self.predictor, self.heights = rows, predictor, heights
        self.by_row, self.by_cluster = by_row, by_cluster
        self.rank_only, self.mixed = rank_only, theta > 0
        self.nodes = Posterior(gamma, theta, sizes.max(initial=0), 1, DEPTH)
        self.gradient, self.information = np.zeros(rows.size), np.zeros((rows.size, rows.size))
        self.hazards, self.local = np.empty((sizes.max(initial=0), 4)), np.empty((4, rows.widest))
        self.q, self.exposure_slope = np.empty(MAX_NODES), np.empty(rows.size)
        self.scores = np.empty(rows.size * MAX_NODES * self.mixed)
        self.row_columns = np.empty(rows.widest, np.intp)
        self.row_slot, self.touched, self.slot = np.full((3, rows.size), -1, np.intp)
        with nogil:
            for j in range(n_clusters):
                if not self._add_cluster(j, edges[j], edges[j + 1]):
                    self.loglik = -INFINITY
                    break
        self.scores, self.hazards, self.nodes = None, None, None

    cdef bint _add_cluster(self, Py_ssize_t j, Py_ssize_t lo, Py_ssize_t hi) noexcept nogil:
        cdef Py_ssize_t i
        cdef double mean_z
        self.nodes.clear()
        for i in range(lo, hi):
            if not self._read_row(i, i - lo):
                return False
        if not self.nodes.place():
            return False
        self.loglik += self.nodes.log_integral
        mean_z = self._mean(self.nodes.z)
        if self.mixed:
            for i in range(self.rows.p):
                self._touch(i)
        for i in range(lo, hi):
            self._add_row(i, i - lo, mean_z)
        if self.mixed:
            self._subtract_variance(j)
        return True

    cdef inline double _mean(self, double[::1] values) noexcept nogil:
        cdef Py_ssize_t lo = self.nodes.first, hi = lo + self.nodes.count
        if not self.mixed:
            return values[0]
        return dot(span(self.nodes.share, lo, hi), span(values, lo, hi), hi - lo)

    cdef inline bint _read_row(self, Py_ssize_t i, Py_ssize_t at) noexcept nogil:
        """Keep the row's hazards at entry and left, across its gap, and the odds left : gap."""
        cdef int entry = self.rows.points[i, ENTRY], left = self.rows.points[i, LEFT]
        cdef int right = self.rows.points[i, RIGHT]
        cdef double w = self.rows.weight[i], eta = self.predictor[i]
        cdef double before = 0, reached = 0, gap = 0, odds = 0, part = 1
        if left >= 0:
            if not eta + self.heights[left] < MAX_LOG_HAZARD:
                return False
            reached = exp(eta + self.heights[left])
            if entry >= 0:
                before = reached * exp(self.heights[entry] - self.heights[left])
            self.nodes.exposure += w * max(reached - before, 0)
        if self.rows.exact[i]:
            if left < 0 or right < 0 or not self.heights[right] > 0:
                return False
            self.nodes.exact += w
            self.loglik += w * (eta + self.heights[left] + log(self.heights[right]))
        elif right >= 0:
            if left >= 0:
                part = -expm1(self.heights[left] - self.heights[right])
                odds = exp(self.heights[left] - self.heights[right]) / part
            gap = part * exp(min(eta + self.heights[right], MAX_LOG_HAZARD))
            if not gap > 1e-200:
                return False
            self.nodes.add_gap(gap, w)
        self.hazards[at, 0], self.hazards[at, 1] = before, reached
        self.hazards[at, 2], self.hazards[at, 3] = gap, odds
        return True

    cdef inline void _gather(self, Py_ssize_t i) noexcept nogil:
        """Spread the row's three points over the few columns that any of them uses."""
        cdef Py_ssize_t end, point, k, column, at, width = 0
        for end in range(3):
            point = self.rows.points[i, end]
            if point < 0:
                continue
            for k in range(self.rows.starts[point], self.rows.starts[point + 1]):
                column = self.rows.p + self.rows.columns[k]
                at = self.row_slot[column]
                if at < 0:
                    at = self.row_slot[column] = width
                    self.row_columns[at] = column
                    self.local[ENTRY, at] = self.local[LEFT, at] = self.local[RIGHT, at] = 0
                    width += 1
                self.local[end, at] += self.rows.values[k]
        for at in range(width):
            self.row_slot[self.row_columns[at]] = -1
        self.width = width

    cdef inline Py_ssize_t _touch(self, Py_ssize_t column) noexcept nogil:
        """The place of a parameter among those that this cluster's score involves."""
        cdef Py_ssize_t k, at = self.slot[column]
        if at < 0:
            at = self.slot[column] = self.n_touched
            self.touched[at], self.exposure_slope[at] = column, 0
            self.n_touched += 1
            for k in range(at * self.nodes.count, (at + 1) * self.nodes.count):
                self.scores[k] = 0
        return at

    cdef inline double* _scores(self, Py_ssize_t at) noexcept nogil:
        return span(self.scores, at * self.nodes.count, (at + 1) * self.nodes.count)

    cdef inline (double, double) _failing(self, double gap) noexcept nogil:
        """Posterior means of the slope q and the curvature of log P(fail) in log gap."""
        cdef Py_ssize_t k, lo = self.nodes.first, hi = lo + self.nodes.count
        cdef double* q = span(self.q, lo, hi)
        cdef double* x = span(self.nodes.x, lo, hi)
        cdef double* survive = span(self.nodes.survive, lo, hi)
        cdef double* fail = span(self.nodes.fail, lo, hi)
        self.nodes.chances(gap, lo, hi)
        for k in range(hi - lo):
            q[k] = x[k] * survive[k] / fail[k]
            x[k] = q[k] * (q[k] + x[k] - 1)
        return self._mean(self.q), self._mean(self.nodes.x)

    cdef inline void _add_row(self, Py_ssize_t i, Py_ssize_t at, double mean_z) noexcept nogil:
        cdef Py_ssize_t a, b, column, place, p = self.rows.p, count = self.nodes.count
        cdef double w = self.rows.weight[i], gap = self.hazards[at, 2], odds = self.hazards[at, 3]
        cdef double before = w * self.hazards[at, 0], reached = w * self.hazards[at, 1]
        cdef double on_entry = -mean_z * before, on_left = mean_z * reached, on_x
        cdef double slope = 0, on_failing = 0, on_rise = 0, left_x = 1, inverse = 0
        cdef double s, m, f, r  # one column's entries for the start, middle, failing and right
        cdef double* x = row_span(self.rows.x, i, 0, p)
        cdef double* q = span(self.q, self.nodes.first, self.nodes.first + count)
        cdef bint exact = self.rows.exact[i]
        self._gather(i)
        if exact:
            slope, on_rise, inverse = w, w, 1 / self.heights[self.rows.points[i, RIGHT]]
        elif gap > 0:
            slope, on_failing = self._failing(gap)
            slope, on_failing = w * slope, w * on_failing
            on_rise = slope * odds * (1 + odds)
        # FAILING becomes the gradient of the log gap or log hazard, and RIGHT that of the rise.
        for a in range(self.width):
            s, m, r = self.local[ENTRY, a], self.local[LEFT, a], self.local[RIGHT, a]
            self.local[RIGHT, a] = r * inverse if exact else r - m
            f = self.local[FAILING, a] = m + r * inverse if exact else r + odds * (r - m)
            self.gradient[self.row_columns[a]] += slope * f - on_left * m - on_entry * s
            if self.mixed:
                place = self._touch(self.row_columns[a])
                self.exposure_slope[place] += reached * m - before * s
                if gap > 0:
                    axpy(w * f, q, self._scores(place), count)
        for a in range(p):
            self.gradient[a] += (slope - on_left - on_entry) * x[a]
            if self.mixed:
                self.exposure_slope[a] += (reached - before) * x[a]
                if gap > 0:
                    axpy(w * x[a], q, self._scores(a), count)
        if self.by_row is not None:
            self.by_row[i, ENTRY] = -on_entry
            self.by_row[i, LEFT] = (w if exact else -slope * odds) - on_left
            self.by_row[i, RIGHT] = w * inverse if exact else slope * (1 + odds)
            self.by_row[i, 3] = on_left + on_entry + on_failing
        if self.rank_only:
            s = before / reached if reached > 0 else 0
            for a in range(self.width):
                self.local[LEFT, a] -= s * self.local[ENTRY, a]
            on_entry, on_left, left_x = 0, self.rows.points[i, LEFT] >= 0, 1 - s
            on_failing, on_rise = exact or gap > 0, 0

        on_x = on_left * left_x * left_x + on_entry + on_failing
        for a in range(p):
            for b in range(a + 1):
                self.information[a, b] += on_x * x[a] * x[b]
        for a in range(self.width):
            column = self.row_columns[a]
            s, m = on_entry * self.local[ENTRY, a], on_left * self.local[LEFT, a]
            f, r = on_failing * self.local[FAILING, a], on_rise * self.local[RIGHT, a]
            for b in range(p):
                self.information[column, b] += (s + left_x * m + f) * x[b]
            for b in range(self.width):
                if self.row_columns[b] <= column:
                    self.information[column, self.row_columns[b]] += (
                        s * self.local[ENTRY, b] + m * self.local[LEFT, b]
                        + f * self.local[FAILING, b] + r * self.local[RIGHT, b]
                    )

    cdef inline void _subtract_variance(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t a, b, k, row, column, last = self.rows.size - 1
        cdef Py_ssize_t lo = self.nodes.first, count = self.nodes.count, hi = lo + count
        cdef double* share = span(self.nodes.share, lo, hi)
        cdef double* root = span(self.q, lo, hi)
        cdef double* score
        cdef double mean = self._mean(self.nodes.penalty)
        self.gradient[last] += mean
        self.information[last, last] += mean
        if self.by_cluster is not None:
            self.by_cluster[j] = mean
        axpy(1, span(self.nodes.penalty, lo, hi), self._scores(self._touch(last)), count)
        for k in range(count):
            root[k] = sqrt(share[k])
        for a in range(self.n_touched):
            score = self._scores(a)
            axpy(-self.exposure_slope[a], span(self.nodes.z, lo, hi), score, count)
            mean = dot(share, score, count)
            for k in range(count):
                score[k] = (score[k] - mean) * root[k]
            for b in range(a + 1):
                row = max(self.touched[a], self.touched[b])
                column = min(self.touched[a], self.touched[b])
                self.information[row, column] -= dot(score, self._scores(b), count)
            self.slot[self.touched[a]] = -1
        self.n_touched = 0
