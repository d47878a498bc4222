cimport cython

from .likelihood cimport PartialLikelihood
from .penalty cimport Penalty
from .preconditioner cimport Preconditioner


@cython.final
cdef class Newton:
    cdef readonly PartialLikelihood likelihood
    cdef readonly Penalty penalty
    cdef readonly Preconditioner preconditioner
    cdef readonly double[::1] point
    cdef readonly double decrement, shrinkage_value
    cdef readonly Py_ssize_t evaluations, products, refreshes
    cdef double[::1] origin, gradient, step, residual, smoothed, search, image
    cdef Py_ssize_t p, size
    cdef double drift
    cdef bint frail

    cdef inline double inner(self, const double[::1] x, const double[::1] y) noexcept nogil
    cdef void evaluate(self) noexcept nogil
    cdef double pull(self, Py_ssize_t c, const double[::1] x) noexcept nogil
    cdef double objective(self) noexcept nogil
    cdef void refresh(self, double allowed_drift) noexcept nogil
    cdef void linearise(self, double allowed_drift, bint find_aliases=*) noexcept nogil
    cdef double start_solving(self, const double[::1] right) noexcept nogil
    cdef bint finish_solving(self, double error, double target) noexcept nogil
    cdef bint advance(self, double value) noexcept nogil
    cdef bint iterate(self, double tolerance, Py_ssize_t max_steps) noexcept nogil
    cdef int check(self) except -1
