"""Predict for new rows."""

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._options import check_cells
from ..design.newdata import NewRows
from ..errors import OptionError
from ..formula.values import as_column, as_numbers
from .baseline import baseline_of
from .estimate import Estimate


def require_one_predictor(estimate: Estimate) -> None:
    if drifts := estimate.design.drifts:
        raise OptionError(
            f"With {drifts[0].label} a row has no one linear predictor: it changes with time. "
            "To compare rows, use predict_cumhaz or predict_survival at a time of interest."
        )


def linear_predictor(estimate: Estimate, rows: NewRows) -> pd.Series:
    require_one_predictor(estimate)
    predictor = estimate.beta @ rows.columns + estimate.known_frailty(rows)
    predictor += 0 if rows.offset is None else rows.offset
    return pd.Series(np.where(rows.complete, predictor, np.nan), rows.index, name="lp")


def checked_times(times: Any) -> Floats:
    at = as_numbers(as_column(np.atleast_1d(times), "times"), "times")
    if not np.all(at >= 0):
        raise OptionError("times must not be negative or missing.")
    return at


def log_cumulative_hazard(estimate: Estimate, rows: NewRows, at: Floats, method: str) -> Floats:
    """(rows, times), with the effects of the levels that the fit knows and no others."""
    check_cells(len(rows.index), len(at), "times")
    log_hazard = baseline_of(estimate, method).log_curves(rows, at, estimate.known_frailty(rows))
    log_hazard[~rows.complete] = np.nan
    return log_hazard


def cumulative_hazard(estimate: Estimate, rows: NewRows, times: Any, method: str) -> pd.DataFrame:
    at = checked_times(times)
    hazard = estimate.averaged_cumhaz(rows, log_cumulative_hazard(estimate, rows, at, method))
    return pd.DataFrame(hazard, rows.index, pd.Index(at, name="time"))
