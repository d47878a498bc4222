"""The exact information of the effects, in time linear in the rows.

It is Z' diag(expected) Z less the sum over event times k of c_k S_k S_k', where S_k adds up
risk * z over the rows at risk. Going back in time S changes only where a row comes or goes, and a
change d at time k adds (d S' + S d' + d d') times the sum of c up to k: one row of the matrix for
each of the row's effects, whatever the number of events.
"""

cimport cython
from cython.parallel cimport prange

from .likelihood cimport PartialLikelihood
from .risksets cimport RiskSets
from .vector cimport axpy, row_span

import numpy as np

cdef enum:
    CACHED = 49152     # doubles of the matrix to work on at once, for the second-level cache
    NARROWEST = 32     # below this a pass over the rows costs more than the cache saves


@cython.final
cdef class EffectsInformation:
    """`leaving` sorts the rows by their first event time at risk; it is empty if none is late."""

    cdef PartialLikelihood likelihood
    cdef RiskSets sets
    cdef const int[::1] leaving
    cdef Py_ssize_t size, width, n_panels
    cdef double[::1] before
    # For each panel of columns: one row per effect, then S and the sum over the dying.
    cdef double[:, ::1] panels

    def __cinit__(self, PartialLikelihood likelihood not None, const int[::1] leaving not None):
        cdef Py_ssize_t j
        self.likelihood, self.sets, self.leaving = likelihood, likelihood.sets, leaving
        self.size = likelihood.n_clusters
        if self.size == 0 or leaving.shape[0] != self.sets.delayed * self.sets.n_rows:
            raise ValueError("expected effects, and an order for rows that enter late")
        for j in range(leaving.shape[0]):
            if not 0 <= leaving[j] < self.sets.n_rows:
                raise ValueError("a row is out of range")
        self.n_panels = (self.size - 1) // max(CACHED // self.size, NARROWEST) + 1
        self.width = 4 * ((self.size - 1) // (4 * self.n_panels) + 1)
        self.panels = np.empty((self.n_panels, (self.size + 2) * self.width))
        self.before = np.empty(self.sets.n_times)

    cdef inline double value(self, Py_ssize_t layer, Py_ssize_t j) noexcept nogil:
        layer -= self.likelihood.n_intercepts
        return 1 if layer < 0 else self.likelihood.loading[layer * self.sets.n_rows + j]

    cdef inline Py_ssize_t effect(self, Py_ssize_t layer, Py_ssize_t j) noexcept nogil:
        return self.likelihood.cluster[layer * self.sets.n_rows + j]

    cdef inline void spread(
        self, Py_ssize_t j, double amount, const double* source, double* rows
    ) noexcept nogil:
        cdef Py_ssize_t layer
        for layer in range(self.likelihood.n_layers):
            axpy(
                amount * self.value(layer, j), source, rows + self.effect(layer, j) * self.width,
                self.width,
            )

    cdef inline void add(
        self, Py_ssize_t j, double amount, double* target, Py_ssize_t first
    ) noexcept nogil:
        cdef Py_ssize_t layer, at
        for layer in range(self.likelihood.n_layers):
            at = self.effect(layer, j) - first
            if 0 <= at < self.width:
                target[at] += amount * self.value(layer, j)

    cdef void fill_panel(self, Py_ssize_t panel) noexcept nogil:
        cdef Py_ssize_t i, j, k, row, top, first = panel * self.width
        cdef Py_ssize_t bottom = self.sets.n_rows, gone = self.leaving.shape[0]
        cdef double* rows = row_span(self.panels, panel, 0, self.panels.shape[1])
        cdef double* total = rows + self.size * self.width
        cdef double* dying = total + self.width
        cdef double risk, c0, c1, c2
        self.panels[panel, :] = 0
        for k in range(self.sets.n_times - 1, -1, -1):
            if self.likelihood.cancelled:
                return
            if self.sets.link[k] != 1:
                for i in range(self.width):
                    total[i] *= self.sets.link[k]
            top, c0 = bottom, self.sets.curvature[0, k]
            while bottom > 0 and self.sets.slot[bottom - 1] >= 2 * k:
                bottom -= 1
                risk = self.likelihood.risk[bottom]
                self.spread(bottom, risk * (self.before[k] + c0), total, rows)
                self.add(bottom, risk, total, first)
            if self.sets.steps[k] > 1:
                # Efron's terms: (c1 - c0)(S d' + d S') + (c0 - 2 c1 + c2) d d', d over the dying.
                c1, c2 = self.sets.curvature[1, k], self.sets.curvature[2, k]
                while top > bottom and self.sets.slot[top - 1] & 1:
                    top -= 1
                for i in range(self.width):
                    dying[i] = (c1 - c0) * total[i]
                for j in range(bottom, top):
                    self.add(j, 0.5 * (c0 - 2 * c1 + c2) * self.likelihood.risk[j], dying, first)
                for j in range(bottom, top):
                    self.spread(j, self.likelihood.risk[j], dying, rows)
            while gone > 0 and self.sets.entry.begin[self.leaving[gone - 1]] >= k:
                gone -= 1
                row = self.leaving[gone]
                if self.before[k] > 0:
                    risk = self.likelihood.risk[row]
                    self.spread(row, -risk * self.before[k], total, rows)
                    self.add(row, -risk, total, first)

    cdef void assemble(self, double[:, ::1] out) noexcept nogil:
        cdef Py_ssize_t i, j, k, a, b, panel, first
        cdef double weight, risk
        for panel in range(self.n_panels):
            first = panel * self.width
            for i in range(self.size):
                for j in range(min(self.width, self.size - first)):
                    out[i, first + j] = -self.panels[panel, i * self.width + j]
        for i in range(self.size):
            for j in range(i + 1):
                out[i, j] = out[j, i] = out[i, j] + out[j, i]
        for j in range(self.sets.n_rows):
            k, risk = self.sets.slot[j] >> 1, self.likelihood.risk[j]
            weight = self.before[k] + self.sets.curvature[0, k]
            if self.sets.delayed:
                weight += self.before[self.sets.entry.begin[j]]
            weight = self.likelihood.expected[j] - risk * weight * risk
            for a in range(self.likelihood.n_layers):
                for b in range(self.likelihood.n_layers):
                    out[self.effect(a, j), self.effect(b, j)] += (
                        weight * self.value(a, j) * self.value(b, j)
                    )

    def fill(self, double[:, ::1] out not None):
        """Write the information at the point last evaluated."""
        cdef Py_ssize_t k, panel
        cdef double total = 0
        if out.shape[0] != self.size or out.shape[1] != self.size:
            raise ValueError("expected one row and column per effect")
        with nogil:
            for k in range(self.sets.n_times):
                self.before[k] = total
                total = (total + self.sets.curvature[0, k]) * self.sets.link[k] * self.sets.link[k]
            if self.sets.threads == 1:
                for panel in range(self.n_panels):
                    self.fill_panel(panel)
            else:
                for panel in prange(self.n_panels, num_threads=self.sets.threads):
                    self.fill_panel(panel)
            self.assemble(out)
