cdef extern from "vector.h" nogil:
    bint OPENMP "ZF_OPENMP"
    void exp_into "zf_exp"(const double* x, double* out, Py_ssize_t n)
    void log_into "zf_log"(const double* x, double* out, Py_ssize_t n)
    double dot "zf_dot"(const double* x, const double* y, Py_ssize_t n)
    double add_up "zf_sum"(const double* x, Py_ssize_t n)
    void describe "zf_describe"(const double* x, Py_ssize_t n, double* out)
    void prefetch "ZF_PREFETCH"(const void* address)
    unsigned long long bits_of "zf_bits"(double x)
    void axpy "zf_axpy"(double a, const double* x, double* y, Py_ssize_t n)

# Rows are worked through in tiles that stay in the first-level cache.
cdef enum:
    TILE = 256
    AHEAD = 32  # rows by which a prefetch leads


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


cdef inline double[::1] carve(double[::1] room, Py_ssize_t* used, Py_ssize_t size) noexcept:
    """The next part of one allocation. Viewing an array costs a small fit more than using it."""
    used[0] += size
    return room[used[0] - size:used[0]]
