"""Nodes and weights for the posterior of one cluster's log frailty u. With z = exp(u) it is

    exp(exact u - exposure z - penalty(u) / theta) prod (1 - exp(-gap z)) ^ weight

where each gap is the hazard across an interval in which a row failed. That is log-concave and
analytic, so the trapezoid rule around the mode converges geometrically, and may stop where the
integrand has become negligible. Gauss-Hermite nodes would miss the gamma's long left tail, and
the cliff of a large cluster in which everybody fails.
"""

cimport cython
from libc.math cimport INFINITY, M_PI, exp, expm1, fabs, log, sqrt

import numpy as np

from .vector cimport add_up, axpy, exp_into, log_into, span

# The step is at most this many standard deviations: a normal curve is then right to 1e-13.
cdef double STEP_IN_SD = 0.8
# And at most this: exp(-exp(u)) is bounded only within pi / 2 of the real axis.
cdef double WIDEST_STEP = 0.4
# The step shrinks until the error that any node's curvature implies is below exp(-this).
cdef double ACCURACY = 20
# A left tail that falls more slowly than exp(this u) is crossed in growing steps.
cdef double SLOW_TAIL = 3
cdef enum:
    CENTRE = MAX_NODES // 2
    # Nodes come in blocks that fill the vector registers.
    FIRST_BLOCK = 24
    BLOCK = 4


