"""A scikit-learn estimator. Needs the extra ``sklearn``."""

from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd

from ._arrays import Floats
from .api.entry import coxph_arrays
from .design.build import from_arrays
from .design.timeline import build_timeline
from .errors import DataError, OptionError, missing_extra
from .formula.tables import column, is_table, to_pandas
from .model.inference import concordance

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils.validation import check_is_fitted
except ImportError:
    raise missing_extra("zfrail.sklearn", "scikit-learn", "sklearn") from None

__all__ = ["FrailtyCox"]


class FrailtyCox(BaseEstimator):
    """A Cox model with a shared frailty, for scikit-survival's structured ``y``.

    Parameters
    ----------
    cluster : str or int, optional
        The name or position of the column of X that holds the cluster labels. It travels with the
        rows through pipelines and folds. Without it the model has no frailty.
    distribution, theta, df, sparse, ties
        See `zfrail.coxph_arrays`.

    Attributes
    ----------
    fit_ : CoxFit
    coef_ : numpy.ndarray
    theta_ : float
    """

    def __init__(
        self,
        *,
        cluster: str | int | None = None,
        distribution: str = "gamma",
        theta: float | None = None,
        df: float | None = None,
        sparse: bool | None = None,
        ties: str = "efron",
    ) -> None:
        self.cluster = cluster
        self.distribution = distribution
        self.theta = theta
        self.df = df
        self.sparse = sparse
        self.ties = ties

    def _split(self, X: Any) -> tuple[pd.DataFrame, pd.Series | None]:
        if not is_table(X) and np.ndim(X) != 2:
            raise DataError("X must be a table, or a dense matrix of rows by columns.")
        table = to_pandas(X) if is_table(X) else pd.DataFrame(X).add_prefix("x")
        if self.cluster is None:
            return table, None
        name, width = str(self.cluster), table.shape[1]
        if isinstance(self.cluster, Integral):
            if not -width <= int(self.cluster) < width:
                raise OptionError(f"cluster={self.cluster} is not among X's {width} columns.")
            name = table.columns[int(self.cluster)]
        labels = column(table, name)
        return table.drop(columns=name), labels

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. `y` has two fields: whether the row is an event, and its time."""
        covariates, cluster = self._split(X)
        options = {key: value for key, value in self.get_params().items() if key != "cluster"}
        self.fit_ = coxph_arrays(
            *_outcome(y), covariates, cluster, weights=sample_weight, **options
        )
        self.coef_, self.theta_ = self.fit_.coef.to_numpy(), self.fit_.theta
        self.n_features_in_ = np.shape(X)[1]
        return self

    def predict(self, X: Any) -> Floats:
        """The linear predictor: higher means an earlier event. An unseen cluster has u = 0."""
        check_is_fitted(self)
        covariates, cluster = self._split(X)
        return self.fit_.predict_linear_predictor(covariates, cluster=cluster).to_numpy()

    def predict_survival(self, X: Any, times: Any) -> Floats:
        """Survival probabilities, rows by times."""
        check_is_fitted(self)
        covariates, cluster = self._split(X)
        return self.fit_.predict_survival(covariates, times, cluster=cluster).to_numpy()

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Harrell's concordance of `predict` with `y`."""
        time, status = _outcome(y)
        arrays = {"time": time, "status": status, "weights": sample_weight}
        design = from_arrays(self.predict(X), arrays, None, "efron")
        return concordance(build_timeline(design), design.columns[0], design.weights)


def _outcome(y: Any) -> tuple[Floats, Any]:
    fields: tuple[str, ...] = getattr(getattr(y, "dtype", None), "names", None) or ()
    if len(fields) != 2 or y.dtype[0].kind != "b":
        raise DataError(
            "y must be a structured array of a boolean event and a time, as from "
            "sksurv.util.Surv.from_arrays."
        )
    return y[fields[1]], y[fields[0]]
