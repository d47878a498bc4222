"""A likelihood that a Python subclass computes, for the Newton loop to use like any other."""

from libc.math cimport NAN

from .likelihood cimport PartialLikelihood
from .vector cimport span

import numpy as np


cdef class DelegatedLikelihood(PartialLikelihood):
    """A subclass defines compute_value, compute_product and compute_information.

    The loop cannot pass an exception on. One cancels the loop, and raise_pending raises it after.
    """

    cdef object pending

    cdef void hold(self, error) noexcept:
        self.pending, self.cancelled, self.value = error, True, NAN

    cdef void evaluate(self, const double[::1] point) noexcept nogil:
        with gil:
            try:
                self.value = NAN if self.cancelled else self.compute_value(np.asarray(point))
            except BaseException as error:
                self.hold(error)

    cdef void multiply(self, const double[::1] vector, double[::1] out) noexcept nogil:
        with gil:
            try:
                if not self.cancelled:
                    np.copyto(np.asarray(out), self.compute_product(np.asarray(vector)))
            except BaseException as error:
                self.hold(error)

    cdef void update_information(self) noexcept nogil:
        with gil:
            try:
                if not self.cancelled:
                    self.compute_information()
            except BaseException as error:
                self.hold(error)

    def raise_pending(self):
        error, self.pending = self.pending, None
        if error is not None:
            raise error

    def combined(self, const double[::1] vector not None, bint with_offset=False):
        """The design, effects included, times a parameter vector."""
        cdef Py_ssize_t n = self.sets.n_rows
        if vector.shape[0] != self.gradient.shape[0]:
            raise ValueError("expected one value per parameter")
        result = np.empty(n)
        cdef double[::1] out = result
        with nogil:
            if with_offset:
                self.predict(vector, 0, n, span(out, 0, n))
            else:
                self.combine(vector, 0, n, span(out, 0, n))
        return result

    def projected(self, const double[::1] values not None):
        """The transposed design, effects included, times a value for each row."""
        cdef Py_ssize_t n = self.sets.n_rows, size = self.gradient.shape[0]
        if values.shape[0] != n:
            raise ValueError("expected one value per row")
        result = np.empty(size)
        cdef double[::1] out = result
        with nogil:
            self.project(0, 0, n, span(values, 0, n), self.n_columns)
            self.add_lanes(span(out, 0, size))
        return result
