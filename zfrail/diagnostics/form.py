"""A score test of a variable's functional form, and the shape that the data suggest."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander

from .._arrays import Flags, Floats
from .._text import Printable, format_number, p_equals, plural
from ..design.checked import Design
from ..effects.drift import centred_drifts, changing_columns, typical_factors
from ..errors import DataError, DataWarning, warn
from ..formula.values import is_categorical
from ..model.estimate import Estimate
from ..model.inference import chi_squared, normal_quantile
from .covariates import LINEAR_PREDICTOR, Covariates, Variable
from .refits import refit
from .scores import Scores, scores_of
from .ties import needs_imputing, with_imputed_times

DEGREE, SHAPE_DEGREE = 7, 5
# The weight of the third and fourth smoothest departures, against 1 for the first two.
ROUGH_WEIGHT = 0.25
_KNOTS = np.array([0, 1, 2.5, 5, *range(10, 91, 10), 95, 97.5, 99, 100]) / 100


@dataclass(frozen=True, repr=False, eq=False)
class FormTest(Printable):
    """The result of `CoxFit.form_test`.

    Attributes
    ----------
    name : str
        The variable.
    statistic, pvalue : float
    imputed : bool
        Whether the times were so coarse that they were imputed first.
    """

    name: str
    statistic: float
    pvalue: float
    imputed: bool
    _estimate: Estimate
    _values: Floats = field(repr=False)

    @property
    def shape(self) -> pd.DataFrame:
        """The log hazard ratio to the average row, indexed by the variable's value.

        `model` is what the fit assumes. `estimate` comes from a refit that adds a smooth curve,
        and `lower` and `upper` are its pointwise 95% band.
        """
        return self._shape.copy()

    @cached_property
    def _shape(self) -> pd.DataFrame:
        return _estimated_shape(self._estimate, self._values, self.name)

    def __str__(self) -> str:
        note = " (tied times imputed)" * self.imputed
        return (
            f"Form of {self.name}: {format_number(self.statistic)}, {p_equals(self.pvalue)}{note}"
        )


def form_test(fitted: Estimate, by: Any) -> FormTest:
    variable = Covariates.of(fitted, fitted.fixed_predictor()).find(by)
    if is_categorical(variable.values):
        raise DataError(
            f"{variable.name} is categorical, so it has no functional form. Add it to the model, "
            'or use the Z-residuals\' test "aov".'
        )
    if not variable.known.all():
        lost = plural(int(np.sum(~variable.known)), "row")
        warn(f"{variable.name} is missing in {lost}; the test refits without them.", DataWarning)
        fitted = _refit_on(fitted, variable)
    values, imputed = variable.values[variable.known], needs_imputing(fitted)
    if imputed:
        fitted, origin = with_imputed_times(fitted, np.random.default_rng(0))
        values = values[origin]
    found = score_form(fitted, scores_of(fitted), values)
    if found is None:
        raise DataError(
            f"There is no test of the form of {variable.name}: it has so few distinct values "
            "among the rows at risk that the model already allows any shape."
        )
    return FormTest(variable.name, *found, imputed, fitted, values)


def _refit_on(fitted: Estimate, variable: Variable) -> Estimate:
    if not fitted.design.status[variable.known].any():
        raise DataError(f"{variable.name} is missing for every event.")
    return refit(fitted, fitted.design.subset(variable.known), fitted.hint)


def rank_polynomials(values: Floats, weights: Floats | None, degree: int) -> Floats:
    """(degree, rows) Legendre polynomials of smoothed ranks, so no wild value has much leverage."""
    from scipy.interpolate import PchipInterpolator

    distinct, inverse = np.unique(values, return_inverse=True)
    if len(distinct) < 2:
        return np.zeros((0, len(values)))
    share = np.bincount(inverse, weights).astype(float)
    reached = np.cumsum(share) / share.sum()
    ranks = reached - share / share.sum() / 2
    knots = np.unique(np.minimum(np.searchsorted(reached, _KNOTS - 1e-12), len(distinct) - 1))
    if len(distinct) > len(_KNOTS) and len(knots) > 3:
        unit = distinct / np.abs(distinct).max()
        with np.errstate(over="ignore", divide="ignore"):
            ranks = PchipInterpolator(unit[knots], ranks[knots])(unit)
    return legvander(2 * ranks - 1, min(degree, len(distinct) - 1)).T[1:, inverse]


def score_form(
    fitted: Estimate, scores: Scores, values: Floats, inflation: float = 1.0
) -> tuple[float, float] | None:
    """The statistic and p-value, or None if the model leaves no shape to test."""
    basis = rank_polynomials(values, fitted.design.weights, DEGREE)
    if not len(basis):
        return None
    # Smoother departures are likelier, so they come first among the eigenvectors.
    basis /= np.arange(1, len(basis) + 1)[:, None] ** 2
    score, variance = scores.of_columns(basis)
    sizes, directions = np.linalg.eigh(variance)
    kept = np.flatnonzero(sizes > 1e-9 * scores.weights.sum())[::-1][:4]
    if not len(kept):
        return None
    inflation *= scores.design_effect(directions[:, kept].T @ basis)
    squares = (score @ directions[:, kept]) ** 2 / sizes[kept] / inflation
    if len(kept) < 4:
        return float(squares.sum()), chi_squared("", squares.sum(), len(kept)).pvalue
    # A chi-squared on 2 df is exponential, so the weighted sum's tail is two exponentials.
    w = ROUGH_WEIGHT
    q = float(squares[:2].sum() + w * squares[2:].sum())
    return q, min((math.exp(-q / 2) - w * math.exp(-q / (2 * w))) / (1 - w), 1.0)


def columns_following(columns: Floats, values: Floats) -> Flags:
    """Which design columns are functions of the values: tied where they are, with few turns."""
    order = np.argsort(values)
    tied = np.diff(values[order]) == 0
    most_turns = min(10, (np.sum(~tied) + 6) // 10)

    def follows(column: Floats) -> bool:
        steps = np.diff(column[order])
        moving = np.abs(steps) > 1e-12 * np.ptp(column)
        turns = np.count_nonzero(np.diff(steps[moving] > 0))
        return bool(moving.any() and not np.any(moving & tied) and turns <= most_turns)

    return np.array([follows(column) for column in columns], bool)


def own_columns(design: Design, values: Floats) -> Flags:
    """The columns that give the variable its shape. One that changes with time does not."""
    changing = changing_columns(design.drifts, len(design.names))
    return columns_following(design.columns, values) & ~changing


def _estimated_shape(fitted: Estimate, values: Floats, name: str) -> pd.DataFrame:
    design, weights = fitted.design, fitted.design.weights
    added = rank_polynomials(values, weights, SHAPE_DEGREE)
    own, fixed = columns_following(design.columns, values), np.zeros(design.n)
    if name == LINEAR_PREDICTOR:
        own[:], fixed = False, values
    elif design.offset is not None and columns_following(design.offset[None], values)[0]:
        fixed = design.offset
    extended = design.edited(np.ones(len(own), bool), added)
    if name == LINEAR_PREDICTOR:
        # The coefficients are held, so that the curve is one of this very predictor.
        # It holds each changing effect at its mean, so only the change is fitted again.
        changing = changing_columns(design.drifts, len(own))
        extended, own = design.edited(changing, added), np.zeros(changing.sum(), bool)
        extended = replace(extended, offset=values, drifts=centred_drifts(extended.drifts))
    smooth = refit(fitted, fitted.held(extended))

    distinct, first = np.unique(values, return_index=True)
    by_value = np.searchsorted(distinct, np.linspace(distinct[0], distinct[-1], 100)[:-1])
    by_rank = np.linspace(0, len(distinct) - 1, 100).astype(int)
    rows = first[np.union1d(by_value, by_rank)]

    def centred(columns: Floats) -> Floats:
        return (columns[..., rows].T - np.average(columns, axis=-1, weights=weights)).T

    part = np.append(own, np.ones(len(added), bool))
    contrasts, known = centred(extended.columns[part]), centred(fixed)
    contrasts *= typical_factors(extended.drifts, len(part))[part, None]
    curve = smooth.beta[part] @ contrasts + known
    variance = np.einsum("cj,cj->j", smooth.cov[np.ix_(part, part)] @ contrasts, contrasts)
    margin = normal_quantile(0.95) * np.sqrt(np.maximum(variance, 0))
    model = fitted.beta[: len(own)][own] @ contrasts[: own.sum()] + known
    table = {"model": model, "estimate": curve, "lower": curve - margin, "upper": curve + margin}
    return pd.DataFrame(table, pd.Index(values[rows], name=name))
