"""The frailty penalties, and the closed-form part of the gamma marginal likelihood."""

cimport cython
from libc.math cimport M_LN2, expm1, fabs, log, log1p

import numpy as np


cdef inline double exp_remainder(double u, double growth) noexcept nogil:
    """exp(u) - 1 - u, given growth = expm1(u), without cancellation near zero."""
    if fabs(u) > 0.01:
        return growth - u
    return u * u * (
        1. / 2 + u * (1. / 6 + u * (1. / 24 + u * (1. / 120 + u * (1. / 720 + u / 5040))))
    )


@cython.final
cdef class Penalty:
    """Minus the log density of the log frailties, zero at u = 0."""

    def __cinit__(self, str family, Py_ssize_t n_clusters, double tail_df):
        self.family = ("gamma", "gaussian", "t").index(family)
        self.tail_df = tail_df
        cdef double[:, ::1] room = np.zeros((3, n_clusters))
        self.slope, self.curvature, self.positive_curvature = room[0], room[1], room[2]

    cdef void evaluate(self, const double[::1] u) noexcept nogil:
        cdef Py_ssize_t i
        cdef double growth, spread, secant, total = 0, nu = 1 / self.theta
        cdef double scale = (self.tail_df - 2) * self.theta
        for i in range(u.shape[0]):
            if self.family == GAMMA:
                growth = expm1(u[i])
                total += nu * exp_remainder(u[i], growth)
                self.slope[i] = nu * growth
                self.curvature[i] = self.positive_curvature[i] = nu * max(1 + growth, 1e-300)
            elif self.family == GAUSSIAN:
                total += 0.5 * nu * u[i] * u[i]
                self.slope[i] = nu * u[i]
                self.curvature[i] = self.positive_curvature[i] = nu
            else:
                spread = u[i] * u[i] / scale
                secant = (self.tail_df + 1) / (scale * (1 + spread))
                total += 0.5 * (self.tail_df + 1) * log1p(spread)
                self.slope[i] = secant * u[i]
                self.curvature[i] = secant * (1 - spread) / (1 + spread)
                self.positive_curvature[i] = max(self.curvature[i], 0.1 * secant)
        self.value = total

    cdef void move(
        self, const double[::1] u, const double[::1] step, double length, double[::1] out
    ) noexcept nogil:
        """Take a Newton step, then the best common shift, which the likelihood cannot see.

        A cluster's gamma score is linear in exp(u), so the step is taken on that scale. For the
        others that only tames long steps upwards.
        """
        cdef Py_ssize_t i, n = u.shape[0]
        cdef double change, shift = 0
        for i in range(n):
            change = length * step[i]
            if self.family == GAMMA:
                change = log1p(change) if change > -0.75 else change + 0.75 - 2 * M_LN2
                shift += expm1(u[i] + change)
            else:
                change = change if change < 1 else 1 + log(change)
                shift += u[i] + change
            out[i] = u[i] + change
        if self.family != STUDENT:
            shift = log1p(shift / n) if self.family == GAMMA else shift / n
            for i in range(n):
                out[i] -= shift


cdef inline double stirling_error(double x) noexcept nogil:
    """lnGamma(x) less Stirling's approximation."""
    cdef double z, value = 0
    while x < 16:
        value += (x + 0.5) * log1p(1 / x) - 1
        x += 1
    z = 1 / (x * x)
    return value + (1. / 12 - z * (1. / 360 - z * (1. / 1260 - z * (1. / 1680 - z / 1188)))) / x


cdef inline double stirling_slope(double x) noexcept nogil:
    """Its derivative, in which the steps' logarithms add up to one."""
    cdef double z, slope = 0, start = x
    while x < 16:
        slope -= (x + 0.5) / (x * (x + 1))
        x += 1
    if x > start:
        slope += log1p((x - start) / start)
    z = 1 / (x * x)
    return slope - z * (1. / 12 - z * (1. / 120 - z * (1. / 252 - z * (1. / 240 - z / 132))))


cdef double integrated_slope(
    double theta, const double[::1] events, const double[::1] clusters
) noexcept nogil:
    cdef Py_ssize_t k
    cdef double d, slope = 0, nu = 1 / theta, base = stirling_slope(nu)
    for k in range(events.shape[0]):
        d = max(events[k], 0)
        slope += clusters[k] * (stirling_slope(nu + d) - base + 0.5 * d * theta / (nu + d))
    return slope


def gamma_terms(double theta, const double[::1] events, const double[::1] clusters):
    """What integration adds to the penalised likelihood, and its derivative in nu = 1 / theta.

    clusters[k] clusters have events[k] events. Written with Stirling's error, the large terms of
    d + nu log nu - (nu + d) log(nu + d) + lnGamma(nu + d) - lnGamma(nu) cancel on paper.
    """
    cdef Py_ssize_t k
    cdef double d, base, slope, value = 0, nu = 1 / theta
    if not theta > 0 or events.shape[0] != clusters.shape[0]:
        raise ValueError("expected a positive theta and one count per number of events")
    with nogil:
        base, slope = stirling_error(nu), integrated_slope(theta, events, clusters)
        for k in range(events.shape[0]):
            d = max(events[k], 0)
            value += clusters[k] * (stirling_error(nu + d) - base - 0.5 * log1p(d * theta))
    return value, slope
