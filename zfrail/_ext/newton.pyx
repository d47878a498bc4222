"""Maximise the penalised partial likelihood at one theta.

Each Newton step is exact, found by preconditioned conjugate gradients, so that no matrix of
clusters by clusters is formed. Nothing here allocates or calls Python, though a delegated
likelihood does.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from .preconditioner cimport Preconditioner
from .likelihood cimport PartialLikelihood
from .penalty cimport Penalty
from .vector cimport axpy, dot, row_span, span

import numpy as np

cdef enum:
    MAX_HALVINGS = 40
    MAX_PRODUCTS = 250


@cython.final
cdef class Newton:
    """A point (beta, u), the likelihood evaluated there, and the means to improve it.

    decrement is gradient' H^-1 gradient: the squared distance from the optimum, in standard errors.
    shrinkage_value is beta' P beta / 2, for the penalty P on the coefficients that shrink() sets.
    """

    def __cinit__(self, PartialLikelihood likelihood not None, Penalty penalty not None):
        if penalty.slope.shape[0] != likelihood.n_clusters:
            raise ValueError("the penalty is for another number of clusters")
        self.likelihood, self.penalty = likelihood, penalty
        self.preconditioner = Preconditioner(likelihood)
        self.p, self.size = likelihood.n_columns, likelihood.n_columns + likelihood.n_clusters
        cdef double[:, ::1] room = np.zeros((8, self.size))
        self.point, self.origin, self.gradient, self.step = room[0], room[1], room[2], room[3]
        self.residual, self.smoothed, self.search, self.image = room[4], room[5], room[6], room[7]
        self.drift = INFINITY

    cdef inline double inner(self, const double[::1] x, const double[::1] y) noexcept nogil:
        return dot(span(x, 0, self.size), span(y, 0, self.size), self.size)

    cdef void evaluate(self) noexcept nogil:
        self.evaluations += 1
        self.likelihood.evaluate(self.point)

    cdef double pull(self, Py_ssize_t c, const double[::1] x) noexcept nogil:
        """Entry c of P x."""
        return dot(row_span(self.preconditioner.shrinkage, c, 0, self.p), &x[0], self.p)

    cdef double objective(self) noexcept nogil:
        cdef Py_ssize_t c
        self.penalty.value = self.shrinkage_value = 0
        if self.preconditioner.shrunk:
            for c in range(self.p):
                self.shrinkage_value += 0.5 * self.point[c] * self.pull(c, self.point)
        if self.frail:
            self.penalty.evaluate(self.point[self.p:])
        return self.likelihood.value - self.penalty.value - self.shrinkage_value

    cdef void refresh(self, double allowed_drift) noexcept nogil:
        if self.drift > allowed_drift:
            self.refreshes += 1
            self.preconditioner.refresh()
            self.drift = 0

    cdef void linearise(self, double allowed_drift, bint find_aliases=False) noexcept nogil:
        """Set the penalised gradient and the preconditioner at the current point."""
        cdef Py_ssize_t i, clusters = self.size - self.p if self.frail else 0
        for i in range(self.size):
            self.gradient[i] = self.likelihood.gradient[i]
        for i in range(clusters):
            self.gradient[self.p + i] -= self.penalty.slope[i]
        if self.preconditioner.shrunk:
            for i in range(self.p):
                self.gradient[i] -= self.pull(i, self.point)
        self.refresh(allowed_drift)
        self.preconditioner.factor(
            self.penalty.positive_curvature[:clusters], self.gradient, find_aliases
        )

    cdef double start_solving(self, const double[::1] right) noexcept nogil:
        cdef Py_ssize_t i
        self.preconditioner.solve(right, self.search, self.frail)
        for i in range(self.size):
            self.residual[i], self.step[i] = right[i], 0
        return self.inner(self.residual, self.search)

    cdef bint finish_solving(self, double error, double target) noexcept nogil:
        """Conjugate gradients: step = H^-1 right. False if they stop short of the target."""
        cdef Py_ssize_t i, product
        cdef double bend = 0, previous
        for product in range(MAX_PRODUCTS):
            if self.frail or self.drift > 0:
                self.products += 1
                self.likelihood.multiply(self.search, self.image)
                if self.frail:
                    for i in range(self.p, self.size):
                        self.image[i] += self.penalty.curvature[i - self.p] * self.search[i]
                if self.preconditioner.shrunk:
                    for i in range(self.p):
                        self.image[i] += self.pull(i, self.search)
                bend = self.inner(self.search, self.image)
            if not bend > 0 or self.likelihood.cancelled:
                # The preconditioner is exact here, or else the t penalty is not convex.
                if product == 0:
                    for i in range(self.size):
                        self.step[i] = self.search[i]
                return not self.frail
            axpy(error / bend, &self.search[0], &self.step[0], self.size)
            axpy(-error / bend, &self.image[0], &self.residual[0], self.size)
            self.preconditioner.solve(self.residual, self.smoothed, self.frail)
            previous, error = error, self.inner(self.residual, self.smoothed)
            if error <= target:
                return True
            for i in range(self.size):
                self.search[i] = self.smoothed[i] + error / previous * self.search[i]
        return False

    cdef bint advance(self, double value) noexcept nogil:
        """Move along step, halving it until the objective rises by enough."""
        cdef Py_ssize_t i, _halving
        cdef double reach = 0, extent = 0, squares = 0, length, reached
        cdef double gain = self.inner(self.gradient, self.step)
        cdef double noise = 1e-13 * (fabs(value) + self.likelihood.total_events)
        for i in range(self.size):
            self.origin[i] = self.point[i]
            if i < self.p:
                reach, extent = max(reach, fabs(self.step[i])), max(extent, fabs(self.point[i]))
            else:
                squares += self.step[i] * self.step[i] / (self.size - self.p)
        if not isfinite(gain + reach + squares):
            return False
        noise *= 1 + extent
        if self.preconditioner.shrunk:
            # A stiff penalty is a small difference of large terms.
            for i in range(self.p):
                noise += 1e-15 * self.preconditioner.shrinkage[i, i] * extent * extent
        length = min(1, (30 + 2 * extent) / reach)
        for _halving in range(MAX_HALVINGS):
            for i in range(self.p):
                self.point[i] = self.origin[i] + length * self.step[i]
            if self.frail:
                self.penalty.move(
                    self.origin[self.p:], self.step[self.p:], length, self.point[self.p:]
                )
            self.evaluate()
            reached = self.objective()
            if isfinite(reached) and reached >= value + 0.05 * length * gain - noise:
                self.drift += length * (reach + sqrt(squares))
                return True
            if self.likelihood.cancelled:
                break
            length *= 0.5
        for i in range(self.size):
            self.point[i] = self.origin[i]
        self.evaluate()
        self.objective()
        return False

    cdef bint iterate(self, double tolerance, Py_ssize_t max_steps) noexcept nogil:
        cdef Py_ssize_t _step, stalls = 0
        cdef double forcing, previous = INFINITY, events = self.likelihood.total_events
        self.objective()
        for _step in range(max_steps):
            self.linearise(0.5)
            self.decrement = self.start_solving(self.gradient)
            if self.decrement <= tolerance:
                return True
            # Rounding error can keep the decrement from falling any further.
            stalls += 0.5 * previous < self.decrement < 1e-15 * events
            if stalls == 3:
                return True
            previous = self.decrement
            # Solve no more exactly than the quadratic model is right.
            forcing = min(0.01, 0.05 * self.decrement / events)
            self.finish_solving(self.decrement, max(forcing * self.decrement, 0.1 * tolerance))
            if self.likelihood.cancelled:
                return False
            if not self.advance(self.likelihood.value - self.penalty.value - self.shrinkage_value):
                return False
        return False

    cdef int check(self) except -1:
        if self.likelihood.cancelled:
            self.likelihood.raise_pending()
        return 0

    def shrink(self, const double[:, ::1] matrix not None):
        """Penalise the coefficients by beta' matrix beta / 2 from now on."""
        if matrix.shape[0] != self.p or matrix.shape[1] != self.p:
            raise ValueError("expected one row and column per coefficient")
        self.preconditioner.shrinkage, self.preconditioner.shrunk = np.array(matrix), self.p > 0

    def find_aliases(self):
        """Evaluate at the origin, and hold at zero the columns that repeat earlier ones."""
        with nogil:
            self.point[:] = 0
            self.frail, self.drift = False, INFINITY
            self.evaluate()
            self.linearise(0, True)
        self.check()

    def move_to(self, const double[::1] point, double theta):
        """Evaluate at the given point."""
        cdef Py_ssize_t i
        cdef double distance = 0
        if point.shape[0] != self.size:
            raise ValueError("expected one value per parameter")
        with nogil:
            for i in range(self.size):
                distance = max(distance, fabs(point[i] - self.point[i]))
                self.point[i] = point[i]
            self.drift += distance
            self.penalty.theta, self.frail = theta, theta > 0 and self.size > self.p
            self.evaluate()
            self.objective()
        self.check()

    def maximise(self, double theta, double tolerance, Py_ssize_t max_steps):
        """Improve the point until the decrement is below the tolerance; say whether it is.

        At theta = 0 the log frailties stay where they are.
        """
        cdef bint converged
        with nogil:
            self.penalty.theta, self.frail = theta, theta > 0 and self.size > self.p
            converged = self.iterate(tolerance, max_steps)
        self.check()
        return converged

    def update_information(self):
        """Make likelihood.information exact at the current point."""
        with nogil:
            self.linearise(0)
        self.check()

    def solve(self, const double[::1] right, bint hold_coefficients=False):
        """The inverse of the exact penalised information times right, or None if it has none.

        With hold_coefficients, only the clusters' block is inverted.
        """
        cdef double error
        cdef bint solved = True
        if right.shape[0] != self.size:
            raise ValueError("expected one value per parameter")
        with nogil:
            self.linearise(0)
            if hold_coefficients:
                self.preconditioner.inverse_pivot[:] = 0
            error = self.start_solving(right)
            if error > 0:
                solved = self.finish_solving(error, 1e-18 * error)
        self.check()
        return np.array(self.step) if solved else None
