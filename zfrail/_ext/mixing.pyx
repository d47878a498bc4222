"""Anderson's (1965) mixing, which speeds up an iteration x -> x + step(x)."""

cimport cython
from libc.math cimport sqrt

from .vector cimport axpy, dot, row_span, span

import numpy as np

cdef extern from *:
    # A remembered change with less than this share of its own repeats the newer ones.
    const double REPEATED "1e-10"


@cython.final
cdef class Mixing:
    """Set `weight`, which makes the steps' entries comparable, and `count` = 0 to start afresh."""

    def __cinit__(self, Py_ssize_t size):
        self.size = size
        cdef double[:, ::1] room = np.zeros((3 + 2 * DEPTH, size))
        self.weight, self.last_miss, self.last_image = room[0], room[1], room[2]
        self.misses, self.images = room[3:3 + DEPTH], room[3 + DEPTH:]

    cdef void mix(self, double[::1] point, const double[::1] step) noexcept nogil:
        """Go to the combination of the last few images whose steps, combined alike, are least."""
        cdef Py_ssize_t i, a, b, n = self.size, kept = min(self.count, DEPTH)
        cdef Py_ssize_t newest = (self.count + DEPTH - 1) % DEPTH
        cdef Py_ssize_t[DEPTH] at
        cdef double[DEPTH][DEPTH] lower
        cdef double[DEPTH] share, inverse
        cdef double miss, entry
        for i in range(n):
            miss = self.weight[i] * step[i]
            point[i] += step[i]
            self.misses[newest, i] = miss - self.last_miss[i]
            self.images[newest, i] = point[i] - self.last_image[i]
            self.last_miss[i], self.last_image[i] = miss, point[i]
        self.count += 1
        for a in range(kept):
            at[a] = (newest + DEPTH - a) % DEPTH
            self.gram[newest][at[a]] = self.gram[at[a]][newest] = dot(
                row_span(self.misses, newest, 0, n), row_span(self.misses, at[a], 0, n), n
            )
            entry = 0
            for b in range(a + 1):
                entry = self.gram[at[a]][at[b]] - dot(lower[a], lower[b], b)
                lower[a][b] = entry * inverse[b] if b < a else 0
            inverse[a] = 1 / sqrt(entry) if entry > REPEATED * self.gram[at[a]][at[a]] else 0
            share[a] = inverse[a] * (
                dot(row_span(self.misses, at[a], 0, n), span(self.last_miss, 0, n), n)
                - dot(lower[a], share, a)
            )
        for a in range(kept - 1, -1, -1):
            share[a] *= inverse[a]
            axpy(-share[a], lower[a], share, a)
            axpy(-share[a], row_span(self.images, at[a], 0, n), span(point, 0, n), n)
