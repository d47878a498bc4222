"""The two ways to fit a model."""

from typing import Any

from ..design.build import from_arrays, from_formula
from ..design.checked import Design
from ..design.frailty import frailty_options
from ..errors import OptionError, warn
from ..model.estimate import estimate
from .result import CoxFit


def coxph(formula: str, data: Any, *, ties: str = "efron", weights: Any = None) -> CoxFit:
    """Fit a Cox model, with a shared frailty if the formula has one.

    Parameters
    ----------
    formula : str
        As in R, for example ``"Surv(time, status) ~ age + strata(sex) + frailty(centre)"``.
        ``frailty`` takes ``distribution`` ("gamma", "gaussian" or "t"), ``theta``, ``df`` and
        ``sparse``.
    data : pandas, Polars or Arrow table
        Rows with a missing value in a variable of the model are dropped, with a warning.
    ties : {"efron", "breslow"}
    weights : str or array_like, optional
        Case weights: a column's name or one value per row. A weight of 2 counts a row twice.

    Returns
    -------
    CoxFit
    """
    return _fit(from_formula(formula, data, ties, weights))


def coxph_arrays(
    time: Any,
    status: Any,
    X: Any,
    cluster: Any = None,
    *,
    start: Any = None,
    strata: Any = None,
    offset: Any = None,
    weights: Any = None,
    ties: str = "efron",
    distribution: str = "gamma",
    theta: float | None = None,
    df: float | None = None,
    sparse: bool | None = None,
) -> CoxFit:
    """Fit the same models as `coxph` from arrays, without the cost of a formula.

    Parameters
    ----------
    time, status : array_like
        The end of follow-up, and 1 or True where that is an event.
    X : array_like or table
        Rows by covariates, or None. Unnamed columns are called x0, x1 and so on.
    cluster : array_like, optional
        Cluster labels. Without them the model has no frailty.
    start : array_like, optional
        Entry times; a row is at risk in (start, time].
    strata, offset, weights : array_like, optional
    ties : {"efron", "breslow"}
    distribution : {"gamma", "gaussian", "t"}
    theta, df : float, optional
        Fix the frailty variance, or the frailty's degrees of freedom.
    sparse : bool, optional
        R's convention for standard errors and df. The default is True above five clusters.

    Returns
    -------
    CoxFit
    """
    frailty = frailty_options(distribution, theta, df, sparse)
    if cluster is None and (frailty != frailty_options()):
        raise OptionError(
            "distribution, theta, df and sparse describe a frailty: pass cluster too."
        )
    arrays = {
        "time": time, "status": status, "start": start, "cluster": cluster, "strata": strata,
        "offset": offset, "weights": weights,
    }  # fmt: skip
    return _fit(from_arrays(X, arrays, None if cluster is None else frailty, ties))


def _fit(design: Design) -> CoxFit:
    fitted = estimate(design)
    for message, category in fitted.cautions:
        warn(message, category)
    return CoxFit(fitted)
