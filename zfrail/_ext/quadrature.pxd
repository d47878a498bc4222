cdef enum:
    MAX_NODES = 4096


cdef class Posterior:
    cdef bint gamma
    cdef double precision, fineness, depth
    # What the cluster's rows say; see the module's docstring.
    cdef double exposure, exact
    cdef Py_ssize_t n_gaps
    cdef double[::1] gap, gap_weight
    # A hazard that the caller will integrate against the nodes, so they must resolve it too.
    cdef double probe
    # The nodes are first, ..., first + count - 1 of these arrays.
    cdef Py_ssize_t first, count
    cdef double[::1] u, z, penalty, jacobian, height, share, x, survive, fail
    cdef double mode, curvature, log_integral

    cdef void clear(self) noexcept nogil
    cdef void add_gap(self, double gap, double weight) noexcept nogil
    cdef void find_mode(self, double tolerance) noexcept nogil
    cdef bint place(self) noexcept nogil
    cdef void chances(self, double gap, Py_ssize_t lo, Py_ssize_t hi) noexcept nogil
    cdef void _fill(self, Py_ssize_t lo, Py_ssize_t hi, double step, double stretch) noexcept nogil
    cdef double _spread(self, double step, double stretch) noexcept nogil
    cdef bint _resolved(self, double top) noexcept nogil
