"""Risk-set sums and cumulative hazards: the two scans that everything else is made of.

Event times are numbered k = 0, 1, ... by stratum, then time. A row whose last event time at risk
is k has slot 2k if it dies there and 2k + 1 if it does not, and rows are sorted by slot. There is
one cell per slot, and a pass over the rows goes

    open_lane, collect, close_lane    add row values into their cells
    scan                              backwards: cells become the sums over the dying and over the
                                      others at risk, and then increments for each of the two
    accumulate_lane, read             forwards: each row gets the increments of its time at risk

Lanes are stretches of time that threads work on. The data fix their number, not the threads, so
sums are always added in the same order.
"""

cimport cython
from cython.parallel cimport prange
from libc.math cimport INFINITY, NAN, exp, log

from .intervals cimport IntervalSums
from .vector cimport OPENMP, TILE, add_up, carve, dot, log_into, row_span, span

import numpy as np

cdef extern from *:
    # Squared, a risk-set sum must still fit a double.
    const double SMALLEST_SUM "1e-150"
    const double LARGEST_LOG_RISK "250.0"


def has_openmp():
    """Whether this build can use threads."""
    return OPENMP


def checks_bounds():
    """Whether this build checks array indices."""
    cdef double[::1] shorter = np.zeros(2)[:1]
    try:
        shorter[1] = 0
    except IndexError:
        return True
    return False