@cython.final
cdef class Posterior:
    """Working memory for clusters of up to `capacity` rows.

    The nodes reach until the integrand has fallen by exp(-depth), `fineness` times as close
    together as an integral needs.
    """

    def __cinit__(
        self, bint gamma, double theta, Py_ssize_t capacity, double fineness, double depth
    ):
        if not (theta >= 0 and fineness >= 1 and depth > 0):
            raise ValueError("expected theta >= 0, fineness >= 1 and a positive depth")
        self.gamma, self.fineness, self.depth = gamma, fineness, depth
        self.precision = 1 / theta if theta > 0 else INFINITY
        self.gap, self.gap_weight = np.empty((2, capacity))
        self.u, self.z, self.penalty, self.jacobian, self.height = np.empty((5, MAX_NODES))
        self.share, self.x, self.survive, self.fail = np.empty((4, MAX_NODES))

    cdef void clear(self) noexcept nogil:
        self.exposure = self.exact = self.probe = 0
        self.n_gaps = 0

    cdef void add_gap(self, double gap, double weight) noexcept nogil:
        self.gap[self.n_gaps], self.gap_weight[self.n_gaps] = gap, weight
        self.n_gaps += 1

    cdef void find_mode(self, double tolerance) noexcept nogil:
        """Newton's method in a bracket, until a step is below `tolerance` standard deviations."""
        cdef Py_ssize_t i
        cdef double z, x, q, slope, bend, step, u, reach = 1, low = -INFINITY, high = INFINITY
        cdef double events = self.exact, exposure = self.exposure
        for i in range(self.n_gaps):
            events += self.gap_weight[i]
            exposure += self.gap_weight[i] * min(0.5 * self.gap[i], 1)
        u = log((self.precision + events) / (self.precision + exposure))
        for _ in range(200):
            z = exp(u)
            bend = self.exposure * z
            slope = self.exact - bend - self.precision * (expm1(u) if self.gamma else u)
            bend += self.precision * (z if self.gamma else 1)
            for i in range(self.n_gaps):
                x = max(z * self.gap[i], 1e-290)
                if x < 700:
                    q = x / expm1(x)
                    slope += self.gap_weight[i] * q
                    bend += self.gap_weight[i] * max(q * (q + x - 1), 0)
            step = slope / bend
            if not fabs(step) * sqrt(bend + 1) > tolerance:
                u += step
                break
            low, high = (u, high) if slope > 0 else (low, u)
            if fabs(step) > reach:
                step = reach if step > 0 else -reach
                reach *= 2
            u = u + step if low < u + step < high else 0.5 * (low + high)
        self.mode, self.curvature = u, bend

    cdef void chances(self, double gap, Py_ssize_t lo, Py_ssize_t hi) noexcept nogil:
        """At each node: x = gap z, and the chances to survive it and to fail, to full digits."""
        cdef Py_ssize_t k
        cdef double t, series
        cdef double* z = span(self.z, lo, hi)
        cdef double* x = span(self.x, lo, hi)
        cdef double* survive = span(self.survive, lo, hi)
        cdef double* fail = span(self.fail, lo, hi)
        for k in range(hi - lo):
            x[k] = max(gap * z[k], 1e-290)
            fail[k] = -x[k]
        exp_into(fail, survive, hi - lo)
        for k in range(hi - lo):
            t = x[k]
            series = t * (1 - t * (1. / 2 - t * (1. / 6 - t * (1. / 24 - t * (1. / 120)))))
            fail[k] = series if t < 0.004 else 1 - survive[k]

    cdef void _fill(self, Py_ssize_t lo, Py_ssize_t hi, double step, double stretch) noexcept nogil:
        """The log integrand at u = mode + s - stretch (exp(-s) - 1), for equally spaced s."""
        cdef Py_ssize_t i, k, n = hi - lo
        cdef double s, v, growth
        for k in range(lo, hi):
            s = (k - CENTRE) * step
            self.u[k], self.jacobian[k] = self.mode + s, 0
            if stretch > 0:
                growth = stretch * expm1(-s)
                self.u[k] -= growth
                self.jacobian[k] = log(1 + stretch + growth)
            self.x[k] = min(self.u[k], 200)
        exp_into(span(self.x, lo, hi), span(self.z, lo, hi), n)
        for k in range(lo, hi):
            v = self.u[k]
            if not self.gamma:
                self.penalty[k] = 0.5 * v * v
            elif fabs(v) > 0.02:
                self.penalty[k] = self.z[k] - 1 - v
            else:
                self.penalty[k] = v * v * (1. / 2 + v * (1. / 6 + v * (1. / 24 + v * (
                    1. / 120 + v * (1. / 720 + v * (1. / 5040))
                ))))
            self.penalty[k] *= self.precision
            self.height[k] = (
                self.exact * v - self.exposure * self.z[k] - self.penalty[k] + self.jacobian[k]
            )
        for i in range(self.n_gaps):
            self.chances(self.gap[i], lo, hi)
            log_into(span(self.fail, lo, hi), span(self.x, lo, hi), n)
            axpy(self.gap_weight[i], span(self.x, lo, hi), span(self.height, lo, hi), n)

    cdef double _spread(self, double step, double stretch) noexcept nogil:
        """Lay nodes outwards from the mode. Returns the greatest height, or infinity on failure."""
        cdef Py_ssize_t k, lo = CENTRE - FIRST_BLOCK // 2 - 1, hi = lo + FIRST_BLOCK
        cdef double top, floor
        self._fill(lo, hi, step, stretch)
        top = self.height[CENTRE]
        if not fabs(top) < INFINITY:
            return INFINITY
        floor = top - self.depth
        while self.height[lo] > floor:
            if lo < BLOCK:
                return INFINITY
            lo -= BLOCK
            self._fill(lo, lo + BLOCK, step, stretch)
        while self.height[hi - 1] > floor:
            if hi > MAX_NODES - BLOCK:
                return INFINITY
            hi += BLOCK
            self._fill(hi - BLOCK, hi, step, stretch)
        # One node below the floor stays at each end, for the curvature of its neighbour.
        while lo + 1 < CENTRE and not self.height[lo + 1] > floor:
            lo += 1
        while hi - 2 > CENTRE and not self.height[hi - 2] > floor:
            hi -= 1
        self.first, self.count = lo, hi - lo
        for k in range(lo, hi):
            top = max(top, self.height[k])
        return top

    cdef bint _resolved(self, double top) noexcept nogil:
        """A normal curve with second difference b is integrated with error exp(-2 pi^2 / b)."""
        cdef Py_ssize_t k
        cdef double bend
        for k in range(self.first + 1, self.first + self.count - 1):
            bend = 2 * self.height[k] - self.height[k - 1] - self.height[k + 1]
            if bend * (ACCURACY - (top - self.height[k])) > 2 * M_PI * M_PI and bend > 0:
                return False
        return True

    cdef bint place(self) noexcept nogil:
        """Set the nodes, their shares and the log integral. False if that cannot be done."""
        cdef Py_ssize_t i, k, lo, hi
        cdef double step, top, total, tail, largest, stretch = 0
        if self.precision == INFINITY:
            self.first, self.count, self.mode, self.curvature = 0, 1, 0, INFINITY
            self.u[0], self.z[0], self.penalty[0], self.share[0], self.height[0] = 0, 1, 0, 1, 0
            self.log_integral = -self.exposure
            for i in range(self.n_gaps):
                self.log_integral += self.gap_weight[i] * log(-expm1(-self.gap[i]))
            return fabs(self.log_integral) < INFINITY
        self.find_mode(0.05)
        if self.gamma:
            tail, largest = self.precision + self.exact, self.probe
            for i in range(self.n_gaps):
                tail, largest = tail + self.gap_weight[i], max(largest, self.gap[i])
            if tail < SLOW_TAIL:
                # The steps begin to grow well to the left of the mode and of every bend.
                stretch = exp(-3.0) / max(1, largest * exp(self.mode))
        step = 1 / sqrt(self.curvature / STEP_IN_SD ** 2 + 1 / WIDEST_STEP ** 2) / self.fineness
        for _ in range(30):
            top = self._spread(step, stretch)
            if top == INFINITY:
                return False
            if self._resolved(top):
                break
            step *= 0.7
        else:
            return False
        lo, hi = self.first, self.first + self.count
        for k in range(lo, hi):
            self.height[k] -= top
        exp_into(span(self.height, lo, hi), span(self.share, lo, hi), self.count)
        total = add_up(span(self.share, lo, hi), self.count)
        self.log_integral = top + log(total * step)
        total = 1 / total
        for k in range(lo, hi):
            self.share[k] *= total
        return fabs(self.log_integral) < INFINITY
