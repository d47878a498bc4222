"""Survival curves with pointwise bands."""

from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Floats
from .._options import check_cells
from ..design.newdata import NewRows
from ..errors import ReliabilityWarning, warn
from .allowance import moves
from .assumptions import design_effect, estimates_variance, uses_sandwich
from .curve_variance import CurveVariance
from .estimate import Estimate
from .inference import normal_quantile
from .prediction import checked_times, cumulative_hazard, log_cumulative_hazard

# The step in the log hazard by which an averaged curve is differentiated.
_STEP = 1e-3
# A design effect past this factor puts the baseline's error off by a tenth.
_UNEVEN_WEIGHTS = 1.2


def _cumhaz(estimate: Estimate, rows: NewRows, times: Floats) -> Floats:
    return cumulative_hazard(estimate, rows, times, estimate.design.ties).to_numpy()


def _log_hazard_variance(estimate: Estimate, rows: NewRows, times: Floats) -> Floats:
    variance, found = CurveVariance(estimate), np.zeros((len(rows.index), len(times)))
    strata = np.zeros(len(rows.index), np.intc) if rows.strata is None else rows.strata
    changing = [rows.columns[at] for drift in estimate.design.drifts for at in drift.span]
    usable = np.flatnonzero(rows.complete)
    keys = pd.DataFrame(np.column_stack([strata, *changing])[usable])
    for places in keys.groupby(list(keys.columns)).indices.values():
        chosen = usable[places]
        last = estimate.timeline.last_event(
            times, None if rows.strata is None else strata[chosen[:1]]
        )
        if (begun := last >= 0).any():
            found[np.ix_(chosen, begun)] = variance.of(rows, chosen, last[begun])
    return np.maximum(found, 0)


def _quantiles(estimate: Estimate, rows: NewRows, level: float) -> Floats:
    """An average over a group's levels is known as well as a mean of that many values."""
    design, df = estimate.design, np.full(len(rows.index), np.inf)
    codes: list[Any] = [known for known, _ in rows.levels] or [rows.cluster]
    for groups, known, estimated in zip(
        design.groupings, codes, estimates_variance(estimate), strict=True
    ):
        averaged = slice(None) if known is None else known < 0
        if estimated:
            df[averaged] = np.minimum(df[averaged], max(len(groups) - 1, 1))
    finite = special.stdtrit(np.where(np.isinf(df), 1, df), 0.5 + level / 2)
    return np.where(np.isinf(df), normal_quantile(level), finite)[:, None]


@singledispatch
def curve_bands(
    estimate: Estimate, rows: NewRows, times: Floats, level: float
) -> tuple[Floats, Floats, Floats]:
    """Survival and its bounds, each (rows, times)."""
    conditional = log_cumulative_hazard(estimate, rows, times, estimate.design.ties)
    hazard = estimate.averaged_cumhaz(rows, conditional)
    variance = _log_hazard_variance(estimate, rows, times)
    _warn_of_baseline(estimate)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if not estimate.design.groupings:
            # R's band: symmetric in log survival, and cut off at 1.
            margin = normal_quantile(level) * np.sqrt(variance)
            factors = 1 + margin, np.maximum(1 - margin, 0)
        else:
            # An effect's error multiplies the hazard, so this band is symmetric in its log.
            slope = np.log(estimate.averaged_cumhaz(rows, conditional + _STEP) / hazard) / _STEP
            shifts = moves(estimate, lambda fit: np.log(_cumhaz(fit, rows, times)))
            variance = np.nan_to_num(variance * slope**2 + np.sum(shifts**2, axis=0))
            margin = _quantiles(estimate, rows, level) * np.sqrt(variance)
            factors = np.exp(np.minimum(margin, 700)), np.exp(-margin)
        lower, upper = (np.exp(-np.minimum(hazard, 1e300) * factor) for factor in factors)
    return np.exp(-hazard), lower, upper


def _warn_of_baseline(estimate: Estimate) -> None:
    """As in R, only the coefficients' part of a band is robust."""
    design = estimate.design
    if not 1 / _UNEVEN_WEIGHTS < design_effect(estimate) < _UNEVEN_WEIGHTS:
        warn(
            "As in R, the bands take the weights for counts of people in the baseline hazard, so "
            "their width depends on the weights' scale. For sampling weights w, multiply them by "
            "sum(w) / sum(w ** 2), over the events, and refit.",
            ReliabilityWarning,
        )
    if (given := design.sandwich) is None or design.groupings or not uses_sandwich(estimate):
        return
    if np.bincount(given.codes[design.status]).max() > 1:
        warn(
            f"As in R, the bands allow for cluster({given.name}) in the coefficients but not in "
            f"the baseline hazard, so they can be too narrow. A fit with frailty({given.name}) in "
            "its place, and marginal=True, allows for both.",
            ReliabilityWarning,
        )


@singledispatch
def curve_times(estimate: Estimate, stratum: int | None) -> Floats:
    """Every time at which a row of the stratum ends."""
    stop, strata = estimate.timeline.stop, estimate.design.strata
    return np.unique(stop if stratum is None or strata is None else stop[strata.codes == stratum])


def survival_curves(estimate: Estimate, rows: NewRows, times: Any, level: float) -> pd.DataFrame:
    n = len(rows.index)
    if times is None:
        strata, inverse = np.unique(
            np.full(n, -1) if rows.strata is None else rows.strata, return_inverse=True
        )
        own = [curve_times(estimate, None if code < 0 else int(code)) for code in strata]
        at = np.unique(np.concatenate([np.empty(0), *own]))
        check_cells(max(n, 1), len(at), "times")
        shown = np.array([np.isin(at, some) for some in own], bool).reshape(len(own), len(at))[
            inverse
        ]
    else:
        at = checked_times(times)
        check_cells(max(n, 1), len(at), "times")
        shown = np.ones((n, len(at)), bool)
    row, time = shown.nonzero()
    bands = curve_bands(estimate, rows, at, level) if shown.any() else (shown * 1.0,) * 3
    columns = dict(zip(("survival", "lower", "upper"), (v[shown] for v in bands), strict=True))
    return pd.DataFrame({"row": rows.index.to_flat_index()[row], "time": at[time], **columns})