@cython.final
cdef class RiskSets:
    """The risk sets of sorted rows.

    slot          (rows,) as described above
    event_weight  (times,) total weight of the events
    steps         (times,) number of Efron terms: the tied events, or 1 for Breslow's method
    joined        (times,) whether the next time is in the same stratum
    first         (rows,) first event time at risk, or None if all rows enter at the start
    """

    def __cinit__(
        self, const int[::1] slot, const double[::1] event_weight, const int[::1] steps,
        const unsigned char[::1] joined, first, Py_ssize_t lanes,
    ):
        cdef Py_ssize_t j, lane, n = slot.shape[0], times = event_weight.shape[0]
        cdef bint disordered = False
        if n == 0 or lanes < 1 or steps.shape[0] != times or joined.shape[0] != times:
            raise ValueError("the risk sets' arrays do not match")
        for j in range(1, n):
            disordered |= slot[j] < slot[j - 1]
        if disordered or slot[0] < 0 or slot[n - 1] >= 2 * times or joined[times - 1]:
            raise ValueError("rows must be sorted by slot")
        self.slot, self.event_weight, self.steps, self.joined = slot, event_weight, steps, joined
        self.n_rows, self.n_times, self.n_lanes, self.threads = n, times, lanes, 1
        self.delayed = first is not None
        if self.delayed:
            self.entry = IntervalSums(first, np.asarray(slot) >> 1, times)
            self.staged = np.empty(n)
        cdef double[::1] room = np.zeros(4 * (times + lanes))
        cdef Py_ssize_t[:, ::1] ends = np.zeros((2, lanes + 1), np.intp)
        cdef Py_ssize_t used = 0
        self.cell = carve(room, &used, 2 * times)
        self.link, self.shift = carve(room, &used, times), carve(room, &used, times)
        self.lane_total, self.lane_link = carve(room, &used, lanes), carve(room, &used, lanes)
        self.lane_carry, self.lane_log_risk = carve(room, &used, lanes), carve(room, &used, lanes)
        self.lane_row, self.lane_time = ends[0], ends[1]
        for lane in range(1, lanes):
            j = lane * n // lanes
            self.lane_time[lane] = slot[j] >> 1
            while j > 0 and slot[j - 1] >> 1 == self.lane_time[lane]:
                j -= 1
            self.lane_row[lane] = j
        self.lane_row[lanes], self.lane_time[lanes] = n, times
        for j in range(times):
            self.link[j] = joined[j]
            self.stratified |= j < times - 1 and not joined[j]
            self.tied |= steps[j] > 1
        # Without Efron's terms the three curvatures are equal, and one row serves for all.
        self.curvature = np.empty((3 if self.tied else 1, times))

    cdef inline bint unbroken(self) noexcept nogil:
        """Whether every link but the last is 1, so that the scans need not read them."""
        return not (self.stratified or self.rescaled or self.delayed)

    cdef void reset_scale(self) noexcept nogil:
        cdef Py_ssize_t k
        if self.rescaled:
            for k in range(self.n_times):
                self.shift[k], self.link[k] = 0, self.joined[k]
        self.rescaled = False

    cdef void fit_scale(self, const double[::1] eta) noexcept nogil:
        """Measure risks at time k in units of exp(shift[k]), where exp(eta) would overflow.

        The unit is the largest risk in the risk set, and link[k] converts between neighbours.
        With delayed entry there is one unit for each stratum.
        """
        cdef Py_ssize_t j, k
        self.rescaled = True
        self.shift[:] = -INFINITY
        for j in range(self.n_rows):
            k = self.slot[j] >> 1
            self.shift[k] = max(self.shift[k], eta[j])
        for k in range(self.n_times - 1, -1, -1):
            if self.joined[k]:
                self.shift[k] = max(self.shift[k], self.shift[k + 1])
                self.link[k] = 1 if self.delayed else exp(self.shift[k + 1] - self.shift[k])
        if self.delayed:
            for k in range(self.n_times):
                if k and self.joined[k - 1]:
                    self.shift[k] = self.shift[k - 1]
                else:
                    self.shift[k] -= LARGEST_LOG_RISK

    cdef void open_lane(self, Py_ssize_t lane) noexcept nogil:
        cdef Py_ssize_t s
        for s in range(2 * self.lane_time[lane], 2 * self.lane_time[lane + 1]):
            self.cell[s] = 0

    cdef void collect(self, Py_ssize_t lo, Py_ssize_t hi, const double* values) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(lo, hi):
            self.cell[self.slot[j]] += values[j - lo]
        if self.delayed:
            for j in range(lo, hi):
                self.staged[j] = values[j - lo]

    cdef void close_lane(self, Py_ssize_t lane) noexcept nogil:
        """Note what this lane adds to the risk sets of the lanes before it."""
        cdef Py_ssize_t k
        cdef double total = 0, link = 1
        cdef Py_ssize_t lo = 2 * self.lane_time[lane], hi = 2 * self.lane_time[lane + 1]
        if self.n_lanes > 1 and self.unbroken():
            total = add_up(span(self.cell, lo, hi), hi - lo)
        elif self.n_lanes > 1:
            for k in range(self.lane_time[lane + 1] - 1, self.lane_time[lane] - 1, -1):
                if self.link[k] != 1:
                    total *= self.link[k]
                    link *= self.link[k]
                total += self.cell[2 * k] + self.cell[2 * k + 1]
        self.lane_total[lane], self.lane_link[lane] = total, link

    cdef double scan(self, Scan mode) noexcept nogil:
        """Run the backward scan. For HAZARD, return the weighted sum of log risk-set sums."""
        cdef Py_ssize_t lane
        cdef double carry = 0, log_risk = 0
        if self.delayed:
            self.entry.deposit(self.staged)
        for lane in range(self.n_lanes - 1, -1, -1):
            self.lane_carry[lane] = carry
            carry = carry * self.lane_link[lane] + self.lane_total[lane]
        if self.threads == 1:
            for lane in range(self.n_lanes):
                self.scan_lane(lane, mode)
        else:
            for lane in prange(self.n_lanes, num_threads=self.threads):
                self.scan_lane(lane, mode)
        if mode != SUMS:
            self.carry_forward()
        for lane in range(self.n_lanes):
            log_risk += self.lane_log_risk[lane]
        return log_risk

    cdef void scan_lane(self, Py_ssize_t lane, Scan mode) noexcept nogil:
        cdef Py_ssize_t k, lo, hi = self.lane_time[lane + 1]
        cdef double dying, staying, later = self.lane_carry[lane], log_risk = 0
        cdef bint unbroken = self.unbroken()
        if unbroken and mode == CURVATURE and not self.tied:
            self.untied_curvature_lane(lane)
            return
        if unbroken and mode == HAZARD and not self.tied:
            self.untied_hazard_lane(lane)
            return
        while hi > self.lane_time[lane]:
            lo = max(hi - TILE, self.lane_time[lane])
            if self.delayed:
                for k in range(lo, hi):
                    self.cell[2 * k + 1] += self.entry.points[k]
            else:
                for k in range(hi - 1, lo - 1, -1):
                    if not unbroken and self.link[k] != 1:
                        later *= self.link[k]
                    staying = self.cell[2 * k + 1]
                    self.cell[2 * k + 1] = later + staying
                    later += self.cell[2 * k] + staying
            if mode == HAZARD:
                log_risk += self.to_hazard(lo, hi)
            elif mode == CURVATURE and not self.tied:
                for k in range(lo, hi):
                    self.cell[2 * k] = self.cell[2 * k + 1] = (
                        self.curvature[0, k] * (self.cell[2 * k] + self.cell[2 * k + 1])
                    )
            elif mode == CURVATURE:
                for k in range(lo, hi):
                    dying, staying = self.cell[2 * k], self.cell[2 * k + 1]
                    self.cell[2 * k] = (
                        self.curvature[1, k] * staying + self.curvature[2, k] * dying
                    )
                    self.cell[2 * k + 1] = (
                        self.curvature[0, k] * staying + self.curvature[1, k] * dying
                    )
            hi = lo
        self.lane_log_risk[lane] = log_risk
        if mode != SUMS:
            self.total_lane(lane)

    cdef void untied_curvature_lane(self, Py_ssize_t lane) noexcept nogil:
        """The commonest scan and its total, in one loop."""
        cdef Py_ssize_t k
        cdef double increment, later = self.lane_carry[lane], total = 0
        for k in range(self.lane_time[lane + 1] - 1, self.lane_time[lane] - 1, -1):
            later += self.cell[2 * k] + self.cell[2 * k + 1]
            increment = self.curvature[0, k] * later
            self.cell[2 * k] = self.cell[2 * k + 1] = increment
            total += increment
        self.lane_total[lane], self.lane_link[lane] = total, 1

    cdef void untied_hazard_lane(self, Py_ssize_t lane) noexcept nogil:
        """The same for the hazard, with the divisions in a loop that can be vectorised."""
        cdef double[TILE] at_risk, increment
        cdef double inverse, later = self.lane_carry[lane], total = 0, log_risk = 0
        cdef Py_ssize_t k, lo, size, hi = self.lane_time[lane + 1]
        cdef double* cell
        cdef double* curvature
        cdef const double* weight
        while hi > self.lane_time[lane]:
            lo = max(hi - TILE, self.lane_time[lane])
            size, cell = hi - lo, span(self.cell, 2 * lo, 2 * hi)
            weight, curvature = span(self.event_weight, lo, hi), row_span(self.curvature, 0, lo, hi)
            for k in range(size - 1, -1, -1):
                later += cell[2 * k] + cell[2 * k + 1]
                at_risk[k] = later
            if not (SMALLEST_SUM < at_risk[size - 1] and later < 1 / SMALLEST_SUM):
                log_risk = NAN
            for k in range(size):
                inverse = 1 / at_risk[k]
                increment[k] = weight[k] * inverse
                curvature[k] = increment[k] * inverse
            for k in range(size):
                cell[2 * k] = cell[2 * k + 1] = increment[k]
            log_into(at_risk, at_risk, size)
            log_risk += dot(at_risk, weight, size)
            total += add_up(increment, size)
            hi = lo
        self.lane_log_risk[lane], self.lane_total[lane], self.lane_link[lane] = log_risk, total, 1

    cdef double to_hazard(self, Py_ssize_t lo, Py_ssize_t hi) noexcept nogil:
        cdef double[TILE] at_risk
        cdef double dying, staying, inverse, log_risk = 0
        cdef Py_ssize_t k
        for k in range(lo, hi):
            dying, staying = self.cell[2 * k], self.cell[2 * k + 1]
            at_risk[k - lo] = dying + staying
            if not SMALLEST_SUM < dying + staying < 1 / SMALLEST_SUM:
                log_risk = NAN
            if self.steps[k] > 1:
                log_risk += self.to_efron_hazard(k, dying, staying)
            else:
                inverse = 1 / (dying + staying)
                self.cell[2 * k] = self.cell[2 * k + 1] = self.event_weight[k] * inverse
                self.curvature[0, k] = self.event_weight[k] * inverse * inverse
                if self.tied:
                    self.curvature[1, k] = self.curvature[2, k] = self.curvature[0, k]
        log_into(at_risk, at_risk, hi - lo)
        return log_risk + dot(at_risk, span(self.event_weight, lo, hi), hi - lo)

    cdef double to_efron_hazard(self, Py_ssize_t k, double dying, double staying) noexcept nogil:
        """Fill in a tied time; return what Efron's terms add to the log of the whole risk set.

        Each term keeps a share f of the dying, so its sum is S = staying + f * dying.
        curvature[a, k] is the weighted sum of f**a / S**2.
        """
        cdef Py_ssize_t term, steps = self.steps[k]
        cdef double f, inverse, at_risk, unit = 1 / (dying + staying), step = 1.0 / steps
        cdef double h0 = 0, h1 = 0, c0 = 0, c1 = 0, c2 = 0, shrinkage = 1, log_shrinkage = 0
        cdef double weight = self.event_weight[k] * step
        for term in range(1, steps + 1):
            f = term * step
            at_risk = staying + f * dying
            inverse = 1 / at_risk
            h0 += inverse
            h1 += f * inverse
            c0 += inverse * inverse
            c1 += f * inverse * inverse
            c2 += f * inverse * f * inverse
            shrinkage *= at_risk * unit
            if shrinkage < SMALLEST_SUM:
                log_shrinkage += log(shrinkage)
                shrinkage = 1
        self.cell[2 * k], self.cell[2 * k + 1] = weight * h1, weight * h0
        self.curvature[0, k] = weight * c0
        self.curvature[1, k] = weight * c1
        self.curvature[2, k] = weight * c2
        return weight * (log_shrinkage + log(shrinkage))

    cdef void total_lane(self, Py_ssize_t lane) noexcept nogil:
        """Note what this lane adds to the cumulative sums of the lanes after it."""
        cdef Py_ssize_t k
        cdef double total = 0, link = 1
        cdef bint unbroken = self.unbroken()
        if self.delayed:
            for k in range(self.lane_time[lane], self.lane_time[lane + 1]):
                self.entry.points[k] = self.cell[2 * k + 1]
        elif self.n_lanes > 1:
            for k in range(self.lane_time[lane], self.lane_time[lane + 1]):
                total += self.cell[2 * k + 1]
                if not unbroken and self.link[k] != 1:
                    total *= self.link[k]
                    link *= self.link[k]
        self.lane_total[lane], self.lane_link[lane] = total, link

    cdef void carry_forward(self) noexcept nogil:
        cdef Py_ssize_t lane
        cdef double carry = 0
        if self.delayed:
            self.entry.tabulate()
        for lane in range(self.n_lanes):
            self.lane_carry[lane] = carry
            carry = carry * self.lane_link[lane] + self.lane_total[lane]

    cdef void accumulate_lane(self, Py_ssize_t lane) noexcept nogil:
        cdef Py_ssize_t k
        cdef double earlier = self.lane_carry[lane]
        cdef bint unbroken = self.unbroken()
        if self.delayed:
            return
        for k in range(self.lane_time[lane], self.lane_time[lane + 1]):
            self.cell[2 * k] += earlier
            earlier += self.cell[2 * k + 1]
            self.cell[2 * k + 1] = earlier
            if not unbroken and self.link[k] != 1:
                earlier *= self.link[k]

    cdef void read(self, Py_ssize_t lo, Py_ssize_t hi, double* out) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(lo, hi):
            out[j - lo] = self.cell[self.slot[j]]
        if self.delayed:
            for j in range(lo, hi):
                out[j - lo] += self.entry.total(j)

    def curvatures(self):
        """(3, times): see to_efron_hazard. Scans for HAZARD set them."""
        return np.broadcast_to(self.curvature, (3, self.n_times))

    def sums(self, const double[::1] values, bint hazard=False):
        """(times, 2): the values summed over the dying, and over the others at risk.

        With hazard, the values are risks and the result is the hazard increment of each group.
        """
        cdef Py_ssize_t lane, lo, hi
        if values.shape[0] != self.n_rows:
            raise ValueError("expected one value per row")
        with nogil:
            for lane in range(self.n_lanes):
                lo, hi = self.lane_row[lane], self.lane_row[lane + 1]
                self.open_lane(lane)
                self.collect(lo, hi, span(values, lo, hi))
                self.close_lane(lane)
            self.scan(HAZARD if hazard else SUMS)
        return np.array(self.cell).reshape(-1, 2)

    def hazards(self, const double[:, :] sums):
        """From risks summed elsewhere: what sums() gives with hazard, and what scan() returns."""
        cdef Py_ssize_t k
        cdef double log_risk = 0
        if sums.shape[0] != self.n_times or sums.shape[1] != 2:
            raise ValueError("expected two sums per event time")
        with nogil:
            for k in range(self.n_times):
                self.cell[2 * k], self.cell[2 * k + 1] = sums[k, 0], sums[k, 1]
            for k in range((self.n_times + TILE - 1) // TILE):
                log_risk += self.to_hazard(k * TILE, min((k + 1) * TILE, self.n_times))
        return np.array(self.cell).reshape(-1, 2), log_risk

    def accumulate(self, const double[:, :] increments):
        """(rows,): increments, laid out like sums(), added over each row's time at risk."""
        cdef Py_ssize_t k, lane
        if increments.shape[0] != self.n_times or increments.shape[1] != 2:
            raise ValueError("expected two increments per event time")
        result = np.empty(self.n_rows)
        cdef double[::1] out = result
        with nogil:
            for k in range(self.n_times):
                self.cell[2 * k], self.cell[2 * k + 1] = increments[k, 0], increments[k, 1]
            for lane in range(self.n_lanes):
                self.total_lane(lane)
            self.carry_forward()
            for lane in range(self.n_lanes):
                self.accumulate_lane(lane)
            self.read(0, self.n_rows, span(out, 0, self.n_rows))
        return result

    def log_cumulative(self, const double[:] increments):
        """(times,): the log of the cumulative hazard in each stratum, for a row with eta = 0."""
        cdef Py_ssize_t k
        cdef double total = 0
        if increments.shape[0] != self.n_times:
            raise ValueError("expected one increment per event time")
        result = np.empty(self.n_times)
        cdef double[::1] out = result
        with nogil:
            for k in range(self.n_times):
                total += increments[k]
                out[k] = log(total) - self.shift[k]
                total *= self.link[k]
        return result
