"""The variance of a new row's log cumulative hazard, at fixed variances of the effects.

It is the increments' Poisson variance plus g'A^-1 g, with A the penalised information and g the
gradient in the coefficients and effects. g is the row's own design less the mean design of the
risk sets so far. With effects that mean would need a solve at every time, so it is solved at some
knots, and projected on those solutions in between.
"""

import numpy as np

from .._arrays import Floats, Ints
from ..design.newdata import NewRows
from .assumptions import uses_sandwich
from .directions import directions_of, solved
from .estimate import Estimate
from .influence import coefficient_directions, new_row_effects

# Up to this many distinct event times the variance is exact; beyond, it errs by under 0.1%.
KNOTS = 48


class CurveVariance:
    def __init__(self, estimate: Estimate) -> None:
        self.estimate, self.engine = estimate, estimate.engine()
        self.directions, scale = directions_of(self.engine), self.engine.scale
        units = np.outer(scale, scale)
        # Rows of the inverse information, and unit vectors, for the coefficients.
        self.vectors = coefficient_directions(estimate, self.engine) * scale[:, None]
        self.cov = self.vectors[:, : self.engine.p]
        self.extra = None
        if uses_sandwich(estimate):
            self.extra = estimate.reported.cov * units - self.cov
        basis = np.eye(self.engine.p, len(self.engine.point))
        self.means = self._means(basis)
        self.solved_means = self._means(self.vectors) if estimate.has_effects else None

    def _means(self, vectors: Floats) -> Floats:
        found = [self.directions.means(vector) for vector in vectors]
        return np.reshape(found, (len(vectors), len(self.directions.hazard)))

    def of(self, rows: NewRows, chosen: Ints, last: Ints) -> Floats:
        """(chosen rows, times), for rows that share a stratum and their columns of tt().

        `last` has the number of the last event time at each time, and none is -1.
        """
        engine, directions, p = self.engine, self.directions, self.engine.p
        strata = self.estimate.timeline.time_strata
        span = slice(int(np.searchsorted(strata, strata[last[0]])), int(last.max()) + 1)
        ends, inverse = np.unique(last - span.start, return_inverse=True)
        path = np.broadcast_to(directions.new_row(rows.columns[:, chosen[0]]), self.means.shape)
        path = path[:, span]
        log_risk = engine.point[:p] @ path - directions.log_unit[span]
        risk = np.exp(log_risk - log_risk.max())
        total = np.maximum(np.cumsum(risk * directions.hazard[span]), 1e-150)

        def averaged(increments: Floats) -> Floats:
            return np.cumsum(risk * increments, axis=-1)[..., ends] / total[ends]

        def centred(vectors: Floats, means: Floats) -> Floats:
            """The first row's gradient, without its own effects, times each vector."""
            return averaged(vectors[:, :p] @ path * directions.hazard[span] - means[:, span])

        poisson = averaged(risk * directions.variance[span]) / total[ends]
        apart = (rows.columns[:, chosen] - rows.columns[:, chosen[:1]]).T / engine.scale
        if self.solved_means is None:
            gradient = centred(np.eye(p), self.means)
            cov = self.cov if self.extra is None else self.cov + self.extra
            return (poisson + _quadratic(cov, apart, gradient))[:, inverse]

        knots = _knots(ends)
        gradients = np.zeros((len(knots), len(engine.point)))
        for out, knot in zip(gradients, knots, strict=True):
            by_time = np.zeros(len(strata))
            by_time[span][: knot + 1] = risk[: knot + 1] / total[knot]
            out -= directions.transposed(by_time)
            out[:p] += path @ (by_time * directions.hazard)[span]
        solutions = np.array([solved(engine, gradient) for gradient in gradients])
        products = np.vstack([centred(v[None], self._means(v[None])) for v in solutions])
        moved = centred(self.vectors, self.solved_means)  # A^-1 g, for the coefficients
        own = products.diagonal()
        if len(knots) < len(ends):
            gram = np.block([
                [solutions @ gradients.T, solutions[:, :p]], [solutions[:, :p].T, self.cov]
            ])  # fmt: skip
            own = _projected(gram, np.vstack([products, moved]))
        variance = poisson + own + 2 * apart @ moved + np.sum(apart @ self.cov * apart, 1)[:, None]
        shift = apart @ self.cov
        known: dict[bytes, tuple[Floats, Floats]] = {}
        for place, at in enumerate(chosen):
            effects = new_row_effects(self.estimate, engine, rows, at)
            held = np.flatnonzero(effects)
            if (key := held.tobytes() + effects[held].tobytes()) not in known:
                solution = solved(engine, effects)
                cross = centred(solution[None], self._means(solution[None]))[0]
                known[key] = solution[:p], effects @ solution + 2 * cross
            variance[place] += known[key][1] + 2 * apart[place] @ known[key][0]
            shift[place] += known[key][0]
        if self.extra is not None:
            # What the coefficients explain of the hazard takes their robust covariance.
            regression = np.linalg.pinv(self.cov, hermitian=True)
            variance += _quadratic(regression @ self.extra @ regression, shift, moved)
        return variance[:, inverse]


def _quadratic(matrix: Floats, by_row: Floats, by_time: Floats) -> Floats:
    """(rows, times): the quadratic form of the sum of a row's vector and a time's."""
    rows, times = np.sum(by_row @ matrix * by_row, 1), np.sum(matrix @ by_time * by_time, 0)
    return rows[:, None] + 2 * by_row @ matrix @ by_time + times


def _knots(ends: Ints) -> Ints:
    """Closer together at both ends, where one event changes the mean most."""
    if len(ends) <= KNOTS:
        return ends
    near = np.geomspace(1, len(ends) / 8, KNOTS // 4).astype(int) - 1
    even = np.linspace(0, len(ends) - 1, KNOTS // 2).astype(int)
    return ends[np.unique(np.r_[near, even, len(ends) - 1 - near])]


def _projected(gram: Floats, products: Floats) -> Floats:
    """The squared lengths of vectors within the span of some others, from the inner products."""
    length = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(gram / length / length[:, None])
    kept = values > 1e-7  # the solves are good to 1e-9
    coordinates = (vectors[:, kept] / np.sqrt(values[kept])).T @ (products / length[:, None])
    return np.sum(coordinates**2, axis=0)
