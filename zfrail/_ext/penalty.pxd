cimport cython

cdef enum:
    GAMMA, GAUSSIAN, STUDENT


@cython.final
cdef class Penalty:
    cdef int family
    cdef double tail_df
    cdef readonly double theta, value
    cdef readonly double[::1] slope, curvature
    cdef double[::1] positive_curvature

    cdef void evaluate(self, const double[::1] u) noexcept nogil
    cdef void move(
        self, const double[::1] u, const double[::1] step, double length, double[::1] out
    ) noexcept nogil


cdef double integrated_slope(
    double theta, const double[::1] events, const double[::1] clusters
) noexcept nogil
