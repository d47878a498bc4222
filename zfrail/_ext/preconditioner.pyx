"""The preconditioner: the penalised information with a cheap block for the clusters.

The coefficients' rows are exact. The cluster block is diag(m + penalty) - m m' / sum(m), with m
the expected events. By Jensen's inequality that is never below the true block, so the whole is
positive definite, and it is exact along the common shift of all clusters.
"""

cimport cython
from libc.math cimport fabs, sqrt

from .likelihood cimport PartialLikelihood
from .vector cimport axpy, carve, dot, row_span, span

import numpy as np

cdef extern from *:
    # A pivot this far below its column's magnitude is rounding error.
    const double ALIASED "1e-11"
    const double FLAT "1e-12"


@cython.final
cdef class Preconditioner:
    """aliased marks columns that repeat earlier ones; flat, those that ran off to infinity."""

    def __cinit__(self, PartialLikelihood likelihood not None):
        cdef Py_ssize_t p = likelihood.n_columns, clusters = likelihood.n_clusters
        self.likelihood, self.n_columns, self.n_clusters = likelihood, p, clusters
        cdef unsigned char[:, ::1] flags = np.zeros((2, p), np.uint8)
        cdef double[::1] room = np.zeros(3 * clusters + 2 * p)
        cdef Py_ssize_t used = 0
        self.aliased, self.flat = flags[0], flags[1]
        self.expected, self.share = carve(room, &used, clusters), carve(room, &used, clusters)
        self.inverse_diagonal = carve(room, &used, clusters)
        self.inverse_pivot, self.reduced = carve(room, &used, p), carve(room, &used, p)
        self.eliminated, self.cholesky = np.zeros((p, clusters)), np.zeros((p, p))

    cdef void refresh(self) noexcept nogil:
        """Take the information at the point last evaluated."""
        cdef Py_ssize_t i
        self.likelihood.update_information()
        for i in range(self.n_clusters):
            self.expected[i] = max(
                self.likelihood.cluster_events[i] - self.likelihood.gradient[self.n_columns + i], 0
            )

    cdef void solve_clusters(self, const double* right, double* out) noexcept nogil:
        cdef Py_ssize_t i, n = self.n_clusters
        cdef double common = dot(span(self.share, 0, n), right, n) / self.slack
        for i in range(n):
            out[i] = right[i] * self.inverse_diagonal[i] + common * self.share[i]

    cdef void factor(
        self, const double[::1] curvature, const double[::1] gradient, bint find_aliases
    ) noexcept nogil:
        """Eliminate the clusters, if curvature has any, and factor what is left."""
        cdef Py_ssize_t i, c, other, p = self.n_columns, n = curvature.shape[0]
        cdef double entry, reduced, magnitude
        cdef double* row
        self.slack = 0
        for i in range(n):
            self.inverse_diagonal[i] = 1 / (self.expected[i] + curvature[i])
            self.share[i] = self.expected[i] * self.inverse_diagonal[i]
            self.slack += self.share[i] * curvature[i]
        for c in range(p):
            if self.likelihood.cancelled:
                return
            row = row_span(self.eliminated, c, 0, n)
            if n:
                self.solve_clusters(row_span(self.likelihood.information, c, p, p + n), row)
            entry = 0
            for other in range(c + 1):
                entry = (
                    self.likelihood.information[c, other]
                    - dot(row, row_span(self.likelihood.information, other, p, p + n), n)
                    - dot(&self.cholesky[c, 0], &self.cholesky[other, 0], other)
                )
                if self.shrunk:
                    entry += self.shrinkage[c, other]
                self.cholesky[c, other] = entry * self.inverse_pivot[other]
            reduced = (
                gradient[c] - dot(row, span(gradient, p, p + n), n)
                - dot(&self.cholesky[c, 0], &self.reduced[0], c)
            )
            magnitude = self.likelihood.magnitude[c]
            if find_aliases:
                self.aliased[c] = not entry > ALIASED * magnitude
            # No curvature but a slope is an overshoot to come back from, not a limit.
            self.flat[c] = (
                not self.aliased[c] and not entry > FLAT * magnitude
                and fabs(reduced) < 1e4 * FLAT * magnitude
            )
            if self.aliased[c] or self.flat[c]:
                self.inverse_pivot[c] = 0
            else:
                self.inverse_pivot[c] = 1 / sqrt(max(entry, FLAT * magnitude))
            self.reduced[c] = reduced * self.inverse_pivot[c]

    cdef void solve(self, const double[::1] right, double[::1] out, bint frail) noexcept nogil:
        """out = inverse times right, with no movement along aliased or flat columns."""
        cdef Py_ssize_t i, c, p = self.n_columns, n = self.n_clusters if frail else 0
        for c in range(p):
            out[c] = self.inverse_pivot[c] * (
                right[c] - dot(row_span(self.eliminated, c, 0, n), span(right, p, p + n), n)
                - dot(&self.cholesky[c, 0], &out[0], c)
            )
        for c in range(p - 1, -1, -1):
            out[c] *= self.inverse_pivot[c]
            axpy(-out[c], &self.cholesky[c, 0], &out[0], c)
        if n:
            self.solve_clusters(span(right, p, p + n), span(out, p, p + n))
            for c in range(p):
                axpy(-out[c], row_span(self.eliminated, c, 0, n), span(out, p, p + n), n)
        else:
            for i in range(p, p + self.n_clusters):
                out[i] = 0
