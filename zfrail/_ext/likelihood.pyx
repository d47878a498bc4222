"""The Cox partial likelihood in (beta, u): value, gradient and information, in linear time.

Rows are sorted as RiskSets describes. A parameter vector holds the coefficients, then the
clusters' effects. The information in the linear predictor, times a vector v, is

    expected * v - risk * accumulate(curvature * sums(risk * v))
"""

from cython.parallel cimport prange
from libc.math cimport exp, fabs
from scipy.linalg.cython_blas cimport dgemm

from .risksets cimport CURVATURE, HAZARD, RiskSets
from .vector cimport AHEAD, TILE, axpy, carve, dot, exp_into, prefetch, row_span, span

import numpy as np

cdef enum:
    SAFE_ETA = 150      # below this, risks need no rescaling
    NARROW = 8          # wider designs go through BLAS
    BLOCK_COLUMNS = 16
    PANEL = 48          # BLAS keeps a product of BLOCK_COLUMNS x PANEL x TILE on one thread
    PADDING = 16        # keeps the lanes' sums on separate cache lines


cdef class PartialLikelihood:
    """The likelihood of one design.

    columns  (covariates, rows), each within [-1, 1]
    offset, weight  (rows,), or empty when the model has none
    cluster  layers of one effect's number per row, end to end; a shared frailty is one layer
    loading  what the effects of the last layers are multiplied by; for the others it is 1
    """

    def __cinit__(
        self, RiskSets sets not None, const double[:, ::1] columns not None,
        const int[::1] cluster not None, Py_ssize_t n_clusters,
        const double[::1] offset not None, const double[::1] weight not None,
        const double[::1] loading=None,
    ):
        cdef Py_ssize_t j, layer, n = sets.n_rows, p = columns.shape[0]
        cdef Py_ssize_t loaded = 0 if loading is None else loading.shape[0]
        cdef double largest
        if (
            columns.shape[1] != n or (cluster.shape[0] > 0) != (n_clusters > 0) or n_clusters < 0
            or cluster.shape[0] % n or loaded % n or loaded > cluster.shape[0]
            or offset.shape[0] not in (0, n) or weight.shape[0] not in (0, n)
        ):
            raise ValueError("expected one value per row")
        self.sets, self.columns, self.cluster = sets, columns, cluster
        self.offset, self.weight, self.loading = offset, weight, loading
        self.n_layers = cluster.shape[0] // n
        self.reach = self.n_intercepts = self.n_layers - loaded // n
        for layer in range(loaded // n):
            largest = 0
            for j in range(n):
                largest = max(largest, fabs(loading[layer * n + j]))
            self.reach += largest
        self.n_columns, self.n_clusters = p, n_clusters
        cdef double[:, ::1] by_row = np.empty((3, n))
        cdef double[::1] room = np.zeros(2 * (p + n_clusters) + sets.n_lanes)
        cdef Py_ssize_t used = 0
        self.risk, self.expected, self.direction = by_row[0], by_row[1], by_row[2]
        self.gradient, self.magnitude = carve(room, &used, p + n_clusters), carve(room, &used, p)
        self.cluster_events = carve(room, &used, n_clusters)
        self.lane_value = carve(room, &used, sets.n_lanes)
        self.information = np.zeros((p, p + n_clusters))
        self.lane_sums = np.zeros((sets.n_lanes, p + n_clusters + PADDING))
        if p <= NARROW and not n_clusters:
            self.lane_moments = np.empty((sets.n_lanes, p + 1, NARROW))
        if p > NARROW:
            self.block = np.empty((BLOCK_COLUMNS, n))
            self.lane_block = np.empty((sets.n_lanes, BLOCK_COLUMNS * p))
        for layer in range(self.n_layers):
            for j in range(n):
                if not 0 <= cluster[layer * n + j] < n_clusters:
                    raise ValueError("a cluster code is out of range")
                self.cluster_events[cluster[layer * n + j]] += (
                    (1 - (sets.slot[j] & 1)) * (weight[j] if weight.shape[0] else 1)
                )
        for j in range(offset.shape[0]):
            self.largest_offset = max(self.largest_offset, fabs(offset[j]))
        for j in range(sets.n_times):
            self.total_events += sets.event_weight[j]

    cdef void run(
        self, Stage stage, const double[::1] vector, Py_ssize_t n_columns=0, double* keep=NULL
    ) noexcept nogil:
        """One stage on every lane. Even a team of one thread costs more than a small pass."""
        cdef Py_ssize_t lane
        if self.sets.threads == 1:
            for lane in range(self.sets.n_lanes):
                self.run_lane(stage, lane, vector, n_columns, keep)
        else:
            for lane in prange(self.sets.n_lanes, num_threads=self.sets.threads):
                self.run_lane(stage, lane, vector, n_columns, keep)

    cdef void run_lane(
        self, Stage stage, Py_ssize_t lane, const double[::1] vector, Py_ssize_t n_columns,
        double* keep,
    ) noexcept nogil:
        if stage == RISK:
            self.risk_lane(lane, vector)
        elif stage == GRADIENT:
            self.gradient_lane(lane)
        elif stage == DIRECTION:
            self.direction_lane(lane, vector)
        elif stage == MOMENTS:
            self.moments_lane(lane)
        elif stage == MEANS and self.sets.tied:
            self.means_lane(lane)
        elif stage == MEANS:
            self.untied_means_lane(lane)
        elif stage == COLLECT:
            self.collect_lane(lane, vector)
        else:
            self.product_lane(lane, vector, n_columns, keep)

    cdef void combine(
        self, const double[::1] vector, Py_ssize_t lo, Py_ssize_t hi, double* out
    ) noexcept nogil:
        """out = design times vector, on one tile."""
        cdef Py_ssize_t j, c, layer, base, p = self.n_columns, n = self.sets.n_rows
        cdef Py_ssize_t unloaded = self.n_intercepts * n
        if self.n_intercepts:
            for j in range(lo, hi):
                out[j - lo] = vector[p + self.cluster[j]]
        else:
            for j in range(hi - lo):
                out[j] = 0
        for layer in range(1, self.n_intercepts):
            base = layer * n + lo
            for j in range(hi - lo):
                out[j] += vector[p + self.cluster[base + j]]
        for layer in range(self.n_intercepts, self.n_layers):
            base = layer * n + lo
            for j in range(hi - lo):
                out[j] += vector[p + self.cluster[base + j]] * self.loading[base + j - unloaded]
        for c in range(p):
            axpy(vector[c], row_span(self.columns, c, lo, hi), out, hi - lo)

    cdef void project(
        self, Py_ssize_t lane, Py_ssize_t lo, Py_ssize_t hi, const double* values,
        Py_ssize_t n_columns,
    ) noexcept nogil:
        """Add one tile of (transposed design) times values: the first columns, and the clusters."""
        cdef Py_ssize_t j, c, layer, base, p = self.n_columns, n = self.sets.n_rows
        cdef Py_ssize_t unloaded = self.n_intercepts * n
        for c in range(n_columns):
            self.lane_sums[lane, c] += dot(row_span(self.columns, c, lo, hi), values, hi - lo)
        for layer in range(self.n_intercepts):
            base = layer * n + lo
            for j in range(hi - lo):
                self.lane_sums[lane, p + self.cluster[base + j]] += values[j]
        for layer in range(self.n_intercepts, self.n_layers):
            base = layer * n + lo
            for j in range(hi - lo):
                self.lane_sums[lane, p + self.cluster[base + j]] += (
                    values[j] * self.loading[base + j - unloaded]
                )

    cdef void add_lanes(self, double* out) noexcept nogil:
        """Move the lanes' sums into out, and leave them zero."""
        cdef Py_ssize_t i, lane, size = self.n_columns + self.n_clusters
        for i in range(size):
            out[i] = 0
        for lane in range(self.sets.n_lanes):
            for i in range(size):
                out[i] += self.lane_sums[lane, i]
                self.lane_sums[lane, i] = 0

    cdef void predict(
        self, const double[::1] point, Py_ssize_t lo, Py_ssize_t hi, double* eta
    ) noexcept nogil:
        self.combine(point, lo, hi, eta)
        if self.offset.shape[0]:
            axpy(1, span(self.offset, lo, hi), eta, hi - lo)

    cdef void evaluate(self, const double[::1] point) noexcept nogil:
        """Set value, gradient, risk and expected. The value is NaN if the risks do not fit."""
        cdef Py_ssize_t i, lane, n = self.sets.n_rows
        cdef double bound = 0
        for i in range(self.n_columns, self.n_columns + self.n_clusters):
            bound = max(bound, fabs(point[i]))
        bound *= self.reach
        for i in range(self.n_columns):
            bound += fabs(point[i])
        self.sets.reset_scale()
        if not bound + self.largest_offset < SAFE_ETA:
            self.predict(point, 0, n, span(self.direction, 0, n))
            self.sets.fit_scale(self.direction)
        self.run(RISK, point)
        self.value = -self.sets.scan(HAZARD)
        self.run(GRADIENT, point)
        self.add_lanes(span(self.gradient, 0, self.gradient.shape[0]))
        for lane in range(self.sets.n_lanes):
            self.value += self.lane_value[lane]

    cdef void risk_lane(self, Py_ssize_t lane, const double[::1] point) noexcept nogil:
        cdef double[TILE] eta, events
        cdef double value = 0
        cdef Py_ssize_t j, hi, lo = self.sets.lane_row[lane], end = self.sets.lane_row[lane + 1]
        self.sets.open_lane(lane)
        while lo < end:
            hi = min(lo + TILE, end)
            self.predict(point, lo, hi, eta)
            if self.sets.rescaled:
                for j in range(lo, hi):
                    eta[j - lo] -= self.sets.shift[self.sets.slot[j] >> 1]
            exp_into(eta, span(self.risk, lo, hi), hi - lo)
            for j in range(lo, hi):
                events[j - lo] = 1 - (self.sets.slot[j] & 1)
            if self.weight.shape[0]:
                for j in range(lo, hi):
                    self.risk[j] *= self.weight[j]
                    events[j - lo] *= self.weight[j]
            value += dot(events, eta, hi - lo)
            self.sets.collect(lo, hi, span(self.risk, lo, hi))
            lo = hi
        self.sets.close_lane(lane)
        self.lane_value[lane] = value

    cdef void gradient_lane(self, Py_ssize_t lane) noexcept nogil:
        cdef double[TILE] tile
        cdef Py_ssize_t j, hi, lo = self.sets.lane_row[lane], end = self.sets.lane_row[lane + 1]
        self.sets.accumulate_lane(lane)
        while lo < end:
            hi = min(lo + TILE, end)
            self.sets.read(lo, hi, tile)
            for j in range(lo, hi):
                self.expected[j] = self.risk[j] * tile[j - lo]
                tile[j - lo] = 1 - (self.sets.slot[j] & 1)
            if self.weight.shape[0]:
                for j in range(lo, hi):
                    tile[j - lo] *= self.weight[j]
            axpy(-1, span(self.expected, lo, hi), tile, hi - lo)
            self.project(lane, lo, hi, tile, self.n_columns)
            lo = hi

    cdef void multiply(self, const double[::1] vector, double[::1] out) noexcept nogil:
        """out = information times vector, at the point last evaluated."""
        self.run(DIRECTION, vector)
        self.sets.scan(CURVATURE)
        self.run(PRODUCT, self.direction, self.n_columns)
        self.add_lanes(span(out, 0, self.gradient.shape[0]))

    cdef void direction_lane(self, Py_ssize_t lane, const double[::1] vector) noexcept nogil:
        cdef double[TILE] tile
        cdef Py_ssize_t j, hi, lo = self.sets.lane_row[lane], end = self.sets.lane_row[lane + 1]
        self.sets.open_lane(lane)
        while lo < end:
            hi = min(lo + TILE, end)
            self.combine(vector, lo, hi, span(self.direction, lo, hi))
            for j in range(lo, hi):
                tile[j - lo] = self.risk[j] * self.direction[j]
            self.sets.collect(lo, hi, tile)
            lo = hi
        self.sets.close_lane(lane)

    cdef void collect_lane(self, Py_ssize_t lane, const double[::1] values) noexcept nogil:
        cdef double[TILE] tile
        cdef Py_ssize_t j, hi, lo = self.sets.lane_row[lane], end = self.sets.lane_row[lane + 1]
        self.sets.open_lane(lane)
        while lo < end:
            hi = min(lo + TILE, end)
            for j in range(lo, hi):
                tile[j - lo] = self.risk[j] * values[j]
            self.sets.collect(lo, hi, tile)
            lo = hi
        self.sets.close_lane(lane)

    cdef void product_lane(
        self, Py_ssize_t lane, const double[::1] values, Py_ssize_t n_columns, double* keep
    ) noexcept nogil:
        """Finish a product. Its rows go to keep, if given; its leading term to lane_value."""
        cdef double[TILE] tile, leading
        cdef double magnitude = 0
        cdef double* out = tile
        cdef Py_ssize_t j, hi, lo = self.sets.lane_row[lane], end = self.sets.lane_row[lane + 1]
        self.sets.accumulate_lane(lane)
        while lo < end:
            hi = min(lo + TILE, end)
            if keep != NULL:
                out = keep + lo
            self.sets.read(lo, hi, out)
            for j in range(lo, hi):
                leading[j - lo] = self.expected[j] * values[j]
                out[j - lo] = leading[j - lo] - self.risk[j] * out[j - lo]
            magnitude += dot(leading, span(values, lo, hi), hi - lo)
            self.project(lane, lo, hi, out, n_columns)
            lo = hi
        self.lane_value[lane] = magnitude

    cdef void update_information(self) noexcept nogil:
        """Set the information's rows for the coefficients.

        magnitude is the largest size that the terms of each diagonal entry have had before they
        cancel: the yardstick for calling that entry zero.
        """
        cdef Py_ssize_t c, other, lane, p = self.n_columns
        cdef bint wide = p > NARROW
        cdef double magnitude
        cdef double* keep = NULL
        cdef const double[::1] column
        if not wide and not self.n_clusters and self.sets.unbroken():
            self.update_plain_information()
            return
        for c in range(p):
            if self.cancelled:
                return
            column = self.columns[c]
            if wide:
                keep = row_span(self.block, c % BLOCK_COLUMNS, 0, self.sets.n_rows)
            self.run(COLLECT, column)
            self.sets.scan(CURVATURE)
            self.run(PRODUCT, column, 0 if wide else c + 1, keep)
            self.add_lanes(row_span(self.information, c, 0, p + self.n_clusters))
            magnitude = 0
            for lane in range(self.sets.n_lanes):
                magnitude += self.lane_value[lane]
            self.magnitude[c] = max(self.magnitude[c], magnitude)
            if wide and (c == p - 1 or (c + 1) % BLOCK_COLUMNS == 0):
                self.finish_block(c - c % BLOCK_COLUMNS, c + 1)
        for c in range(p):
            for other in range(c):
                self.information[other, c] = self.information[c, other]

    cdef void update_plain_information(self) noexcept nogil:
        """Without clusters there are no cross terms, and two passes serve all the columns.

        Row c < p of a lane's moments is its share of the information; row p, its risk sums.
        """
        cdef Py_ssize_t c, other, lane, p = self.n_columns, lanes = self.sets.n_lanes
        cdef double total, own
        self.run(MOMENTS, self.gradient)
        for c in range(p):
            total = own = 0
            for lane in range(lanes - 1, -1, -1):
                own += self.lane_moments[lane, c, c]
                self.lane_moments[lane, p, c], total = total, total + self.lane_moments[lane, p, c]
            self.magnitude[c] = max(self.magnitude[c], own)
        self.run(MEANS, self.gradient)
        for c in range(p):
            for other in range(c + 1):
                total = 0
                for lane in range(lanes):
                    total += self.lane_moments[lane, c, other]
                self.information[c, other] = self.information[other, c] = total

    cdef void moments_lane(self, Py_ssize_t lane) noexcept nogil:
        cdef double[TILE] tile
        cdef Py_ssize_t c, other, j, hi, p = self.n_columns
        cdef Py_ssize_t lo = self.sets.lane_row[lane], end = self.sets.lane_row[lane + 1]
        self.lane_moments[lane, :, :] = 0
        while lo < end:
            hi = min(lo + TILE, end)
            for c in range(p):
                for j in range(lo, hi):
                    tile[j - lo] = self.expected[j] * self.columns[c, j]
                for other in range(c + 1):
                    self.lane_moments[lane, c, other] += dot(
                        tile, row_span(self.columns, other, lo, hi), hi - lo
                    )
                self.lane_moments[lane, p, c] += dot(
                    span(self.risk, lo, hi), row_span(self.columns, c, lo, hi), hi - lo
                )
            lo = hi

    cdef void means_lane(self, Py_ssize_t lane) noexcept nogil:
        """Subtract the products of the risk sets' means, a tile of event times at a time."""
        cdef double[NARROW][2 * TILE] sums
        cdef double[2 * TILE] weighted
        cdef double later, dying, staying
        cdef Py_ssize_t c, other, j, k, at, first, bottom, p = self.n_columns
        cdef Py_ssize_t top = self.sets.lane_row[lane + 1], last = self.sets.lane_time[lane + 1]
        cdef Py_ssize_t tied = self.sets.tied
        while last > self.sets.lane_time[lane]:
            first = max(last - TILE, self.sets.lane_time[lane])
            bottom = top
            while bottom > 0 and self.sets.slot[bottom - 1] >= 2 * first:
                bottom -= 1
            for c in range(p):
                for at in range(2 * (last - first)):
                    sums[c][at] = 0
                for j in range(bottom, top):
                    sums[c][self.sets.slot[j] - 2 * first] += self.risk[j] * self.columns[c, j]
                later = self.lane_moments[lane, p, c]
                for k in range(last - 1, first - 1, -1):
                    at = 2 * (k - first)
                    dying, staying = sums[c][at], later + sums[c][at + 1]
                    later += dying + sums[c][at + 1]
                    sums[c][at + 1] = staying
                    weighted[at] = (
                        self.sets.curvature[tied, k] * staying
                        + self.sets.curvature[2 * tied, k] * dying
                    )
                    weighted[at + 1] = (
                        self.sets.curvature[0, k] * staying + self.sets.curvature[tied, k] * dying
                    )
                self.lane_moments[lane, p, c] = later
                for other in range(c + 1):
                    self.lane_moments[lane, c, other] -= dot(
                        weighted, sums[other], 2 * (last - first)
                    )
            top, last = bottom, first

    cdef void untied_means_lane(self, Py_ssize_t lane) noexcept nogil:
        """Without Efron's terms, a running sum over the rows is read at each time's first row."""
        cdef double[NARROW][TILE] sums
        cdef double[TILE] bend, weighted
        cdef double later
        cdef const double* risk
        cdef const double* column
        cdef Py_ssize_t c, other, j, k, lo, before, hi = self.sets.lane_row[lane + 1]
        while hi > self.sets.lane_row[lane]:
            lo = max(hi - TILE, self.sets.lane_row[lane])
            before, risk = self.sets.slot[lo - 1] >> 1 if lo else -1, span(self.risk, lo, hi)
            for j in range(lo, hi):
                k = self.sets.slot[j] >> 1
                bend[j - lo], before = self.sets.curvature[0, k] * (k - before), k
            for c in range(self.n_columns):
                later = self.lane_moments[lane, self.n_columns, c]
                column = row_span(self.columns, c, lo, hi)
                for j in range(hi - lo - 1, -1, -1):
                    later += risk[j] * column[j]
                    sums[c][j], weighted[j] = later, bend[j] * later
                self.lane_moments[lane, self.n_columns, c] = later
                for other in range(c + 1):
                    self.lane_moments[lane, c, other] -= dot(weighted, sums[other], hi - lo)
            hi = lo

    cdef void finish_block(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        cdef Py_ssize_t lane, c, other
        for lane in prange(self.sets.n_lanes, num_threads=self.sets.threads):
            self.block_lane(lane, first, last)
        for lane in range(self.sets.n_lanes):
            for c in range(first, last):
                for other in range(c + 1):
                    self.information[c, other] += (
                        self.lane_block[lane, (c - first) * self.n_columns + other]
                    )

    cdef void block_lane(self, Py_ssize_t lane, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        cdef Py_ssize_t c, hi, lo = self.sets.lane_row[lane], end = self.sets.lane_row[lane + 1]
        cdef int rows, panel, width = last - first, n = self.sets.n_rows, p = self.n_columns
        cdef double one = 1
        self.lane_block[lane, :] = 0
        while lo < end and not self.cancelled:
            hi = min(lo + TILE, end)
            c, rows = 0, hi - lo
            while c < last:
                panel = min(PANEL, last - c)
                dgemm(
                    b"T", b"N", &panel, &width, &rows, &one, row_span(self.columns, c, lo, hi), &n,
                    row_span(self.block, 0, lo, hi), &n, &one, &self.lane_block[lane, c], &p,
                )
                c += panel
            lo = hi

    def raise_pending(self):
        """Raise what went wrong in a pass. Only a subclass's passes can fail."""

    def move_to(self, const double[::1] point):
        """Evaluate at a parameter vector."""
        if point.shape[0] != self.gradient.shape[0]:
            raise ValueError("expected one value per parameter")
        with nogil:
            self.evaluate(point)
        self.raise_pending()

    def refresh(self):
        """Make information exact at the point last evaluated."""
        with nogil:
            self.update_information()
        self.raise_pending()

    def times(self, const double[::1] vector):
        """The information at the current point, times a parameter vector."""
        if vector.shape[0] != self.gradient.shape[0]:
            raise ValueError("expected one value per parameter")
        result = np.empty(vector.shape[0])
        cdef double[::1] out = result
        with nogil:
            self.multiply(vector, out)
        self.raise_pending()
        return result

    def squared_shares(self):
        """Per cluster, the sum over events of its squared share of the risk set.

        A square is a sum over pairs of rows, and a pair is at risk until its earlier row leaves,
        so one backward pass does it. That does not hold with delayed entry.
        """
        cdef RiskSets sets = self.sets
        if sets.delayed or not self.n_layers == self.n_intercepts == 1:
            raise ValueError("needs clusters whose rows all enter at the start")
        cdef Py_ssize_t i, j, k, slot, last, stratum_end = 2 * sets.n_times
        cdef double r, total = 0
        cdef double[::1] before = self.direction
        # Per cluster: the result, the risk in later slots, in the current slot, and that slot.
        state_array = np.zeros((self.n_clusters, 4))
        cdef double[:, ::1] state = state_array
        if sets.n_times > sets.n_rows:
            raise ValueError("every event time needs a row")
        with nogil:
            for k in range(sets.n_times):
                before[k] = total
                total = (total + sets.curvature[0, k]) * sets.link[k] * sets.link[k]
            for j in range(sets.n_rows - 1, -1, -1):
                prefetch(&state[self.cluster[max(j - AHEAD, 0)], 0])
                i, slot, r = self.cluster[j], sets.slot[j], self.risk[j]
                k, last = slot >> 1, <Py_ssize_t> state[i, 3]
                if not sets.joined[k]:
                    stratum_end = 2 * k + 2
                if last != slot:
                    state[i, 1] += state[i, 2]
                    state[i, 2], state[i, 3] = 0, slot
                    if last >= stratum_end:
                        state[i, 1] = 0
                    elif sets.rescaled and last > slot:
                        state[i, 1] *= exp(sets.shift[last >> 1] - sets.shift[k])
                slot = (1 - (slot & 1)) * sets.tied
                state[i, 0] += r * (
                    (r + 2 * state[i, 2]) * (before[k] + sets.curvature[2 * slot, k])
                    + 2 * state[i, 1] * (before[k] + sets.curvature[slot, k])
                )
                state[i, 2] += r
        return state_array[:, 0].copy()
