"""Residuals of rows whose times are known to an interval, in the data's order."""

import numpy as np
from scipy import special

from .._arrays import Floats
from ..errors import OptionError
from ..model import residuals
from .covariance import influence, inverse_information
from .estimate import CoarseEstimate
from .hazards import RowHazards


def accrued(rows: RowHazards, frailty: Floats) -> Floats:
    """The hazard up to each row's true time, on average over where in its interval that fell."""
    gap = np.minimum(rows.gap * frailty, 700)
    return rows.survived * frailty + np.where(rows.gap < np.inf, 1 - 1 / special.exprel(gap), 0)


def expected_events(estimate: CoarseEstimate, rows: RowHazards) -> Floats:
    """`accrued` at the fitted frailties. In an interval that nobody survives, a row accrues 1."""
    unending = estimate.design.status & (rows.gap == np.inf)
    return accrued(rows, np.exp(estimate.row_frailty())) + unending


def _shortfall(rows: RowHazards, frailty: Floats) -> Floats:
    """How far each row's log-likelihood is below the best that any hazard ratio would give it."""
    survived, gap = rows.survived * frailty, rows.gap * frailty
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        exact = survived - 1 - np.log(survived)
        ratio = np.clip(gap / survived, 1e-300, 1e300)
        best = -np.log1p(ratio) / ratio - np.log1p(1 / ratio)
        interval = best + survived - np.log(-np.expm1(-gap))
    return np.maximum(np.where(rows.exact, exact, np.where(gap < np.inf, interval, survived)), 0)


@residuals.row_residuals.register
def row_residuals(estimate: CoarseEstimate, kind: str) -> Floats:
    rows, status = estimate.row_hazards(), estimate.design.status
    hazard = expected_events(estimate, rows)
    if kind == "cox-snell":
        return hazard
    if kind == "martingale":
        return status - hazard
    if kind == "deviance":
        frailty = np.exp(estimate.row_frailty())
        return np.sign(status - hazard) * np.sqrt(2 * _shortfall(rows, frailty))
    if np.any(status & ~rows.exact):
        raise OptionError(
            "Censored Z-residuals, and the test on them, need exact event times. "
            "Use z_residuals, which draws within each interval."
        )
    return -special.ndtri_exp(-hazard)


@residuals.column_residuals.register
def column_residuals(estimate: CoarseEstimate, kind: str) -> Floats:
    """(rows, columns). Both kinds allow for the baseline, and hold each frailty's posterior."""
    if "schoenfeld" in kind:
        raise OptionError(
            "Schoenfeld residuals belong to the partial likelihood, which this fit does not use. "
            "Use ph_test for proportional hazards."
        )
    likelihood, used = estimate.likelihood(), np.flatnonzero(~estimate.aliased)
    inverse = inverse_information(likelihood, likelihood.at(estimate.point), estimate.estimated)
    moved = likelihood.unsort(
        influence(likelihood, likelihood.by_row(estimate.point)[0], inverse[:, used])
    )
    result = np.full((estimate.design.n, likelihood.p), np.nan if kind == "dfbeta" else 0.0)
    if kind == "dfbeta":
        result[:, used] = moved / estimate.scale[used]
    else:
        scores = np.linalg.solve(inverse[np.ix_(used, used)], moved.T).T
        result[:, used] = scores * estimate.scale[used] / estimate.spans.weight[:, None]
    return result
