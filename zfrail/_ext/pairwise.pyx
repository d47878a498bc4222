"""Passes over every pair of a row and an event time, for risks that change with time.

Nothing is stored for a pair: its log risk is an inner product, made afresh a tile at a time.
"""

cimport cython

from .vector cimport TILE, axpy, dot, exp_into, row_span, span

import numpy as np


@cython.final
cdef class Pairwise:
    """Row j is at risk at the times in [begin[j], end[j]), with log risk by_row[:, j] @ by_time.

    Each pass takes the rows to work on, so that its caller can stop between them.
    """

    cdef const int[::1] begin, end
    cdef const double[:, ::1] by_row, by_time
    cdef Py_ssize_t n_rows, n_times

    def __cinit__(
        self, const int[::1] begin not None, const int[::1] end not None,
        const double[:, ::1] by_row not None, const double[:, ::1] by_time not None,
    ):
        cdef Py_ssize_t j
        self.begin, self.end, self.by_row, self.by_time = begin, end, by_row, by_time
        self.n_rows, self.n_times = by_row.shape[1], by_time.shape[1]
        if not begin.shape[0] == end.shape[0] == self.n_rows or by_row.shape[0] != by_time.shape[0]:
            raise ValueError("the rows' and the times' arrays do not match")
        for j in range(self.n_rows):
            if not 0 <= begin[j] <= end[j] <= self.n_times:
                raise ValueError("an interval lies outside the times")

    cdef int check(self, const Py_ssize_t[::1] rows, by_row, by_time) except -1:
        cdef Py_ssize_t at
        if np.shape(by_row) != (len(by_time), self.n_rows) or by_time.shape[1] != self.n_times:
            raise ValueError("expected as many columns over the rows as over the times")
        for at in range(rows.shape[0]):
            if not 0 <= rows[at] < self.n_rows:
                raise ValueError("a row is out of range")
        return 0

    cdef void log_risks(
        self, Py_ssize_t j, Py_ssize_t lo, Py_ssize_t hi, double* out
    ) noexcept nogil:
        cdef Py_ssize_t k, term
        for k in range(hi - lo):
            out[k] = 0
        for term in range(self.by_row.shape[0]):
            axpy(self.by_row[term, j], row_span(self.by_time, term, lo, hi), out, hi - lo)

    def add_to_times(
        self, const Py_ssize_t[::1] rows not None, const double[:, ::1] values not None,
        double[:, ::1] sums not None,
    ):
        """sums[c, k] += values[c, j] * risk[j, k]"""
        cdef double[TILE] logs, risks
        cdef Py_ssize_t at, c, j, lo, hi
        self.check(rows, values, sums)
        with nogil:
            for at in range(rows.shape[0]):
                j = rows[at]
                hi = self.begin[j]
                while hi < self.end[j]:
                    lo, hi = hi, min(hi + TILE, self.end[j])
                    self.log_risks(j, lo, hi, logs)
                    exp_into(logs, risks, hi - lo)
                    for c in range(values.shape[0]):
                        axpy(values[c, j], risks, row_span(sums, c, lo, hi), hi - lo)

    def add_to_rows(
        self, const Py_ssize_t[::1] rows not None, const double[:, ::1] increments not None,
        double[:, ::1] totals not None,
    ):
        """totals[c, j] += increments[c, k] * risk[j, k]"""
        cdef double[TILE] logs, risks
        cdef Py_ssize_t at, c, j, lo, hi
        self.check(rows, totals, increments)
        with nogil:
            for at in range(rows.shape[0]):
                j = rows[at]
                hi = self.begin[j]
                while hi < self.end[j]:
                    lo, hi = hi, min(hi + TILE, self.end[j])
                    self.log_risks(j, lo, hi, logs)
                    exp_into(logs, risks, hi - lo)
                    for c in range(increments.shape[0]):
                        totals[c, j] += dot(risks, row_span(increments, c, lo, hi), hi - lo)

    def raise_peaks(self, const Py_ssize_t[::1] rows not None, double[::1] peaks not None):
        """peaks[k] = max(peaks[k], log risk[j, k])"""
        cdef double[TILE] logs
        cdef Py_ssize_t at, j, k, lo, hi
        self.check(rows, self.by_row[:1], peaks[None, :])
        with nogil:
            for at in range(rows.shape[0]):
                j = rows[at]
                hi = self.begin[j]
                while hi < self.end[j]:
                    lo, hi = hi, min(hi + TILE, self.end[j])
                    self.log_risks(j, lo, hi, logs)
                    for k in range(lo, hi):
                        peaks[k] = max(peaks[k], logs[k - lo])

    def count_pairs(
        self, const Py_ssize_t[::1] events not None, const double[::1] weight not None,
        Py_ssize_t stop,
    ):
        """Weighted (concordant, discordant, tied) pairs of some events and the rows up to stop.

        Rows are sorted, an event happens at its row's end, and the others must be at risk there.
        """
        cdef double[TILE] gaps, lower, higher, equal
        cdef double share, concordant = 0, discordant = 0, tied = 0
        cdef const double* own
        cdef Py_ssize_t at, i, j, k, lo, hi, term
        self.check(events, weight[None, :], self.by_time[:1])
        if stop > self.n_rows or np.any(np.asarray(self.end)[events] == self.n_times):
            raise ValueError("a row or time is out of range")
        with nogil:
            for at in range(events.shape[0]):
                i = events[at]
                k = self.end[i]
                hi = i + 1
                while hi < stop:
                    lo, hi = hi, min(hi + TILE, stop)
                    for j in range(hi - lo):
                        gaps[j] = 0
                    for term in range(self.by_row.shape[0]):
                        own = row_span(self.by_row, term, lo, hi)
                        for j in range(hi - lo):
                            gaps[j] += (own[j] - self.by_row[term, i]) * self.by_time[term, k]
                    for j in range(hi - lo):
                        share = (self.begin[lo + j] <= k) & (k < self.end[lo + j])
                        lower[j] = share if gaps[j] < 0 else 0
                        higher[j] = share if gaps[j] > 0 else 0
                        equal[j] = share if gaps[j] == 0 else 0
                    concordant += weight[i] * dot(lower, span(weight, lo, hi), hi - lo)
                    discordant += weight[i] * dot(higher, span(weight, lo, hi), hi - lo)
                    tied += weight[i] * dot(equal, span(weight, lo, hi), hi - lo)
        return concordant, discordant, tied
