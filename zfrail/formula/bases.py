"""Spline and polynomial bases, column for column those of R's ns, bs and poly.

Each function learns from the data and returns a basis that can be applied to new values.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._arrays import Floats
from .._options import check_width
from ..errors import FormulaError


class NamedColumns(np.ndarray):
    """A matrix of numbers whose columns are named by `suffixes` instead of 1, 2, 3."""

    suffixes: list[str] | None

    @classmethod
    def of(cls, matrix: Floats, suffixes: list[str] | None) -> Self:
        named = matrix.view(cls)
        named.suffixes = suffixes
        return named

    def __array_finalize__(self, source: Any) -> None:
        self.suffixes = getattr(source, "suffixes", None)


@dataclass(frozen=True)
class Spline:
    knots: Floats
    degree: int
    combination: Floats
    natural: bool

    def __call__(self, x: Floats) -> Floats:
        from scipy.interpolate import BSpline

        spline = BSpline(self.knots, self.combination, self.degree)
        if not self.natural:
            return spline(x)
        inside = np.clip(x, self.knots[0], self.knots[-1])
        basis, beyond = spline(inside), inside != x
        basis[beyond] += (x - inside)[beyond, None] * spline(inside[beyond], 1)
        return basis


@dataclass(frozen=True)
class Polynomial:
    degree: int
    state: dict[str, Any] | None

    def __call__(self, x: Floats, *options: Any) -> Floats:
        from formulaic.transforms import poly

        if self.state is None:
            return x[:, None] ** np.arange(1, self.degree + 1)
        return np.asarray(poly(x, degree=self.degree, _state=self.state))


@dataclass(frozen=True)
class Products:
    """Polynomials in several variables, up to a total degree."""

    degree: int
    margins: list[Any]

    def __call__(self, *variables: Floats) -> NamedColumns:
        columns = np.column_stack([v for v in variables if np.ndim(v)]).T
        bases = [
            np.column_stack([np.ones(len(x)), margin(x)])
            for margin, x in zip(self.margins, columns, strict=True)
        ]
        powers: list[tuple[int, ...]] = [()]
        for _ in bases:
            powers = [(*p, k) for k in range(self.degree + 1) for p in powers]
            powers = [p for p in powers if sum(p) <= self.degree]
        products = [
            math.prod(basis[:, k] for basis, k in zip(bases, power, strict=True))
            for power in powers[1:]
        ]
        suffixes = [".".join(map(str, power)) for power in powers[1:]]
        return NamedColumns.of(np.column_stack(products), suffixes)


def whole_number(name: str, value: Any, least: int, rows: int) -> int:
    if np.ndim(value) or value != int(value) or value < least:
        raise FormulaError(f"{name} must be a whole number of at least {least}")
    check_width(rows, int(value))
    return int(value)


def _knot_vector(x: Floats, count: int, knots: Any, boundary: Any, degree: int) -> Floats:
    x = x[np.isfinite(x)]
    low, high = (x.min(), x.max()) if boundary is None else np.sort(boundary)
    if knots is None:
        knots = np.quantile(x[(x >= low) & (x <= high)], np.arange(1, count + 1) / (count + 1))
    inner = np.sort(np.atleast_1d(knots))
    if not low < high or np.any((inner <= low) | (inner >= high)):
        raise FormulaError(
            "the knots must lie strictly inside the range of the values. "
            "With few distinct values, lower df or give knots = c(...)"
        )
    return np.concatenate([np.full(degree + 1, low), inner, np.full(degree + 1, high)])


def natural_spline(
    x: Floats, df: Any = 1, knots: Any = None, intercept: Any = False, boundary_knots: Any = None
) -> Spline:
    """Cubic B-splines, combined so that their curvature vanishes at both ends."""
    from scipy.interpolate import BSpline

    skipped = 0 if intercept else 1
    count = whole_number("df", df, 2 - skipped, len(x)) - 2 + skipped
    vector = _knot_vector(x, count, knots, boundary_knots, 3)
    kept = np.eye(len(vector) - 4)[:, skipped:]
    end_curvature = BSpline(vector, kept, 3)(vector[[0, -1]], 2)
    null_space = np.linalg.qr(end_curvature.T, mode="complete")[0][:, 2:]
    return Spline(vector, 3, kept @ null_space, natural=True)


def b_spline(
    x: Floats,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: Any = False,
    boundary_knots: Any = None,
) -> Spline:
    degree, skipped = whole_number("degree", degree, 1, len(x)), 0 if intercept else 1
    least = degree + 1 - skipped
    count = 0 if df is None else whole_number("df", df, least, len(x)) - least
    vector = _knot_vector(x, count, knots, boundary_knots, degree)
    return Spline(vector, degree, np.eye(len(vector) - degree - 1)[:, skipped:], natural=False)


def polynomial(x: Floats, *more: Any, degree: Any = 1, raw: Any = False) -> Polynomial | Products:
    """Unnamed arguments are further variables or, if they are single numbers, degree and raw."""
    if more and np.ndim(more[0]) == 0:
        return polynomial(x, degree=more[0], raw=more[1] if len(more) > 1 else raw)
    degree, finite = whole_number("degree", degree, 1, len(x)), x[np.isfinite(x)]
    if x.ndim == 2 or more:
        if not all(map(np.ndim, more)):
            raise FormulaError("with several variables, name the degree, as in degree = 2")
        variables = np.column_stack([x, *more]).T
        check_width(len(x), math.comb(degree + len(variables), degree) - 1)
        return Products(degree, [polynomial(one, degree=degree, raw=raw) for one in variables])
    if not raw and degree >= len(np.unique(finite)):
        raise FormulaError("the degree must be below the number of distinct values")
    basis = Polynomial(degree, None if raw else {})
    basis(finite)  # fills the state
    return basis
