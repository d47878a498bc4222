cdef extern from "vector.h" nogil:
    bint OPENMP "ZF_OPENMP"
    void exp_into "zf_exp"(const double* x, double* out, Py_ssize_t n)
    void log_into "zf_log"(const double* x, double* out, Py_ssize_t n)
    double dot "zf_dot"(const double* x, const double* y, Py_ssize_t n)
    double add_up "zf_sum"(const double* x, Py_ssize_t n)
    void axpy "zf_axpy"(double a, const double* x, double* y, Py_ssize_t n)

# Rows are worked through in tiles that stay in the first-level cache.
cdef enum:
    TILE = 256


# Pointers for the loops above. Both ends are indexed, so that a build with bounds checks
# covers the whole span.
cdef inline double* span(const double[::1] x, Py_ssize_t lo, Py_ssize_t hi) noexcept nogil:
    if hi <= lo:
        return NULL
    cdef const double* _last = &x[hi - 1]
    return <double*> &x[lo]


cdef inline double* row_span(
    const double[:, ::1] x, Py_ssize_t row, Py_ssize_t lo, Py_ssize_t hi
) noexcept nogil:
    if hi <= lo:
        return NULL
    cdef const double* _last = &x[row, hi - 1]
    return <double*> &x[row, lo]
