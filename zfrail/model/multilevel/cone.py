"""The free covariances as one vector, and the best step within them for a quadratic model."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats
from .structure import Terms

# An eigenvalue this far below its block's scale is the optimiser's way of saying zero.
_ZERO = 1e-10
# A factor starts this far from the boundary, where its slope would vanish.
_NUDGE = 1e-3
# The cosine between two columns past which their variances are too alike to be varied apart.
_PARALLEL = 0.95


class Pin(NamedTuple):
    """Holds the variance of a term's column `row`, or its correlation with `column`, at a value."""

    term: int
    row: int
    column: int
    value: float


class Block:
    """Correlated columns of one term. Their covariance's lower triangle is `span` of the vector."""

    def __init__(self, term: int, columns: range, start: int, noise: float) -> None:
        self.term, self.own, self.width = term, slice(columns.start, columns.stop), len(columns)
        self.lower = np.tril_indices(self.width) if self.width > 1 else (np.zeros(1, int),) * 2
        self.span = slice(start, start + len(self.lower[0]))
        # The variance that chance alone gives a level's estimate.
        self.noise = noise

    def matrix(self, vector: Floats) -> Floats:
        matrix = np.empty((self.width,) * 2)
        matrix[self.lower] = matrix[self.lower[::-1]] = vector[self.span]
        return matrix

    def eigen(self, vector: Floats) -> tuple[Floats, Floats]:
        if self.width == 1:
            return vector[self.span], np.ones((1, 1))
        values, vectors = np.linalg.eigh(self.matrix(vector))
        return values, vectors


class _Factored:
    """A block as F F', with F = base + the parameters times some fixed matrices."""

    def __init__(self, block: Block, vector: Floats, pin: Pin | None, basis: Floats) -> None:
        width, covariance = block.width, block.matrix(vector)
        # The pinned columns come first, as combinations of the standardised ones.
        pinned = [] if pin is None else list(dict.fromkeys([pin.row, pin.column]))
        leading = basis[block.own, pinned]
        turn = np.linalg.qr(np.hstack([leading, block.eigen(vector)[1][:, ::-1]]))[0]
        rows = np.vstack([(leading / np.linalg.norm(leading, axis=0)).T, turn.T[len(pinned) :]])
        margin = _NUDGE * (block.noise + np.trace(covariance)) * np.eye(width)
        upper = np.linalg.qr((rows @ np.linalg.cholesky(covariance + margin)).T)[1]
        start = upper.T * np.sign(upper.diagonal())
        units = np.zeros((len(block.lower[0]), width, width))
        units[np.arange(len(units)), *block.lower] = 1
        values, base = start[block.lower], np.zeros((width, width))
        floors: Floats = np.full(len(units), -np.inf)
        if pin is not None and len(pinned) == 1:
            base[0, 0] = math.sqrt(pin.value) / np.linalg.norm(leading)
            units, values, floors = units[1:], values[1:], floors[1:]
        elif pin is not None:
            units[1] = pin.value * units[1] + math.sqrt(1 - pin.value**2) * units[2]
            values[1], floors[:2] = np.linalg.norm(start[1]), 0
            units, values, floors = (np.delete(part, 2, 0) for part in (units, values, floors))
        back = np.linalg.inv(rows)
        self.base, self.units = back @ base, (back @ units).reshape(len(units), width * width)
        if len(pinned) == 2 and abs(rows[0] @ rows[1]) > _PARALLEL:
            # As for an intercept and an uncentred slope: the two spreads can only move together.
            along = -(self.units[0] @ self.units[1]) / (self.units[1] @ self.units[1])
            if along > 0:
                self.units[0] += along * self.units[1]
                values[1], floors[1] = values[1] - along * values[0], -np.inf
        lengths = np.linalg.norm(self.units, axis=1)
        self.units /= lengths[:, None]
        self.block, self.start, self.floors = block, values * lengths, floors

    def factor(self, parameters: Floats) -> Floats:
        return self.base + (parameters @ self.units).reshape(self.base.shape)


