"""Cholesky's factor of a matrix with a fixed pattern: sparse columns first, then a dense tail.

SciPy has no sparse Cholesky factor. Its LU analyses the pattern anew each time, cannot say how
much memory it will need, and gives no entries of the inverse.
"""

cimport cython
from libc.math cimport NAN, log, sqrt
from scipy.linalg.cython_blas cimport dtrsv
from scipy.linalg.cython_lapack cimport dpotrf, dpotri

import numpy as np


cdef check_rows(const int[::1] starts, const int[::1] indices, Py_ssize_t n):
    cdef Py_ssize_t k
    if starts.shape[0] == 0 or starts[0] != 0 or starts[starts.shape[0] - 1] > indices.shape[0]:
        raise ValueError("the rows' starts do not match their entries")
    for k in range(1, starts.shape[0]):
        if starts[k] < starts[k - 1]:
            raise ValueError("the rows' starts do not match their entries")
    for k in range(indices.shape[0]):
        if not 0 <= indices[k] < n:
            raise ValueError("an index is out of range")


cdef bint walk(
    const int[::1] starts, const int[::1] indices, Py_ssize_t split, int[:, ::1] tree,
    Py_ssize_t[::1] place, int* rows, Py_ssize_t limit,
) noexcept nogil:
    """Visit the factor's entries below the diagonal, in the columns before split, row by row.

    Row k has the columns met on the way up the elimination tree from its own entries. Each visit
    advances that column's place, and notes k there if rows is given. False past the limit.
    """
    cdef Py_ssize_t k, at, j, total = 0
    tree[:, :] = -1
    for k in range(starts.shape[0] - 1):
        for at in range(starts[k], starts[k + 1]):
            j = indices[at]
            while j < k and j < split and tree[1, j] != k:
                tree[1, j] = k
                if rows != NULL:
                    rows[place[j]] = k
                place[j] += 1
                total += 1
                if tree[0, j] < 0:
                    tree[0, j] = k
                j = tree[0, j]
        if total > limit:
            return False
    return True


def column_counts(const int[::1] starts, const int[::1] indices, Py_ssize_t limit):
    """Entries in each column of the factor of a symmetric pattern, or None past the limit."""
    cdef Py_ssize_t n = starts.shape[0] - 1
    cdef bint within
    check_rows(starts, indices, n)
    counts = np.ones(n, np.intp)
    cdef Py_ssize_t[::1] place = counts
    cdef int[:, ::1] tree = np.empty((2, n), np.intc)
    with nogil:
        within = walk(starts, indices, n, tree, place, NULL, limit)
    return counts if within else None


@cython.final
cdef class Pattern:
    """Where the factor's entries are kept: the columns before `split`, then the whole tail."""

    cdef readonly Py_ssize_t n, split, n_sparse, n_tail
    cdef Py_ssize_t[::1] starts
    cdef int[::1] rows

    def __cinit__(self, const int[::1] starts, const int[::1] indices, Py_ssize_t split):
        cdef Py_ssize_t j
        self.n, self.split, self.n_tail = starts.shape[0] - 1, split, starts.shape[0] - 1 - split
        check_rows(starts, indices, self.n)
        if not 0 <= split <= self.n:
            raise ValueError("the split is out of range")
        counts = np.ones(split, np.intp)
        cdef Py_ssize_t[::1] place = counts
        cdef int[:, ::1] tree = np.empty((2, split), np.intc)
        with nogil:
            walk(starts, indices, split, tree, place, NULL, 2**62)
        self.starts = np.concatenate([np.zeros(1, np.intp), np.cumsum(counts)])
        self.n_sparse = self.starts[split]
        self.rows = np.empty(self.n_sparse + 1, np.intc)
        with nogil:
            for j in range(split):
                self.rows[self.starts[j]], place[j] = j, self.starts[j] + 1
            walk(starts, indices, split, tree, place, &self.rows[0], 2**62)

    cdef inline Py_ssize_t find(
        self, Py_ssize_t row, Py_ssize_t column, Py_ssize_t after
    ) noexcept nogil:
        """The place of an entry on or below the diagonal, or -1. It is known to lie past after."""
        cdef Py_ssize_t middle, low, high
        if column >= self.split:
            return self.n_sparse + (column - self.split) * self.n_tail + row - self.split
        low, high = max(after + 1, self.starts[column]), self.starts[column + 1]
        if low < high and self.rows[low] == row:
            return low
        while low < high:
            middle = (low + high) >> 1
            if self.rows[middle] < row:
                low = middle + 1
            else:
                high = middle
        return low if low < self.starts[column + 1] and self.rows[low] == row else -1


