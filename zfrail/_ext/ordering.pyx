"""Put rows in the order that RiskSets needs."""

from cython.parallel cimport prange
from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint64_t

from .vector cimport AHEAD, bits_of, describe, prefetch, span

import numpy as np

cdef extern from *:
    const double ROUNDING "1.4901161193847656e-08"  # the square root of machine epsilon
    const double ROUNDING_CAP "1e-6"

ctypedef fused item:
    double
    int
    unsigned char


def sort(const double[::1] times):
    """The order of non-negative times, with ties in their given order; and the times in it.

    Sorting integers that hold a time's leading bits and then its position is several times
    faster than argsort. Times that differ only in the other bits are put right afterwards.
    """
    cdef Py_ssize_t j, n = times.shape[0]
    cdef uint64_t last_bits = (1 << int(n).bit_length()) - 1
    cdef bint disordered = False
    keys_array, order_array = np.empty(n, np.uint64), np.empty(n, np.intc)
    cdef uint64_t[::1] keys = keys_array
    cdef int[::1] order = order_array
    with nogil:
        for j in range(n):
            keys[j] = (bits_of(times[j]) << 1) & ~last_bits | j
    keys_array.sort()
    ordered_array = keys_array.view(float)
    cdef double[::1] ordered = ordered_array
    with nogil:
        for j in range(n):
            order[j] = keys[j] & last_bits
        for j in range(n):
            prefetch(&times[order[min(j + AHEAD, n - 1)]])
            ordered[j] = times[order[j]]
        disordered = not insert_strays(ordered, order)
    if disordered:
        again = ordered_array.argsort(kind="stable")
        return order_array[again], ordered_array[again]
    return order_array, ordered_array


cdef bint insert_strays(double[::1] times, int[::1] order) noexcept nogil:
    """An insertion sort, which gives up before it costs more than a few passes."""
    cdef Py_ssize_t j, at, budget = 4 * times.shape[0]
    for j in range(1, times.shape[0]):
        at = j
        while at and times[at] < times[at - 1]:
            times[at], times[at - 1] = times[at - 1], times[at]
            order[at], order[at - 1] = order[at - 1], order[at]
            at -= 1
        budget -= j - at
        if budget < 0:
            return False
    return True


def merge_close(double[::1] times):
    """Make sorted, non-negative times equal where only rounding error separates them.

    Returns the positions that changed.

    The gap allowed is R's: ROUNDING times the mean distinct time, or times 1 if that is less.
    It is capped at a share of the time itself, or tiny units and long tails would merge real gaps.
    """
    cdef Py_ssize_t j, distinct = 0, count = 0, n = times.shape[0]
    cdef double allowed, near_zero, time, total = 0, previous = -INFINITY
    changed_array = np.empty(n, np.intc)
    cdef int[::1] changed = changed_array
    if n == 0:
        return changed_array
    with nogil:
        for j in range(n):
            distinct += times[j] != previous
            total += times[j] * (times[j] != previous)
            previous = times[j]
        allowed, near_zero = ROUNDING * max(total / distinct, 1), 1e-14 * times[n // 2]
        previous = times[0]
        for j in range(1, n):
            time = times[j]
            if time - previous <= allowed and (
                time - previous <= ROUNDING_CAP * time or (previous == 0 and time <= near_zero)
            ):
                times[j], changed[count] = times[j - 1], j
                count += times[j] != time
            previous = time
    return changed_array[:count]


def assign_slots(
    const int[::1] order, const double[::1] times, const unsigned char[::1] status,
    const int[::1] strata,
):
    """Number the event times of rows sorted by stratum and time; strata may be empty.

    Returns the rows (from order) that reach an event time, with the dying first among ties; their
    slots; and for each event time a sorted position that has it, and its number of events.
    """
    cdef Py_ssize_t j, dying, lo = 0, hi, kept = 0, k = -1, n = order.shape[0]
    cdef bint stratified = strata.shape[0] > 0, reached = False
    if times.shape[0] != n or status.shape[0] != n or (stratified and strata.shape[0] != n):
        raise ValueError("expected one value per row")
    arrays = [np.empty(n + 1, np.intc) for _ in range(4)]
    cdef int[::1] rows = arrays[0], slot = arrays[1], position = arrays[2], events = arrays[3]
    with nogil:
        while lo < n:
            if stratified and lo and strata[lo] != strata[lo - 1]:
                reached = False
            hi, dying = lo + 1, status[lo] != 0
            while hi < n and times[hi] == times[lo] and (
                not stratified or strata[hi] == strata[lo]
            ):
                dying += status[hi] != 0
                hi += 1
            # Written first and counted after: whether a row is an event cannot be predicted.
            position[k + 1], events[k + 1] = lo, dying
            k += dying > 0
            reached |= dying > 0
            if hi == lo + 1:
                rows[kept], slot[kept] = order[lo], 2 * k + 1 - dying
                kept += reached
            elif reached:
                for j in range(lo, hi):
                    rows[kept], slot[kept] = order[j], 2 * k
                    kept += status[j] != 0
                for j in range(lo, hi):
                    rows[kept], slot[kept] = order[j], 2 * k + 1
                    kept += status[j] == 0
            lo = hi
    return arrays[0][:kept], arrays[1][:kept], arrays[2][:k + 1], arrays[3][:k + 1]


def gather(const item[:] values, const int[::1] rows, item[::1] out, int threads):
    """out = values[rows]"""
    cdef Py_ssize_t j, outside = 0
    if out.shape[0] != rows.shape[0] or threads < 1:
        raise ValueError("expected one place per row")
    for j in prange(rows.shape[0], nogil=True, num_threads=threads, schedule="static"):
        if j + AHEAD < rows.shape[0] and 0 <= rows[j + AHEAD] < values.shape[0]:
            prefetch(&values[rows[j + AHEAD]])
        if 0 <= rows[j] < values.shape[0]:
            out[j] = values[rows[j]]
        else:
            outside += 1
    if outside:
        raise IndexError("a row is out of range")


cdef (double, double) standardise_column(double[::1] x) noexcept nogil:
    cdef Py_ssize_t j, n = x.shape[0]
    cdef double scale, centre, low, high
    cdef double[3] found
    describe(span(x, 0, n), n, found)
    centre, low, high = found[0], found[1], found[2]
    if high - low <= 1e-15 * fabs(high):
        x[:] = 0
        return centre, 1.0
    scale = max(high - centre, centre - low)
    for j in range(n):
        x[j] = (x[j] - centre) / scale
    return centre, scale


def standardise(double[:, ::1] columns, int threads):
    """Centre each row of columns and scale it into [-1, 1]; return the centres and scales."""
    cdef Py_ssize_t c
    cdef (double, double) moments
    if threads < 1 or columns.shape[1] == 0:
        raise ValueError("expected at least one thread and one row")
    result = np.empty((2, columns.shape[0]))
    cdef double[:, ::1] out = result
    with nogil:
        if threads == 1:
            for c in range(columns.shape[0]):
                out[0, c], out[1, c] = standardise_column(columns[c])
        else:
            for c in prange(columns.shape[0], num_threads=threads):
                moments = standardise_column(columns[c])
                out[0, c], out[1, c] = moments[0], moments[1]
    return result[0], result[1]
