"""Predict for new rows."""

from typing import Any

import numpy as np
import pandas as pd

from .._options import check_cells
from ..design.newdata import NewRows
from ..errors import OptionError
from ..formula.values import as_column, as_numbers
from .baseline import baseline_of
from .estimate import Estimate


def linear_predictor(estimate: Estimate, rows: NewRows) -> pd.Series:
    predictor = estimate.beta @ rows.columns + estimate.known_frailty(rows)
    predictor += 0 if rows.offset is None else rows.offset
    return pd.Series(np.where(rows.complete, predictor, np.nan), rows.index, name="lp")


def cumulative_hazard(estimate: Estimate, rows: NewRows, times: Any, method: str) -> pd.DataFrame:
    at = as_numbers(as_column(np.atleast_1d(times), "times"), "times")
    if not np.all(at >= 0):
        raise OptionError("times must not be negative or missing.")
    check_cells(len(rows.index), len(at), "times")
    baseline = baseline_of(estimate, method)
    ratio = baseline.log_ratio(rows.columns, rows.offset) + estimate.known_frailty(rows)
    if rows.strata is None:
        log_hazard = ratio[:, None] + baseline.log_at(at, None)
    else:
        strata, inverse = np.unique(rows.strata, return_inverse=True)
        log_hazard = ratio[:, None] + baseline.log_at(at, strata[:, None])[inverse]
    log_hazard[~rows.complete] = np.nan
    hazard = estimate.averaged_cumhaz(rows, log_hazard)
    return pd.DataFrame(hazard, rows.index, pd.Index(at, name="time"))
