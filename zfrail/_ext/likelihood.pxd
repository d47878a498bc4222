from .risksets cimport RiskSets

cdef enum Stage:
    RISK, GRADIENT, DIRECTION, COLLECT, PRODUCT, MOMENTS, MEANS


cdef class PartialLikelihood:
    cdef readonly RiskSets sets
    cdef readonly Py_ssize_t n_columns, n_clusters
    cdef public bint cancelled
    cdef readonly double value, total_events
    cdef readonly double[::1] risk, expected, gradient, cluster_events, magnitude
    cdef readonly double[:, ::1] information
    cdef const double[:, ::1] columns
    cdef const int[::1] cluster
    cdef const double[::1] offset, weight, loading
    cdef Py_ssize_t n_layers, n_intercepts
    cdef double largest_offset, reach
    cdef double[::1] direction, lane_value
    cdef double[:, ::1] lane_sums, block, lane_block
    cdef double[:, :, ::1] lane_moments

    cdef void run(
        self, Stage stage, const double[::1] vector, Py_ssize_t n_columns=*, double* keep=*
    ) noexcept nogil
    cdef void run_lane(
        self, Stage stage, Py_ssize_t lane, const double[::1] vector, Py_ssize_t n_columns,
        double* keep,
    ) noexcept nogil
    cdef void combine(
        self, const double[::1] vector, Py_ssize_t lo, Py_ssize_t hi, double* out
    ) noexcept nogil
    cdef void project(
        self, Py_ssize_t lane, Py_ssize_t lo, Py_ssize_t hi, const double* values,
        Py_ssize_t n_columns,
    ) noexcept nogil
    cdef void add_lanes(self, double* out) noexcept nogil
    cdef void predict(
        self, const double[::1] point, Py_ssize_t lo, Py_ssize_t hi, double* eta
    ) noexcept nogil
    cdef void evaluate(self, const double[::1] point) noexcept nogil
    cdef void risk_lane(self, Py_ssize_t lane, const double[::1] point) noexcept nogil
    cdef void gradient_lane(self, Py_ssize_t lane) noexcept nogil
    cdef void multiply(self, const double[::1] vector, double[::1] out) noexcept nogil
    cdef void direction_lane(self, Py_ssize_t lane, const double[::1] vector) noexcept nogil
    cdef void collect_lane(self, Py_ssize_t lane, const double[::1] values) noexcept nogil
    cdef void product_lane(
        self, Py_ssize_t lane, const double[::1] values, Py_ssize_t n_columns, double* keep
    ) noexcept nogil
    cdef void update_information(self) noexcept nogil
    cdef void update_plain_information(self) noexcept nogil
    cdef void moments_lane(self, Py_ssize_t lane) noexcept nogil
    cdef void means_lane(self, Py_ssize_t lane) noexcept nogil
    cdef void untied_means_lane(self, Py_ssize_t lane) noexcept nogil
    cdef void finish_block(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil
    cdef void block_lane(self, Py_ssize_t lane, Py_ssize_t first, Py_ssize_t last) noexcept nogil
