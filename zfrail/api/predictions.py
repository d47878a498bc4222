"""A fit's hazard, and its predictions for new rows."""

from typing import Any

import numpy as np
import pandas as pd

from .._options import choice, flag, probability
from ..design.newdata import NewRows, read_new_rows
from ..design.response import TIES
from ..errors import DataWarning, warn
from ..model import curves, prediction
from ..model.baseline import baseline_of
from ..model.estimate import Estimate


class Predictions:
    _estimate: Estimate

    def baseline_cumhaz(self, method: str = "breslow") -> pd.Series:
        """The cumulative hazard at x = 0, u = 0 and offset 0, at every observed time.

        Parameters
        ----------
        method : {"breslow", "efron"}
            How tied events add to the hazard.
        """
        hazard = baseline_of(self._estimate, choice("method", method, TIES)).at_zero()
        # After an interval that nobody survives, a fit to coarse times has an infinite hazard.
        judged = hazard if self._estimate.design.coarse is None else hazard[hazard < np.inf]
        if not 1e-300 < judged.max() < np.inf:
            warn(
                "x = 0 is so far from the data that the hazard there does not fit a double. "
                "Centre the covariates, or use predict_cumhaz.",
                DataWarning,
            )
        return hazard

    def _new_rows(self, newdata: Any, marginal: bool, **arrays: Any) -> NewRows:
        clustered = not flag("marginal", marginal)
        return read_new_rows(self._estimate.design, newdata, arrays, clustered)

    def predict_survival(
        self,
        newdata: Any,
        times: Any,
        *,
        marginal: bool = False,
        method: str = "breslow",
        cluster: Any = None,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """Survival from time zero: one row per subject, one column per time.

        Parameters
        ----------
        newdata : table
            The formula's variables. For a fit from arrays, a matrix like X.
        times : array_like
            The curve stays level after the last event time.
        marginal : bool
            Average over the frailty distribution, instead of using each row's fitted frailty.
            A cluster that the fit never saw is always averaged, with a warning.
        method : {"breslow", "efron"}
            See `baseline_cumhaz`.
        cluster, strata, offset : array_like, optional
            For a fit from arrays only.
        """
        hazard = self.predict_cumhaz(
            newdata, times, marginal=marginal, method=method, cluster=cluster, strata=strata,
            offset=offset,
        )  # fmt: skip
        return pd.DataFrame(np.exp(-hazard.to_numpy()), hazard.index, hazard.columns)

    def survival_curves(
        self,
        newdata: Any,
        *,
        times: Any = None,
        level: float = 0.95,
        marginal: bool = False,
        cluster: Any = None,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """Survival curves with pointwise bands; for a plain Cox fit, those of R's ``survfit``.

        Parameters
        ----------
        newdata, marginal, cluster, strata, offset
            See `predict_survival`. Tied events add to the hazard by the fit's own method.
        times : array_like, optional
            By default, every time at which a row of the same stratum ends.
        level : float

        Returns
        -------
        pandas.DataFrame
            `row` (the label in newdata), `time`, `survival`, `lower` and `upper`.
        """
        level = probability("level", level)
        rows = self._new_rows(newdata, marginal, cluster=cluster, strata=strata, offset=offset)
        return curves.survival_curves(self._estimate, rows, times, level)

    def predict_cumhaz(
        self,
        newdata: Any,
        times: Any,
        *,
        marginal: bool = False,
        method: str = "breslow",
        cluster: Any = None,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """Minus the log of `predict_survival`, with the same arguments."""
        rows = self._new_rows(newdata, marginal, cluster=cluster, strata=strata, offset=offset)
        method = choice("method", method, TIES)
        return prediction.cumulative_hazard(self._estimate, rows, times, method)

    def predict_linear_predictor(
        self,
        newdata: Any,
        *,
        marginal: bool = False,
        cluster: Any = None,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.Series:
        """x beta + u + offset for new rows; u is 0 if `marginal`. See `predict_survival`."""
        rows = self._new_rows(newdata, marginal, cluster=cluster, strata=strata, offset=offset)
        return prediction.linear_predictor(self._estimate, rows)
