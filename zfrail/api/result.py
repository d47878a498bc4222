"""The result of a fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._options import probability
from .._text import Printable
from ..coarse.estimate import CoarseEstimate
from ..model import inference
from ..model.drifting.concordance import drifting_concordance
from ..model.estimate import Estimate
from ..model.prediction import require_one_predictor
from ..model.summary import Summary
from .checks import Checks
from .predictions import Predictions
from .variances import Variances


@dataclass(frozen=True, repr=False, eq=False)
class CoxFit(Variances, Predictions, Checks, Printable):
    """A fitted Cox model, made by `coxph` or `coxph_arrays`.

    Per-row output covers the rows used, in the data's order and under the data's index.
    """

    _estimate: Estimate

    @property
    def formula(self) -> str | None:
        """The formula, or None for a fit from arrays."""
        source = self._estimate.design.source
        return None if source is None else source.formula.text

    @property
    def coef(self) -> pd.Series:
        """The coefficients; NaN for a constant or collinear column."""
        return self._estimate.by_column(self._estimate.beta, "coef")

    @property
    def se(self) -> pd.Series:
        """The standard errors, of the kind that `cov_type` names."""
        return self._estimate.by_column(np.sqrt(self._estimate.reported.cov.diagonal()), "se")

    @property
    def cov(self) -> pd.DataFrame:
        """The coefficients' covariance matrix."""
        aliased, names = self._estimate.aliased, pd.Index(self._estimate.design.names)
        values = np.where(aliased | aliased[:, None], np.nan, self._estimate.reported.cov)
        return pd.DataFrame(values, names, names)

    @property
    def cov_type(self) -> str:
        """The kind of standard error: "model", "robust" or "adjusted", as in `coxph`."""
        return self._estimate.reported.cov_type

    @property
    def loglik(self) -> float:
        """The partial log-likelihood without the penalty; for coarse times, `marginal_loglik`."""
        return self._estimate.loglik

    @property
    def marginal_loglik(self) -> float:
        """R's I-likelihood for gamma; Laplace's for gaussian effects; by quadrature for t."""
        return self._estimate.marginal_loglik

    @property
    def df(self) -> float:
        """The total effective degrees of freedom."""
        return self._estimate.df

    @property
    def aic(self) -> float:
        """-2 `loglik` + 2 `df`, as R's ``AIC``."""
        return 2 * (self.df - self.loglik)

    @property
    def converged(self) -> bool:
        """Whether the variances and coefficients reached an optimum.

        The coefficient of a factor's level without events is infinite, and is left out of this.
        """
        return self._estimate.converged

    @property
    def n(self) -> int:
        """The number of rows used."""
        return self._estimate.design.n

    @property
    def n_events(self) -> int:
        """The number of rows that end in an event, whatever their weights."""
        return int(self._estimate.design.status.sum())

    @property
    def n_dropped(self) -> int:
        """The number of rows left out for a missing value or a zero weight."""
        return len(self._estimate.design.given_index) - self.n

    @property
    def linear_predictor(self) -> pd.Series:
        """x beta + u + offset, not centred. With tt() there is none."""
        require_one_predictor(self._estimate)
        return pd.Series(self._estimate.linear_predictor(), self._estimate.design.index, name="lp")

    @property
    def concordance(self) -> float:
        """Harrell's C within strata. As in R it uses the fitted frailties, so it flatters."""
        fitted = self._estimate
        if isinstance(fitted, CoarseEstimate):
            return fitted.concordance()
        if fitted.design.drifts:
            return drifting_concordance(fitted)
        return inference.concordance(
            fitted.timeline, fitted.linear_predictor(), fitted.design.weights
        )

    def summary(self, *, level: float = 0.95) -> Summary:
        """The regression table, with intervals at the given level."""
        return Summary(self._estimate, probability("level", level))

    def __str__(self) -> str:
        return str(self.summary())
