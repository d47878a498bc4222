"""Concordant pairs, counted with a Fenwick tree in n log n."""

import numpy as np


cdef inline void add(double[::1] tree, Py_ssize_t rank, double weight) noexcept nogil:
    rank += 1
    while rank < tree.shape[0]:
        tree[rank] += weight
        rank += rank & -rank


cdef inline double below(const double[::1] tree, Py_ssize_t rank) noexcept nogil:
    cdef double total = 0
    while rank > 0:
        total += tree[rank]
        rank -= rank & -rank
    return total


def count_pairs(
    const int[::1] slot, const int[::1] first, const Py_ssize_t[::1] by_first,
    const Py_ssize_t[::1] rank, const double[::1] weight,
):
    """Weighted (concordant, discordant, tied) pairs of an event and a row that outlives it.

    Rows are sorted by slot. first is a row's first event time at risk, by_first sorts the rows by
    it, and rank orders their risk scores from 0.
    """
    cdef Py_ssize_t j, lower_end, hi = slot.shape[0], n = hi, leaving = n - 1
    cdef double lower, not_higher, at_risk = 0, concordant = 0, discordant = 0, tied = 0
    if not n == first.shape[0] == by_first.shape[0] == rank.shape[0] == weight.shape[0]:
        raise ValueError("expected one value per row")
    for j in range(n):
        if not (0 <= by_first[j] < n and 0 <= rank[j] < n):
            raise ValueError("a row or rank is out of range")
    cdef double[::1] tree = np.zeros(n + 1)
    with nogil:
        while hi > 0:
            lower_end = hi - 1
            while lower_end > 0 and slot[lower_end - 1] == slot[hi - 1]:
                lower_end -= 1
            while leaving >= 0 and first[by_first[leaving]] > slot[lower_end] >> 1:
                add(tree, rank[by_first[leaving]], -weight[by_first[leaving]])
                at_risk -= weight[by_first[leaving]]
                leaving -= 1
            if slot[lower_end] & 1 == 0:
                for j in range(lower_end, hi):
                    lower, not_higher = below(tree, rank[j]), below(tree, rank[j] + 1)
                    concordant += weight[j] * lower
                    tied += weight[j] * (not_higher - lower)
                    discordant += weight[j] * (at_risk - not_higher)
            for j in range(lower_end, hi):
                add(tree, rank[j], weight[j])
                at_risk += weight[j]
            hi = lower_end
    return concordant, discordant, tied
