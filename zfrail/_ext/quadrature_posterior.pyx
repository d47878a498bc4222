"""What a fit's clusters say about their frailties: modes, draws, and each row's prediction."""

cimport cython
from libc.math cimport INFINITY, NAN, exp, expm1, fabs, log, log1p

import numpy as np

from .quadrature cimport MAX_NODES, Posterior
from .vector cimport add_up, axpy, dot, exp_into, log_into, span

# Draws come from a density whose logarithm is straight between nodes: at this fineness it is
# within 0.5% of the true one.
cdef double DRAW_FINENESS = 4
cdef double DRAW_DEPTH = 20
# A posterior without one row reuses the cluster's nodes if it has fallen by exp(-COVERED) at
# their ends. They reach further than an integral needs, so that it mostly has.
cdef double PREDICTION_DEPTH = 45
cdef double COVERED = 25
# Enough for variances to eight digits.
cdef double NODE_DEPTH = 23


@cython.final
cdef class Clusters:
    """Rows in the order of their clusters, each with the hazard that it survived, at frailty 1.

    `gap` is the hazard across the interval in which it failed: 0 for an exact time, and infinite
    for a censored row. A cluster that cannot be integrated gives NaN.
    """

    cdef const double[::1] survived, gap, weight
    cdef const unsigned char[::1] exact
    cdef const Py_ssize_t[::1] bounds
    cdef Py_ssize_t n_clusters, largest
    cdef bint gamma
    cdef double theta

    def __cinit__(self, survived, gap, exact, weight, bounds, bint gamma, double theta):
        self.survived, self.gap, self.exact, self.weight = survived, gap, exact, weight
        self.bounds, self.gamma, self.theta = bounds, gamma, theta
        sizes = np.diff(bounds)
        self.n_clusters, self.largest = len(sizes), sizes.max(initial=0)
        if not (
            len(survived) == len(gap) == len(exact) == len(weight) == bounds[len(sizes)]
            and bounds[0] == 0 and sizes.min(initial=0) >= 0 and 0 < theta < INFINITY
        ):
            raise ValueError("expected a positive theta, and bounds that cover the rows")

    cdef void _read(
        self, Posterior nodes, Py_ssize_t j, Py_ssize_t without, double removed
    ) noexcept nogil:
        cdef Py_ssize_t i
        cdef double w
        nodes.clear()
        for i in range(self.bounds[j], self.bounds[j + 1]):
            w = self.weight[i] - (removed if i == without else 0)
            if w > 0:
                nodes.exposure += w * self.survived[i]
                if self.exact[i]:
                    nodes.exact += w
                elif self.gap[i] < INFINITY:
                    nodes.add_gap(self.gap[i], w)

    def modes(self):
        """(2, clusters): each log frailty's mode, and the curvature there."""
        cdef Posterior nodes = Posterior(self.gamma, self.theta, self.largest, 1, 1)
        cdef double[:, ::1] out = np.empty((2, self.n_clusters))
        cdef Py_ssize_t j
        with nogil:
            for j in range(self.n_clusters):
                self._read(nodes, j, -1, 0)
                nodes.find_mode(1e-9)
                out[0, j], out[1, j] = nodes.mode, nodes.curvature
        return np.asarray(out)

    def nodes(self):
        """Each cluster's number of nodes; and at all of them, z, penalty / theta and the share."""
        cdef Posterior nodes = Posterior(self.gamma, self.theta, self.largest, 1, NODE_DEPTH)
        cdef Py_ssize_t[::1] counts = np.zeros(self.n_clusters, np.intp)
        cdef double[:, ::1] out = np.empty((MAX_NODES, 3))
        cdef Py_ssize_t j, k, used = 0
        with nogil:
            for j in range(self.n_clusters):
                self._read(nodes, j, -1, 0)
                if not nodes.place():
                    continue
                if used + nodes.count > out.shape[0]:
                    with gil:
                        out = np.vstack([out, out])
                counts[j] = nodes.count
                for k in range(nodes.first, nodes.first + nodes.count):
                    out[used, 0], out[used, 1] = nodes.z[k], nodes.penalty[k]
                    out[used, 2] = nodes.share[k]
                    used += 1
        return np.asarray(counts), np.array(out[:used]).T

    def quantiles(self, const double[:, :] levels not None):
        """Each cluster's log frailty at the posterior quantiles in its row of `levels`."""
        cdef Posterior nodes = Posterior(
            self.gamma, self.theta, self.largest, DRAW_FINENESS, DRAW_DEPTH
        )
        cdef double[:, ::1] out = np.full((levels.shape[0], levels.shape[1]), NAN)
        cdef double[::1] below = np.empty(MAX_NODES), rise = np.empty(MAX_NODES)
        cdef Py_ssize_t j, k, r, lo, hi, middle, last
        cdef double level, wanted, part
        if levels.shape[0] != self.n_clusters:
            raise ValueError("expected one row of levels per cluster")
        with nogil:
            for j in range(self.n_clusters):
                self._read(nodes, j, -1, 0)
                if not nodes.place():
                    continue
                last, below[nodes.first] = nodes.first + nodes.count - 1, 0
                for k in range(nodes.first, last):
                    level = nodes.height[k] - nodes.jacobian[k]
                    rise[k] = nodes.height[k + 1] - nodes.jacobian[k + 1] - level
                    part = expm1(rise[k]) / rise[k] if fabs(rise[k]) > 1e-9 else 1
                    below[k + 1] = below[k] + exp(level) * part * (nodes.u[k + 1] - nodes.u[k])
                for r in range(levels.shape[1]):
                    wanted, lo, hi = levels[j, r] * below[last], nodes.first, last
                    while hi - lo > 1:
                        middle = (lo + hi) // 2
                        lo, hi = (middle, hi) if below[middle] < wanted else (lo, middle)
                    part = (wanted - below[lo]) / (below[hi] - below[lo])
                    if fabs(rise[lo]) > 1e-9:
                        part = log1p(part * expm1(rise[lo])) / rise[lo]
                    out[j, r] = nodes.u[lo] + min(part, 1) * (nodes.u[hi] - nodes.u[lo])
        return np.asarray(out)

    def predictions(self, const double[::1] removed not None):
        """(2, rows): log survival to each end of the row's interval, given its cluster's others.

        `removed` is the weight that a row gives up while it is being predicted.
        """
        cdef Posterior whole, own
        cdef double[:, ::1] out = np.full((2, self.weight.shape[0]), NAN)
        cdef double[::1] logs = np.empty(MAX_NODES)
        cdef Py_ssize_t i, j, k
        cdef bint placed
        if removed.shape[0] != self.weight.shape[0]:
            raise ValueError("expected one removed weight per row")
        whole = Posterior(self.gamma, self.theta, self.largest, 1, PREDICTION_DEPTH)
        own = Posterior(self.gamma, self.theta, self.largest, 1, PREDICTION_DEPTH)
        with nogil:
            for j in range(self.n_clusters):
                self._read(whole, j, -1, 0)
                for i in range(self.bounds[j], self.bounds[j + 1]):
                    whole.probe = max(whole.probe, self._reach(i))
                placed = whole.place()
                for i in range(self.bounds[j], self.bounds[j + 1]):
                    if placed and self._reweigh(whole, i, removed[i], logs):
                        out[0, i], out[1, i] = self._both_ends(whole, i, logs)
                        continue
                    self._read(own, j, i, removed[i])
                    own.probe = self._reach(i)
                    if own.place():
                        for k in range(own.first, own.first + own.count):
                            logs[k] = own.height[k]
                        out[0, i], out[1, i] = self._both_ends(own, i, logs)
        return np.asarray(out)

    cdef inline double _reach(self, Py_ssize_t i) noexcept nogil:
        if not self.survived[i] < INFINITY:
            return 0
        return self.survived[i] + (self.gap[i] if self.gap[i] < INFINITY else 0)

    cdef bint _reweigh(
        self, Posterior nodes, Py_ssize_t i, double removed, double[::1] logs
    ) noexcept nogil:
        """Log weights, at most 0, without the row. False if the nodes do not cover them."""
        cdef Py_ssize_t k, lo = nodes.first, hi = lo + nodes.count
        cdef double top = -INFINITY, survived = self.survived[i] if removed > 0 else 0
        for k in range(lo, hi):
            logs[k] = nodes.height[k] + removed * (
                survived * nodes.z[k] - self.exact[i] * nodes.u[k]
            )
        if not self.exact[i] and self.gap[i] < INFINITY:
            nodes.chances(self.gap[i], lo, hi)
            log_into(span(nodes.fail, lo, hi), span(nodes.x, lo, hi), hi - lo)
            axpy(-removed, span(nodes.x, lo, hi), span(logs, lo, hi), hi - lo)
        for k in range(lo, hi):
            top = max(top, logs[k])
        for k in range(lo, hi):
            logs[k] -= top
        return logs[lo] < -COVERED and logs[hi - 1] < -COVERED

    cdef (double, double) _both_ends(
        self, Posterior nodes, Py_ssize_t i, double[::1] logs
    ) noexcept nogil:
        cdef Py_ssize_t lo = nodes.first, hi = lo + nodes.count
        exp_into(span(logs, lo, hi), span(nodes.share, lo, hi), hi - lo)
        return (
            _log_survival(nodes, self.survived[i]),
            _log_survival(nodes, self.survived[i] + self.gap[i]),
        )


cdef double _log_survival(Posterior nodes, double hazard) noexcept nogil:
    """Accurate both when survival is close to one and when it is small."""
    cdef Py_ssize_t lo = nodes.first, hi = lo + nodes.count
    cdef double* share = span(nodes.share, lo, hi)
    cdef double total, failed
    if hazard == 0 or hazard == INFINITY:
        return -hazard
    nodes.chances(hazard, lo, hi)
    total = add_up(share, hi - lo)
    failed = dot(share, span(nodes.fail, lo, hi), hi - lo) / total
    if failed < 0.5:
        return log1p(-failed)
    return log(max(dot(share, span(nodes.survive, lo, hi), hi - lo) / total, 1e-300))
