"""A scikit-learn estimator. Needs the extra ``sklearn``."""

from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd

from ._arrays import Floats
from .api.entry import coxph, coxph_arrays
from .api.result import CoxFit
from .design.build import from_arrays
from .design.timeline import build_timeline
from .errors import DataError, DataWarning, OptionError, missing_extra, warn
from .formula.syntax import Call, Name, names_in, parse_expression
from .formula.tables import column, is_table, to_pandas
from .formula.terms import expand_terms
from .formula.values import as_column, as_numbers
from .model.inference import concordance

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils.validation import check_is_fitted
except ImportError:
    raise missing_extra("zfrail.sklearn", "scikit-learn", "sklearn") from None

__all__ = ["FrailtyCox"]


class FrailtyCox(BaseEstimator):
    """A Cox model with a frailty or multilevel terms, for scikit-survival's structured ``y``.

    The labels of clusters and groups are columns of X, so they travel with the rows through
    pipelines and folds. Every other column is a covariate. An array's columns are called x0, x1
    and so on. A table's columns are matched by name, and an array's by position.

    Parameters
    ----------
    cluster : str or int, optional
        The name or position of the column that holds the labels of a shared frailty.
    random : str, optional
        Multilevel terms instead, as in a formula: ``"(1 | hospital/ward) + (0 + dose | surgeon)"``.
    distribution, df, sparse
        For a shared frailty; see `zfrail.coxph_arrays`.
    theta, kinship, ties, cov_type
        See `zfrail.coxph`.

    Attributes
    ----------
    fit_ : CoxFit
        With ``variance_components``, standard errors and all else.
    coef_ : numpy.ndarray
        One for each column of X, and 0 for a column of labels.
    theta_ : float
        The frailty variance. NaN with `random`.
    n_features_in_ : int
    feature_names_in_ : numpy.ndarray
        Only if X's columns were named by text.
    """

    def __init__(
        self,
        *,
        cluster: str | int | None = None,
        random: str | None = None,
        distribution: str = "gamma",
        theta: float | dict[str, Any] | None = None,
        df: float | None = None,
        sparse: bool | None = None,
        kinship: dict[str, Any] | None = None,
        ties: str = "efron",
        cov_type: str | None = None,
    ) -> None:
        self.cluster = cluster
        self.random = random
        self.distribution = distribution
        self.theta = theta
        self.df = df
        self.sparse = sparse
        self.kinship = kinship
        self.ties = ties
        self.cov_type = cov_type

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. `y` has two fields: whether the row is an event, and its time."""
        table, outcome = _as_table(X), _outcome(y)
        if self.random is None:
            labels = self._cluster_column(table)
            self.fit_ = self._fit_frailty(table, labels, outcome, sample_weight)
        else:
            bars = self._bars()
            labels = list(dict.fromkeys(n for bar in bars for n in names_in(bar.arguments[-1])))
            self.fit_ = self._fit_multilevel(table, labels, bars, outcome, sample_weight)
        self._columns, self._labels = list(table.columns), labels
        self.coef_ = np.zeros(table.shape[1])
        self.coef_[~table.columns.isin(labels)] = self.fit_.coef
        self.theta_ = self.fit_.theta if self.random is None else np.nan
        self.n_features_in_ = table.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        if _has_names(X):
            self.feature_names_in_ = np.array(self._columns, object)
        return self

    def _options(self, *names: str) -> dict[str, Any]:
        given = {name: getattr(self, name) for name in ("theta", "ties", "cov_type", *names)}
        return {name: value for name, value in given.items() if value is not None}

    def _cluster_column(self, table: pd.DataFrame) -> list[str]:
        if self.kinship is not None or isinstance(self.cluster, list | tuple):
            raise OptionError(
                'Several groups, or a kinship matrix, need random=, as in random="(1 | a/b)" for '
                'b nested in a, or random="(1 | a) + (1 | b)" for crossed groups.'
            )
        if not isinstance(self.cluster, Integral):
            return [] if self.cluster is None else [str(self.cluster)]
        if not -(width := table.shape[1]) <= int(self.cluster) < width:
            raise OptionError(f"cluster={self.cluster} is not among X's {width} columns.")
        return [table.columns[int(self.cluster)]]

    def _fit_frailty(
        self, table: pd.DataFrame, labels: list[str], outcome: tuple[Any, Any], weights: Any
    ) -> CoxFit:
        options = self._options("distribution", "df", "sparse")
        return coxph_arrays(*outcome, *_split(table, labels), weights=weights, **options)

    def _bars(self) -> list[Call]:
        unset = self.cluster is None and self.df is None and self.sparse is None
        if not unset or self.distribution not in ("gamma", "gaussian"):
            raise OptionError(
                "cluster, distribution, df and sparse describe a shared frailty, and do not go "
                "with random, whose effects are gaussian."
            )
        text = self.random
        terms = expand_terms(parse_expression(text), []) if isinstance(text, str) else []
        bars = [v for v, *rest in terms if isinstance(v, Call) and "|" in v.function and not rest]
        if not bars or len(bars) < len(terms):
            raise OptionError(f'random takes only terms like "(1 | a/b)", not {text!r}.')
        return bars

    def _fit_multilevel(
        self,
        table: pd.DataFrame,
        labels: list[str],
        bars: list[Call],
        outcome: tuple[Any, Any],
        weights: Any,
    ) -> CoxFit:
        if any("`" in name or name in ("", ".") for name in table.columns):
            raise DataError('With random, no column of X may be called "" or ".", or hold a `.')
        if len(outcome[0]) != len(table):
            raise DataError(f"y has {len(outcome[0]):,} values for {len(table):,} rows of X.")
        response = [_unused(name, table.columns) for name in ("time", "status")]
        data = _numeric(table, labels)
        data[response[0]], data[response[1]] = outcome
        terms = [str(Name(name)) for name in table.columns if name not in labels]
        formula = f"Surv({', '.join(response)}) ~ " + " + ".join(terms + [f"({b})" for b in bars])
        return coxph(formula, data, weights=weights, **self._options("kinship"))

    def _as_fitted(self, X: Any) -> pd.DataFrame:
        """X under the names and in the order that `fit` saw."""
        table, fitted_with_names = _as_table(X), hasattr(self, "feature_names_in_")
        absent = [name for name in self._columns if name not in table.columns]
        if is_table(X) and fitted_with_names == _has_names(X) and not absent:
            return table[self._columns] if list(table.columns) != self._columns else table
        if fitted_with_names and _has_names(X):
            raise DataError(
                "The feature names should match those that were passed during fit, but X lacks "
                f"{', '.join(absent)}."
            )
        if table.shape[1] != self.n_features_in_:
            raise DataError(
                f"X has {table.shape[1]} features, but FrailtyCox is expecting "
                f"{self.n_features_in_} features as input."
            )
        if fitted_with_names != _has_names(X):  # in scikit-learn's words, which users filter by
            warn(
                "X does not have valid feature names, but FrailtyCox was fitted with feature names."
                if fitted_with_names
                else "X has feature names, but FrailtyCox was fitted without feature names.",
                DataWarning,
            )
        return table.set_axis(self._columns, axis=1)

    def _new_rows(self, X: Any) -> dict[str, Any]:
        check_is_fitted(self)
        table = self._as_fitted(X)
        if self.fit_.formula is not None:
            return {"newdata": _numeric(table, self._labels)}
        return dict(zip(("newdata", "cluster"), _split(table, self._labels), strict=True))

    def predict(self, X: Any) -> Floats:
        """The linear predictor: higher means an earlier event. An unseen level has no effect."""
        rows = self._new_rows(X)
        return self.fit_.predict_linear_predictor(**rows).to_numpy()

    def predict_survival(self, X: Any, times: Any) -> Floats:
        """Survival probabilities, rows by times. Unseen levels are averaged over."""
        rows = self._new_rows(X)
        return self.fit_.predict_survival(times=times, **rows).to_numpy()

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Harrell's concordance of `predict` with `y`."""
        time, status = _outcome(y)
        arrays = {"time": time, "status": status, "weights": sample_weight}
        design = from_arrays(self.predict(X), arrays, None, "efron")
        return concordance(build_timeline(design), design.columns[0], design.weights)