class Cone:
    """The covariances of the standardised columns that the terms leave free."""

    def __init__(self, terms: Terms, events: float) -> None:
        self.terms, self.size = terms, 0
        self.blocks: list[Block] = []
        for at, term in enumerate(terms):
            noise = len(term.labels) / events / (1 if term.kinship is None else term.kinship.scale)
            for columns in term.blocks if term.fixed is None else ():
                self.blocks.append(Block(at, columns, self.size, noise))
                self.size = self.blocks[-1].span.stop
        self.fixed = [
            np.zeros(t.basis.shape) if t.fixed is None else t.standardised(t.fixed) for t in terms
        ]

    def vector(self, covariances: tuple[Floats, ...]) -> Floats:
        parts = [covariances[b.term][b.own, b.own][b.lower] for b in self.blocks]
        return np.concatenate([np.empty(0), *parts])

    def covariances(self, vector: Floats, fixed: bool = True) -> tuple[Floats, ...]:
        found = tuple(matrix * fixed for matrix in self.fixed)
        for block in self.blocks:
            found[block.term][block.own, block.own] = block.matrix(vector)
        return found

    def directions(self, vector: Floats) -> Floats:
        """Rows that span the vectors and lead into the cone, each as long as its own scale."""
        rows = np.zeros((self.size,) * 2)
        for block in self.blocks:
            values, vectors = block.eigen(vector)
            axes = (vectors * np.sqrt(np.maximum(values, 0) + block.noise)).T
            for at, i, j in zip(range(self.size)[block.span], *block.lower, strict=True):
                axis = axes[i] if i == j else (axes[i] + axes[j]) / math.sqrt(2)
                rows[at, block.span] = np.outer(axis, axis)[block.lower]
        return rows

    def _pin_in(self, block: Block, pin: Pin | None) -> Pin | None:
        inside = pin and pin.term == block.term and block.own.start <= pin.row < block.own.stop
        return pin if inside else None

    def best(self, vector: Floats, slope: Floats, bend: Floats, pin: Pin | None) -> Floats:
        """The point of the cone that maximises slope' s - s' bend s / 2, s being the step to it."""
        if self.size == len(self.blocks):
            return self._best_variances(vector, slope, bend, pin)
        if pin is None or pin.row == pin.column:
            point = vector + np.linalg.solve(bend, slope)
            if pin is not None:
                normal = self.normal(pin)
                along = np.linalg.solve(bend, normal)
                point += along * (pin.value - normal @ point) / (normal @ along)
            if all(block.eigen(point)[0][0] > 0 for block in self.blocks):
                return point
        return self._best_factors(vector, slope, bend, pin)

    def normal(self, pin: Pin) -> Floats:
        """The pinned variance is this times the vector."""
        normal = np.zeros(self.size)
        for block in self.blocks:
            if self._pin_in(block, pin):
                axis = self.terms[pin.term].basis[block.own, pin.row]
                normal[block.span] = (np.outer(axis, axis) * (2 - np.eye(len(axis))))[block.lower]
        return normal

    def _best_variances(
        self, vector: Floats, slope: Floats, bend: Floats, pin: Pin | None
    ) -> Floats:
        point, free = vector.copy(), np.ones(self.size, bool)
        if pin is not None:
            normal = self.normal(pin)
            free = normal == 0
            point[~free] = pin.value / normal[~free]
        slope, bend = (slope - bend @ (point - vector))[free], bend[free][:, free]
        target = point[free] + np.linalg.solve(bend, slope)
        if np.any(target < 0):
            from scipy.optimize import nnls

            unit = np.sqrt(bend.diagonal())
            upper = np.linalg.cholesky(bend / unit / unit[:, None]).T
            target = nnls(upper, upper @ (target * unit))[0] / unit
        point[free] = target
        return point

    def _best_factors(self, vector: Floats, slope: Floats, bend: Floats, pin: Pin | None) -> Floats:
        from scipy.optimize import minimize

        parts = [
            _Factored(block, vector, self._pin_in(block, pin), self.terms[block.term].basis)
            for block in self.blocks
        ]
        edges = np.cumsum([0, *(len(part.start) for part in parts)])

        def point_and_jacobian(parameters: Floats) -> tuple[Floats, Floats]:
            point, jacobian = np.empty(self.size), np.zeros((len(parameters), self.size))
            for part, low, high in zip(parts, edges, edges[1:], strict=False):
                factor, (i, j) = part.factor(parameters[low:high]), part.block.lower
                point[part.block.span] = (factor @ factor.T)[i, j]
                half = part.units.reshape(-1, *factor.shape) @ factor.T
                jacobian[low:high, part.block.span] = half[:, i, j] + half[:, j, i]
            return point, jacobian

        start = np.concatenate([part.start for part in parts])
        jacobian = point_and_jacobian(start)[1]
        size = np.sqrt(np.einsum("ij,jk,ik->i", jacobian, bend, jacobian))
        unit = 1 / np.maximum(size, 0.1 * size.max())

        def loss(scaled: Floats) -> tuple[float, Floats]:
            point, jacobian = point_and_jacobian(scaled * unit)
            pull = bend @ (point - vector)
            return float((pull / 2 - slope) @ (point - vector)), unit * (jacobian @ (pull - slope))

        bounds = [(floor, np.inf) for part in parts for floor in part.floors]
        options: Any = {"ftol": 1e-15, "gtol": 1e-9, "maxcor": 20, "maxiter": 500}
        found = minimize(
            loss, start / unit, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        point = point_and_jacobian(found.x * unit)[0]
        for block in self.blocks:
            values, vectors = block.eigen(point)
            values = np.where(values < _ZERO * (block.noise + values[-1]), 0, values)
            point[block.span] = ((vectors * values) @ vectors.T)[block.lower]
        return point
