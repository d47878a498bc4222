"""The two ways to fit a model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .. import coarse
from ..design.build import from_arrays, from_formula
from ..design.checked import Design
from ..design.rows import Options
from ..design.tied import heavy_ties_note
from ..diagnostics import coarse_residuals, coarse_scores  # noqa: F401 (they register the checks)
from ..effects.frailty import frailty_options
from ..errors import OptionError, warn
from ..model.estimate import Estimate
from ..model.solving import estimate
from ..model.standard_errors import with_standard_errors
from .result import CoxFit

# R's arguments, and how each is spelt here.
_R_ARGUMENTS = {
    "robust": 'cov_type="robust" or cov_type="model"',
    "cluster": "+ cluster(id) in the formula",
    "id": "+ cluster(id) in the formula",
    "subset": 'the rows themselves, as in data.query("age < 60")',
    "method": 'ties="efron" or ties="breslow"',
    "tt": "the function inside the formula, as in tt(x, log(t))",
    "varlist": 'kinship={"id": K}',
    "vfixed": 'theta={"group": 0.5}',
}


def coxph(
    formula: str,
    data: Any,
    *,
    ties: str = "efron",
    weights: Any = None,
    cov_type: str | None = None,
    baseline: str | None = None,
    theta: Mapping[str, Any] | None = None,
    kinship: Mapping[str, Any] | None = None,
    **r_arguments: Any,
) -> CoxFit:
    """Fit a Cox model, with the frailty or the multilevel terms that the formula has.

    Parameters
    ----------
    formula : str
        As in R, for example ``"Surv(time, status) ~ age + strata(sex) + frailty(centre)"``.
        ``frailty`` takes ``distribution`` ("gamma", "gaussian" or "t"), ``theta``, ``df`` and
        ``sparse``. Multilevel terms are written ``(1 | hospital/ward)`` or ``(1 + x | centre)``.
        The response may also be ``Surv(left, right, type="interval2")`` or
        ``Surv(time, status, type="left")``.
    data : pandas, Polars or Arrow table
        Rows with a missing value in a variable of the model are dropped, with a warning.
    ties : {"efron", "breslow", "grouped"}
        "grouped" is for times recorded at visits: an event fell somewhere in its interval.
    weights : str or array_like, optional
        Case weights: a column's name or one value per row. A weight of 2 counts a row twice.
    cov_type : {"model", "robust", "adjusted"}, optional
        The kind of standard error. The default is "robust" with ``cluster(id)`` or with weights
        that are not whole numbers, and else "model". "adjusted" is for few or small clusters.
    baseline : {"weibull", "spline"}, optional
        Fit a smooth baseline hazard, by the marginal likelihood. "spline" is the default for
        interval-censored and left-censored times.
    theta : dict, optional
        Fixes the variance of some multilevel groups, or the covariance matrix of one with slopes.
    kinship : dict, optional
        For a group, the matrix K that makes its intercepts' covariance variance * K: a square
        DataFrame labelled on both axes, or a table of id, id and value.

    Returns
    -------
    CoxFit
    """
    for name in r_arguments:
        if name not in _R_ARGUMENTS:
            raise TypeError(f"coxph() got an unexpected keyword argument {name!r}")
        raise OptionError(f"{name}= is R's spelling. In zfrail, give {_R_ARGUMENTS[name]}.")
    options = Options(ties, baseline, cov_type, theta, kinship)
    return _fit(from_formula(formula, data, weights, options))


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
    cov_type: str | None = None,
    baseline: str | None = None,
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
    ties : {"efron", "breslow", "grouped"}
    distribution : {"gamma", "gaussian", "t"}
    theta, df : float, optional
        Fix the frailty variance, or the frailty's degrees of freedom.
    sparse : bool, optional
        R's convention for standard errors and df. The default is True above five clusters.
    cov_type, baseline : str, optional
        See `coxph`.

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
    return _fit(
        from_arrays(X, arrays, None if cluster is None else frailty, ties, baseline, cov_type)
    )


def _fit(design: Design) -> CoxFit:
    fitted: Estimate
    if design.coarse is None:
        fitted = with_standard_errors(estimate(design))
        if note := heavy_ties_note(design, fitted.timeline):
            fitted = replace(fitted, notes=fitted.notes + note)
    else:
        fitted = coarse.fit(design)
    for message, category in fitted.cautions:
        warn(message, category)
    return CoxFit(fitted)
