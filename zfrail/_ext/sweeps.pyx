"""Solve for the coefficients, the frailties and theta at once.

A sweep evaluates the likelihood once. With the hazard's shape held, each frailty and theta then
follow from the clusters' totals alone; the coefficients take a Newton step that allows for that
move, and the frailties allow for theirs. Mixing the last sweeps makes up for the held hazard.
There is no line search, so a caller must have another way for when this gives up.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, log, sqrt

from .mixing cimport Mixing
from .newton cimport Newton
from .penalty cimport GAMMA, STUDENT, integrated_slope
from .vector cimport add_up, axpy, dot, exp_into, log_into, row_span, span

import numpy as np

cdef enum:
    MAX_SWEEPS = 40
    PATIENCE = 4     # sweeps that may pass without a new shortest step
    MAX_TRIALS = 12  # for theta, and for the hazard's level, within one sweep
    REBUILT_AT = 2   # the information is built again once the first long steps are over

cdef extern from *:
    # In log hazard: moves past which the information is rebuilt, at REBUILT_AT and later.
    const double EARLY_DRIFT "0.1"
    const double LATE_DRIFT "0.5"
    # A Newton step this short, relative to its variable, is applied without another trial.
    const double SHORT "0.03"
    # A log frailty past which nothing here can be trusted not to overflow.
    const double WILD "50.0"


@cython.final
cdef class Sweeps:
    """clusters[k] clusters have events[k] events. The family is that of the Newton's penalty."""

    cdef Newton newton
    cdef Mixing mixing
    cdef const double[::1] events, clusters
    cdef double[::1] expected, work, ratio, change
    cdef Py_ssize_t p, n

    def __cinit__(
        self, Newton newton not None, const double[::1] events not None,
        const double[::1] clusters not None,
    ):
        self.p, self.n = newton.p, newton.size - newton.p
        if self.n == 0 or newton.penalty.family == STUDENT or events.shape[0] != clusters.shape[0]:
            raise ValueError("expected clusters, their counts and a convex penalty")
        self.newton, self.events, self.clusters = newton, events, clusters
        self.mixing = Mixing(newton.size)
        cdef double[:, ::1] room = np.empty((4, self.n))
        self.expected, self.work, self.ratio, self.change = room[0], room[1], room[2], room[3]

    cdef double gamma_step(self, double theta) noexcept nogil:
        """The best frailty is (nu + d) / (nu + level * exposure), and they average 1."""
        cdef Py_ssize_t i, _trial, _pass, n = self.n
        cdef const double* d = span(self.newton.likelihood.cluster_events, 0, n)
        cdef const double* u = span(self.newton.point, self.p, self.p + n)
        cdef double* exposure = span(self.work, 0, n)
        cdef double* w = span(self.ratio, 0, n)
        cdef double* change = span(self.change, 0, n)
        cdef double* spare = span(self.newton.image, 0, n)
        cdef double* falls = span(self.newton.smoothed, 0, n)
        cdef double nu, move, cost, bend, gain, gain_slope, rate, level = 1
        for i in range(n):
            exposure[i] = -u[i]
        exp_into(exposure, exposure, n)
        for i in range(n):
            exposure[i] *= self.expected[i]
        for _trial in range(MAX_TRIALS):
            nu = 1 / theta
            for _pass in range(MAX_TRIALS):
                for i in range(n):
                    rate = 1 / (nu + level * exposure[i])
                    w[i] = (d[i] - level * exposure[i]) * rate
                    spare[i] = (1 + w[i]) * exposure[i] * rate
                move = max(add_up(w, n) / add_up(spare, n), -0.5 * level)
                level += move
                if fabs(move) < SHORT * SHORT * level:
                    break
            for i in range(n):
                w[i] -= move * spare[i]
                change[i] = max(1 + w[i], 1e-300)
            log_into(change, change, n)
            for i in range(n):
                # The last term restores the digits of w that 1 + w lost.
                change[i] += (w[i] - ((1 + w[i]) - 1)) * (fabs(w[i]) < 0.5)
                spare[i] = w[i] - change[i]
            cost = add_up(spare, n)
            # Minus each log frailty's slope in nu, with the level keeping their mean at 1.
            for i in range(n):
                falls[i] = 1 / (nu + level * exposure[i])
                spare[i] = (1 + w[i]) * exposure[i] * falls[i]
            rate = dot(w, falls, n) / add_up(spare, n)
            for i in range(n):
                spare[i] = (w[i] / (1 + w[i]) - rate * exposure[i]) * falls[i]
            bend = dot(spare, w, n)
            # Newton's method in theta on gain / cost - 1, which is nearly linear.
            gain = integrated_slope(theta, self.events, self.clusters)
            gain_slope = integrated_slope(theta * (1 + 1e-5), self.events, self.clusters) - gain
            rate = gain_slope * 1e5 - gain / cost * bend * nu
            if not rate > 0:
                return NAN
            move = min(max((cost - gain) / rate, -0.75), 3)
            theta *= 1 + move
            if fabs(move) < SHORT:
                for i in range(n):
                    change[i] += (nu - 1 / theta) * spare[i] - u[i]
                return theta
        return NAN

    cdef double gaussian_step(self, double theta, double added_df) noexcept nogil:
        """One Newton step for each u, which average 0; theta * df is their sum of squares."""
        cdef Py_ssize_t i, _trial, n = self.n
        cdef const double* u = span(self.newton.point, self.p, self.p + n)
        cdef const double* score = span(self.newton.likelihood.gradient, self.p, self.p + n)
        cdef const double* m = span(self.expected, 0, n)
        cdef double* trust = span(self.work, 0, n)
        cdef double* best = span(self.ratio, 0, n)
        cdef double* change = span(self.change, 0, n)
        cdef double level, df, squares, rate, move
        for _trial in range(MAX_TRIALS):
            for i in range(n):
                rate = theta / (1 + theta * m[i])
                trust[i], best[i] = rate * m[i], rate * (m[i] * u[i] + score[i])
            df = add_up(trust, n)
            level = add_up(best, n) / df
            for i in range(n):
                best[i] -= level * trust[i]
                change[i] = best[i] * (1 - trust[i])
            axpy(-add_up(change, n) / df, trust, change, n)
            squares = dot(best, best, n)
            rate = 2 * df + added_df - dot(trust, trust, n)
            rate -= (df + added_df) * 2 * dot(change, best, n) / squares
            if not rate > 0 or not df + added_df > 0:
                return NAN
            move = min(max((squares / theta - df - added_df) / rate, -0.75), 3)
            theta *= 1 + move
            if fabs(move) < SHORT:
                for i in range(n):
                    change[i] = best[i] + move * change[i] - u[i]
                    if change[i] > 1:
                        change[i] = 1 + log(change[i])
                return theta
        return NAN

    cdef bint linearise(self, double theta, double allowed_drift) noexcept nogil:
        """False if a coefficient is running off to infinity."""
        cdef Py_ssize_t i
        cdef double pivot
        self.newton.penalty.theta, self.newton.frail = theta, True
        self.newton.objective()
        self.newton.linearise(allowed_drift)
        for i in range(self.p):
            pivot = self.newton.preconditioner.inverse_pivot[i]
            self.mixing.weight[i] = 1 / pivot if pivot > 0 else 0
            if self.newton.preconditioner.flat[i]:
                return False
        for i in range(self.n):
            self.mixing.weight[self.p + i] = sqrt(
                self.expected[i] + self.newton.penalty.positive_curvature[i]
            )
        self.mixing.count = 0
        return True

    cdef double full_step(self) noexcept nogil:
        """Set the Newton's step from `change`; return its squared length in standard errors."""
        cdef Py_ssize_t i, p = self.p, n = self.n
        cdef double* change = span(self.change, 0, n)
        self.newton.residual[:] = 0
        for i in range(p):
            self.newton.residual[i] = self.newton.likelihood.gradient[i] - dot(
                row_span(self.newton.likelihood.information, i, p, p + n), change, n
            )
            if self.newton.preconditioner.shrunk:
                self.newton.residual[i] -= self.newton.pull(i, self.newton.point)
        self.newton.preconditioner.solve(self.newton.residual, self.newton.step, True)
        for i in range(n):
            self.newton.step[p + i] += change[i]
            change[i] *= self.mixing.weight[p + i]
        return dot(change, change, n) + dot(&self.newton.residual[0], &self.newton.step[0], p)

    cdef double iterate(self, double theta, double tolerance, double added_df) noexcept nogil:
        cdef Py_ssize_t i, sweep, waited = 0, p = self.p, n = self.n
        cdef double length, reach, largest, squares, allowed, shortest = INFINITY
        for sweep in range(MAX_SWEEPS):
            largest = 0
            for i in range(n):
                largest = max(largest, fabs(self.newton.point[p + i]))
                self.expected[i] = max(
                    self.newton.likelihood.cluster_events[i]
                    - self.newton.likelihood.gradient[p + i], 0
                )
            if not largest < WILD or self.newton.likelihood.cancelled:
                return NAN
            if self.newton.penalty.family == GAMMA:
                theta = self.gamma_step(theta)
            else:
                theta = self.gaussian_step(theta, added_df)
            if not theta > 0:
                return NAN
            allowed = EARLY_DRIFT if sweep == REBUILT_AT else LATE_DRIFT
            if sweep == 0 or (sweep >= REBUILT_AT and self.newton.drift > allowed):
                if not self.linearise(theta, INFINITY if sweep == 0 else allowed):
                    return NAN
            length = self.full_step()
            waited = 0 if length < shortest else waited + 1
            shortest = min(shortest, length)
            if length <= tolerance:
                return theta
            if waited == PATIENCE or not length < INFINITY:
                return NAN
            reach = 0
            for i in range(p):
                reach = max(reach, fabs(self.newton.step[i]))
            squares = dot(&self.newton.step[p], &self.newton.step[p], n)
            self.newton.drift += reach + sqrt(squares / n)
            self.mixing.mix(self.newton.point, self.newton.step)
            self.newton.evaluate()
        return NAN

    def run(self, double theta, double tolerance, double added_df):
        """Go on from the Newton's point until a step is within the tolerance; return theta, or NaN.

        For a gaussian frailty, df is taken as the sum of m / (m + 1 / theta) plus added_df, with m
        the clusters' expected events.
        """
        with nogil:
            theta = self.iterate(theta, tolerance, added_df)
            if theta > 0:
                self.newton.penalty.theta = theta
                self.newton.objective()
        self.newton.check()
        return theta
