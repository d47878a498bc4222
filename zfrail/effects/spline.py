"""pspline(): B-splines on equally spaced knots, with their second differences penalised."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arrays import Floats
from .._options import check_width, choice, flag, non_negative
from ..errors import DataError, OptionError
from .shrinkage import Shrinkage, SummaryRow

# R's default: enough intervals that the penalty, and not the basis, sets the smoothness.
_INTERVALS_PER_DF, _INTERVALS_FOR_AIC = 2.5, 15
_LEAST_INTERVALS = 3


@dataclass(frozen=True)
class Spline(Shrinkage):
    """`centres` are the basis functions' places on x: coefficients on a line give a line."""

    centres: Floats = field(kw_only=True)

    def theta(self, strength: float) -> float:
        return strength / (1 + strength)

    def summary_rows(
        self, beta: Floats, cov: Floats, unpenalised_cov: Floats, df: float
    ) -> list[SummaryRow]:
        """The slope of the coefficients' generalised least-squares line, and what is left."""
        line = np.column_stack([np.ones(len(beta)), self.centres - self.centres.mean()])
        precision = np.linalg.pinv(cov, hermitian=True)
        weights = np.linalg.pinv(line.T @ precision @ line, hermitian=True)[1] @ line.T @ precision
        slope = float(weights @ beta)
        se, se2 = (math.sqrt(max(weights @ v @ weights, 0)) for v in (cov, unpenalised_cov))
        linear = (slope / se) ** 2 if se > 0 else math.nan
        rest = float(beta @ precision @ beta) - linear
        return [
            SummaryRow(f"{self.label}, linear", slope, se, se2, linear, 1.0),
            SummaryRow(f"{self.label}, nonlinear", math.nan, math.nan, math.nan, rest, df - 1),
        ]


@dataclass(frozen=True)
class SplineBasis:
    """The first B-spline is left out, as the baseline hazard stands for a constant."""

    knots: Floats
    degree: int
    strength: float | None
    df: float | None
    corrected_aic: bool
    penalised: bool

    @property
    def width(self) -> int:
        return len(self.knots) - self.degree - 2

    def __call__(self, x: Floats) -> Floats:
        """Beyond the boundary knots the curve goes on as a line."""
        from scipy.interpolate import BSpline

        spline = BSpline(self.knots, np.eye(self.width + 1)[:, 1:], self.degree)
        inside = np.clip(x, self.knots[self.degree], self.knots[-self.degree - 1])
        basis, beyond = spline(inside), inside != x
        basis[beyond] += (x - inside)[beyond, None] * spline(inside[beyond], 1)
        return basis

    def names(self, label: str, arguments: list[str]) -> list[str]:
        return [f"ps({arguments[0]}){at + 3}" for at in range(self.width)]

    def term(self, label: str, span: range, columns: Floats) -> Shrinkage | None:
        """`columns` is the basis on the rows that are used."""
        if not self.penalised:
            return None
        # The centres combine the basis into a line in x, which keeps distinct values apart.
        centres = self.knots[1 : self.width + 1] + (self.knots[self.degree] - self.knots[0])
        distinct = len(np.unique(sum(at * column for at, column in enumerate(columns, 1))))
        if distinct < 3 or (self.df is not None and self.df >= distinct - 1):
            wanted = "any curve" if self.df is None else f"df = {self.df:g}"
            raise DataError(
                f"{label} has only {distinct} distinct value{'s' * (distinct > 1)}, too few for "
                f"{wanted}: df must be below their number less one. Lower df, or use factor()."
            )
        differences = np.diff(np.eye(self.width + 1), 2, axis=0)[:, 1:]
        matrix = differences.T @ differences
        return Spline(
            label, span, matrix, self.strength, self.df, self.corrected_aic, centres=centres
        )


def learn_spline(
    x: Floats,
    df: Any = None,
    theta: Any = None,
    nterm: Any = None,
    degree: Any = 3,
    eps: Any = None,
    method: Any = None,
    boundary_knots: Any = None,
    intercept: Any = False,
    penalty: Any = True,
    caic: Any = False,
) -> SplineBasis:
    """R's arguments, in R's order. `eps` has no use: df is solved exactly."""
    asked = 4.0 if df is None else non_negative("df", df)
    by_aic = asked == 0 or (method is not None and choice("method", method, ("aic", "df")) == "aic")
    by_aic &= theta is None
    usual = _INTERVALS_FOR_AIC if by_aic or not asked else _INTERVALS_PER_DF * asked
    if theta is None and not by_aic and asked <= 1:
        raise OptionError(f"df of pspline() must be above 1, which is a line, not {asked:g}.")
    intervals = round(usual if nterm is None else non_negative("nterm", nterm))
    if intervals < _LEAST_INTERVALS:
        raise OptionError(
            f"pspline() needs nterm of at least {_LEAST_INTERVALS}, but has {intervals}. Raise it."
        )
    if non_negative("degree", degree) % 1:
        raise OptionError(f"degree of pspline() must be a whole number, not {degree:g}.")
    if flag("intercept", intercept):
        raise OptionError("Drop intercept from pspline(): the baseline hazard stands for it.")
    if boundary_knots is not None and np.size(boundary_knots) != 2:
        raise OptionError("Boundary.knots of pspline() must be two numbers, as in c(20, 80).")
    degree = int(degree)
    check_width(len(x), intervals + degree)
    strength = None
    if theta is not None:
        if not 0 < non_negative("theta", theta) < 1:
            raise OptionError(f"theta of pspline() must lie between 0 and 1, not {theta:g}.")
        strength = theta / (1 - theta)
    elif not by_aic and asked >= intervals + degree - 1:
        raise OptionError(f"nterm = {intervals} is too few for df = {asked:g}. Raise nterm.")
    ends = x[np.isfinite(x)] if boundary_knots is None else np.ravel(boundary_knots)
    if x.ndim != 1 or not len(ends) or not -np.inf < ends.min() < ends.max() < np.inf:
        raise DataError("pspline() needs one variable with several distinct values.")
    step = np.ptp(ends) / intervals
    knots = ends.min() + step * np.arange(-degree, intervals + degree + 1)
    knots[-degree - 1] = ends.max()
    target = None if by_aic or theta is not None else asked
    return SplineBasis(
        knots, degree, strength, target, flag("caic", caic), flag("penalty", penalty)
    )