@cython.final
cdef class Cholesky:
    """Fill `tail`, or `add` entries; then `factor` the identity plus that matrix.

    `tail` holds the factor transposed: its upper triangle is LAPACK's lower one.
    """

    cdef Pattern pattern
    cdef double[::1] values, inverse
    cdef bint inverted
    cdef readonly object tail

    def __cinit__(self, Pattern pattern not None):
        values = np.zeros(pattern.n_sparse + pattern.n_tail * pattern.n_tail + 1)
        self.pattern, self.values = pattern, values
        self.tail = values[pattern.n_sparse:values.shape[0] - 1].reshape((pattern.n_tail,) * 2)

    def add(
        self, const int[::1] starts, const int[::1] indices, const double[::1] entries,
        const int[::1] place,
    ):
        """Add the first rows of a symmetric matrix, whose row i is the pattern's place[i]."""
        cdef Py_ssize_t i, at, a, b, found, outside = 0
        check_rows(starts, indices, place.shape[0])
        check_rows(np.zeros(1, np.intc), place, self.pattern.n)
        if entries.shape[0] != indices.shape[0] or starts.shape[0] > place.shape[0] + 1:
            raise ValueError("the entries do not match the pattern")
        with nogil:
            for i in range(starts.shape[0] - 1):
                for at in range(starts[i], starts[i + 1]):
                    if indices[at] >= i:
                        a, b = place[i], place[indices[at]]
                        found = self.pattern.find(max(a, b), min(a, b), -1)
                        outside += found < 0
                        self.values[max(found, 0)] += entries[at]
        if outside:
            raise ValueError("an entry lies outside the pattern")

    def factor(self):
        """Return the log-determinant, which is NaN if the matrix is not positive definite."""
        cdef Py_ssize_t j, a, b, at, end
        cdef int failed = 0, n_tail = self.pattern.n_tail
        cdef double pivot, total = 0
        with nogil:
            for j in range(self.pattern.split):
                at, end = self.pattern.starts[j], self.pattern.starts[j + 1]
                total += log(1 + self.values[at])
                self.values[at] = pivot = sqrt(1 + self.values[at])
                for a in range(at + 1, end):
                    self.values[a] /= pivot
                for b in range(at + 1, end):
                    at = -1
                    for a in range(b, end):
                        at = self.pattern.find(self.pattern.rows[a], self.pattern.rows[b], at)
                        self.values[at] -= self.values[a] * self.values[b]
            at = self.pattern.n_sparse
            for j in range(n_tail):
                self.values[at + j * (n_tail + 1)] += 1
            if n_tail:
                dpotrf(b"L", &n_tail, &self.values[at], &n_tail, &failed)
            for j in range(n_tail):
                total += 2 * log(self.values[at + j * (n_tail + 1)])
        return NAN if failed else total

    cdef void forwards(self, double[::1] x) noexcept nogil:
        cdef Py_ssize_t j, a
        for j in range(self.pattern.split):
            x[j] /= self.values[self.pattern.starts[j]]
            for a in range(self.pattern.starts[j] + 1, self.pattern.starts[j + 1]):
                x[self.pattern.rows[a]] -= self.values[a] * x[j]
        self.solve_tail(b"N", x)

    cdef void backwards(self, double[::1] x) noexcept nogil:
        cdef Py_ssize_t j, a
        cdef double rest
        self.solve_tail(b"T", x)
        for j in range(self.pattern.split - 1, -1, -1):
            rest = x[j]
            for a in range(self.pattern.starts[j] + 1, self.pattern.starts[j + 1]):
                rest -= self.values[a] * x[self.pattern.rows[a]]
            x[j] = rest / self.values[self.pattern.starts[j]]

    cdef void solve_tail(self, char* transposed, double[::1] x) noexcept nogil:
        cdef int one = 1, n_tail = self.pattern.n_tail
        if n_tail:
            dtrsv(
                b"L", transposed, b"N", &n_tail, &self.values[self.pattern.n_sparse], &n_tail,
                &x[self.pattern.split], &one,
            )

    def solve(self, double[:, ::1] rows not None, bint half=False):
        """Multiply each row in place by the inverse; with half, by a square root of it."""
        cdef Py_ssize_t k
        if rows.shape[1] != self.pattern.n:
            raise ValueError("expected one value per column")
        with nogil:
            for k in range(rows.shape[0]):
                if not half:
                    self.forwards(rows[k])
                self.backwards(rows[k])

    cdef invert(self):
        """The inverse's entries on the pattern, by Takahashi's recurrence from the last column."""
        cdef Py_ssize_t j, a, b, at, first, end
        cdef int failed = 0, n_tail = self.pattern.n_tail
        cdef double pivot, own
        if self.inverted:
            return
        self.inverse, self.inverted = np.array(self.values), True
        with nogil:
            if n_tail:
                dpotri(b"L", &n_tail, &self.inverse[self.pattern.n_sparse], &n_tail, &failed)
            for j in range(self.pattern.split - 1, -1, -1):
                first, end = self.pattern.starts[j], self.pattern.starts[j + 1]
                self.inverse[first:end] = 0
                for b in range(first + 1, end):
                    at = -1
                    for a in range(b, end):
                        at = self.pattern.find(self.pattern.rows[a], self.pattern.rows[b], at)
                        self.inverse[a] -= self.inverse[at] * self.values[b]
                        if a > b:
                            self.inverse[b] -= self.inverse[at] * self.values[a]
                pivot = self.values[first]
                own = 1 / pivot
                for a in range(first + 1, end):
                    self.inverse[a] /= pivot
                    own -= self.inverse[a] * self.values[a]
                self.inverse[first] = own / pivot

    def variances(self, const int[::1] starts, const int[::1] indices, const double[::1] entries):
        """f' inverse f for each sparse row f. A pair off the pattern is taken as uncorrelated."""
        cdef Py_ssize_t k, a, b, i, j, at
        check_rows(starts, indices, self.pattern.n)
        if entries.shape[0] != indices.shape[0]:
            raise ValueError("expected one value per index")
        self.invert()
        result = np.zeros(starts.shape[0] - 1)
        cdef double[::1] out = result
        with nogil:
            for k in range(out.shape[0]):
                for a in range(starts[k], starts[k + 1]):
                    for b in range(a, starts[k + 1]):
                        i, j = indices[a], indices[b]
                        at = self.pattern.find(max(i, j), min(i, j), -1)
                        if at >= 0:
                            out[k] += (1 + (a < b)) * entries[a] * entries[b] * self.inverse[at]
        return result
