cimport cython

from .intervals cimport IntervalSums

cdef enum Scan:
    SUMS       # stop at the risk-set sums
    HAZARD     # turn sums of risks into hazard increments
    CURVATURE  # turn sums of risk * v into the information's cross terms


@cython.final
cdef class RiskSets:
    cdef readonly Py_ssize_t n_rows, n_times, n_lanes
    cdef public int threads
    cdef const int[::1] slot, steps
    cdef const double[::1] event_weight
    cdef const unsigned char[::1] joined
    cdef IntervalSums entry
    cdef bint delayed, rescaled, stratified, tied
    cdef Py_ssize_t[::1] lane_row, lane_time
    cdef double[::1] cell, link, staged
    cdef readonly double[::1] shift
    cdef double[:, ::1] curvature
    cdef double[::1] lane_total, lane_link, lane_carry, lane_log_risk

    cdef inline bint unbroken(self) noexcept nogil
    cdef void reset_scale(self) noexcept nogil
    cdef void fit_scale(self, const double[::1] eta) noexcept nogil
    cdef void open_lane(self, Py_ssize_t lane) noexcept nogil
    cdef void collect(self, Py_ssize_t lo, Py_ssize_t hi, const double* values) noexcept nogil
    cdef void close_lane(self, Py_ssize_t lane) noexcept nogil
    cdef double scan(self, Scan mode) noexcept nogil
    cdef void scan_lane(self, Py_ssize_t lane, Scan mode) noexcept nogil
    cdef void untied_curvature_lane(self, Py_ssize_t lane) noexcept nogil
    cdef void untied_hazard_lane(self, Py_ssize_t lane) noexcept nogil
    cdef double to_hazard(self, Py_ssize_t lo, Py_ssize_t hi) noexcept nogil
    cdef double to_efron_hazard(self, Py_ssize_t k, double dying, double staying) noexcept nogil
    cdef void total_lane(self, Py_ssize_t lane) noexcept nogil
    cdef void carry_forward(self) noexcept nogil
    cdef void accumulate_lane(self, Py_ssize_t lane) noexcept nogil
    cdef void read(self, Py_ssize_t lo, Py_ssize_t hi, double* out) noexcept nogil