def _has_names(X: Any) -> bool:
    if isinstance(X, pd.DataFrame):
        return all(isinstance(name, str) for name in X.columns)
    return is_table(X)


def _as_table(X: Any) -> pd.DataFrame:
    if not is_table(X) and np.ndim(X) != 2:
        raise DataError("X must be a table, or a dense matrix of rows by columns.")
    return to_pandas(X) if is_table(X) else pd.DataFrame(X).add_prefix("x")


def _split(table: pd.DataFrame, labels: list[str]) -> tuple[pd.DataFrame, pd.Series | None]:
    cluster = column(table, labels[0]) if labels else None
    return table.drop(columns=labels), cluster


def _numeric(table: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    """With covariates as numbers, so that each gets one coefficient and none becomes a factor."""
    columns: dict[str, Any] = {name: column(table, name).array for name in labels}
    for name in table.columns.drop(labels):
        columns[name] = as_numbers(as_column(column(table, name), name), name)
    return pd.DataFrame(columns, table.index)


def _unused(name: str, taken: pd.Index) -> str:
    return _unused(f"{name}_", taken) if name in taken else name


def _outcome(y: Any) -> tuple[Floats, Any]:
    fields: tuple[str, ...] = getattr(getattr(y, "dtype", None), "names", None) or ()
    if len(fields) != 2 or y.dtype[0].kind != "b":
        raise DataError(
            "y must be a structured array of a boolean event and a time, as from "
            "sksurv.util.Surv.from_arrays."
        )
    return y[fields[1]], y[fields[0]]
