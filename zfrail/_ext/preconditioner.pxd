cimport cython

from .likelihood cimport PartialLikelihood


@cython.final
cdef class Preconditioner:
    cdef PartialLikelihood likelihood
    cdef Py_ssize_t n_columns, n_clusters
    cdef readonly unsigned char[::1] aliased, flat
    cdef double[::1] expected, inverse_diagonal, share, inverse_pivot, reduced
    cdef double[:, ::1] eliminated, cholesky
    cdef double slack
    cdef bint shrunk
    cdef double[:, ::1] shrinkage

    cdef void refresh(self) noexcept nogil
    cdef void solve_clusters(self, const double* right, double* out) noexcept nogil
    cdef void factor(
        self, const double[::1] curvature, const double[::1] gradient, bint find_aliases
    ) noexcept nogil
    cdef void solve(self, const double[::1] right, double[::1] out, bint frail) noexcept nogil
