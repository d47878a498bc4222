"""Sums over index intervals without subtraction.

A difference of two running sums loses every digit when a large term has come and gone. Here an
interval is instead cut into the end of one block, the start of another, and two entries of a
disjoint sparse table over the whole blocks between. Time and memory stay linear.
"""

cimport cython

import numpy as np

cdef enum:
    BLOCK = 16


@cython.final
cdef class IntervalSums:
    """Intervals [begin[j], end[j]) over the points 0 .. n_points - 1."""

    def __cinit__(self, const int[::1] begin, const int[::1] end, Py_ssize_t n_points):
        cdef Py_ssize_t j, first, last, level
        if begin.shape[0] != end.shape[0] or not 0 <= n_points < 2**30:
            raise ValueError("interval ends do not match")
        self.begin, self.end = begin, end
        self.n_intervals, self.n_points = begin.shape[0], n_points
        self.n_blocks = (n_points + BLOCK - 1) // BLOCK
        self.n_levels = int(self.n_blocks).bit_length() + 1
        self.points = np.zeros(self.n_blocks * BLOCK)
        self.to_block_end = np.zeros(self.n_blocks * BLOCK)
        self.from_block_start = np.zeros(self.n_blocks * BLOCK)
        self.table = np.zeros(self.n_levels * self.n_blocks + 1)
        # The table's last entry stands for "no whole block".
        self.left = np.full(self.n_intervals, self.table.shape[0] - 1, np.intc)
        self.right = np.full(self.n_intervals, self.table.shape[0] - 1, np.intc)
        for j in range(self.n_intervals):
            if not 0 <= begin[j] <= end[j] <= n_points:
                raise ValueError("an interval lies outside the points")
            first, last = begin[j] // BLOCK + 1, (end[j] - 1) // BLOCK - 1
            if first == last:
                self.left[j] = first
            elif first < last:
                level = 1
                while (first ^ last) >> level:
                    level += 1
                self.left[j] = level * self.n_blocks + first
                self.right[j] = level * self.n_blocks + last

    cdef void tabulate(self) noexcept nogil:
        """Prepare total() for the values in self.points."""
        cdef Py_ssize_t block, k, level, half, middle, base
        cdef double up, down
        for block in range(self.n_blocks):
            up = down = 0
            for k in range(BLOCK):
                up += self.points[block * BLOCK + k]
                self.from_block_start[block * BLOCK + k] = up
                down += self.points[(block + 1) * BLOCK - 1 - k]
                self.to_block_end[(block + 1) * BLOCK - 1 - k] = down
            self.table[block] = up
        for level in range(1, self.n_levels):
            half, base = 1 << (level - 1), level * self.n_blocks
            middle = half
            while middle < self.n_blocks:
                up = down = 0
                for block in range(middle - 1, middle - half - 1, -1):
                    down += self.table[block]
                    self.table[base + block] = down
                for block in range(middle, min(middle + half, self.n_blocks)):
                    up += self.table[block]
                    self.table[base + block] = up
                middle += 2 * half
        self.table[self.table.shape[0] - 1] = 0

    cdef double total(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t k, first = self.begin[j], last = self.end[j] - 1
        cdef double inside = 0
        if first // BLOCK < last // BLOCK:
            return (
                self.to_block_end[first] + self.from_block_start[last]
                + (self.table[self.left[j]] + self.table[self.right[j]])
            )
        for k in range(first, last + 1):
            inside += self.points[k]
        return inside

    cdef void deposit(self, const double[::1] amounts) noexcept nogil:
        """Set each point to the sum of the amounts whose interval covers it."""
        cdef Py_ssize_t j, k, first, last, block, level, half, middle, base
        cdef double up, down
        self.points[:] = 0
        self.to_block_end[:] = 0
        self.from_block_start[:] = 0
        self.table[:] = 0
        for j in range(self.n_intervals):
            first, last = self.begin[j], self.end[j] - 1
            if first // BLOCK < last // BLOCK:
                self.to_block_end[first] += amounts[j]
                self.from_block_start[last] += amounts[j]
                self.table[self.left[j]] += amounts[j]
                self.table[self.right[j]] += amounts[j]
            else:
                for k in range(first, last + 1):
                    self.points[k] += amounts[j]
        for level in range(1, self.n_levels):
            half, base = 1 << (level - 1), level * self.n_blocks
            middle = half
            while middle < self.n_blocks:
                up = down = 0
                for block in range(middle - half, middle):
                    up += self.table[base + block]
                    self.table[block] += up
                for block in range(min(middle + half, self.n_blocks) - 1, middle - 1, -1):
                    down += self.table[base + block]
                    self.table[block] += down
                middle += 2 * half
        for block in range(self.n_blocks):
            up, down = self.table[block], 0
            for k in range(BLOCK):
                up += self.to_block_end[block * BLOCK + k]
                self.points[block * BLOCK + k] += up
                down += self.from_block_start[(block + 1) * BLOCK - 1 - k]
                self.points[(block + 1) * BLOCK - 1 - k] += down

    def totals(self, const double[::1] values):
        """For each interval, the sum of the values at its points."""
        cdef Py_ssize_t j
        if values.shape[0] != self.n_points:
            raise ValueError("expected one value per point")
        result = np.empty(self.n_intervals)
        cdef double[::1] out = result
        with nogil:
            for j in range(self.n_points):
                self.points[j] = values[j]
            self.tabulate()
            for j in range(self.n_intervals):
                out[j] = self.total(j)
        return result

    def cover(self, const double[::1] amounts):
        """For each point, the sum of the amounts whose interval covers it."""
        if amounts.shape[0] != self.n_intervals:
            raise ValueError("expected one amount per interval")
        with nogil:
            self.deposit(amounts)
        return np.array(self.points)[:self.n_points]
