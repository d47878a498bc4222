cimport cython

cdef enum:
    DEPTH = 6  # earlier steps that are remembered


@cython.final
cdef class Mixing:
    cdef Py_ssize_t size, count
    cdef double[::1] weight, last_miss, last_image
    cdef double[:, ::1] misses, images
    cdef double[DEPTH][DEPTH] gram

    cdef void mix(self, double[::1] point, const double[::1] step) noexcept nogil
