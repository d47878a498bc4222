cimport cython


@cython.final
cdef class IntervalSums:
    cdef readonly Py_ssize_t n_intervals, n_points
    cdef Py_ssize_t n_blocks, n_levels
    cdef const int[::1] begin, end
    cdef int[::1] left, right
    cdef double[::1] points, to_block_end, from_block_start, table

    cdef void tabulate(self) noexcept nogil
    cdef double total(self, Py_ssize_t j) noexcept nogil
    cdef void deposit(self, const double[::1] amounts) noexcept nogil
