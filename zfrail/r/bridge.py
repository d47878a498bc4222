"""Hand a design to R's coxph through rpy2."""

from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from .._arrays import Floats
from ..design.checked import Design
from ..errors import MissingExtraError, ZfrailError, missing_extra


@dataclass(frozen=True)
class RFit:
    fit: Any  # R's own coxph object
    coef: Floats
    se: Floats
    u: Floats
    theta: float
    loglik: float
    marginal: float  # NaN where R has none
    hazard: Floats  # Breslow's, at x = 0, laid out like CoxFit.baseline_cumhaz
    warnings: tuple[str, ...]


@cache
def robjects() -> Any:
    try:
        import rpy2
    except ImportError:
        raise missing_extra("Comparing with R", "rpy2", "r") from None
    try:
        import rpy2.robjects

        rpy2.robjects.r("loadNamespace")("survival")
    except Exception as error:
        raise MissingExtraError(
            f"Comparing with R needs R and its package survival, which did not start: {error}"
        ) from None
    return rpy2.robjects


@cache
def _refit() -> Any:
    return robjects().r(resources.files(__package__).joinpath("refit.R").read_text())


def to_r(value: Any) -> Any:
    """Dictionaries and lists become lists, and (columns, rows) arrays become matrices."""
    r = robjects()
    if isinstance(value, dict):
        return r.ListVector({key: to_r(item) for key, item in value.items() if item is not None})
    if isinstance(value, list):
        return r.r["list"](*map(to_r, value))
    if not isinstance(value, np.ndarray):
        return r.NULL if value is None else value
    vector = r.FloatVector(r.rinterface.FloatSexpVector.from_object(np.array(value, float).ravel()))
    return r.r["matrix"](vector, ncol=len(value)) if value.ndim == 2 else vector


def frailty_arguments(design: Design, theta: float | None) -> dict[str, Any] | None:
    """For R's frailty(): the design's own options, or a fixed theta. None for a plain Cox model."""
    frailty = design.frailty
    theta = frailty.theta if frailty is not None and theta is None else theta
    if frailty is None or theta == 0:
        return None
    return {
        "distribution": frailty.distribution,
        "sparse": design.sparse,
        "theta": theta,
        "df": frailty.df if theta is None else None,
        "method": "aic" if theta is None and frailty.rule == "aic" else None,
        "tdf": frailty.tail_df if frailty.distribution == "t" else None,
    }


def refit(design: Design, theta: float | None = None) -> RFit:
    """R's fit, run to convergence at the given theta, or else with all of R's defaults."""
    r = robjects()
    values = {
        "time": design.time,
        "status": design.status,
        "terms": [design.columns[span.start : span.stop] for span in design.terms.values()],
        "ties": design.ties,
        "start": design.start,
        "cluster": None if design.cluster is None else design.cluster.codes + 1,
        "stratum": None if design.strata is None else design.strata.codes + 1,
        "offset": design.offset,
        "weights": design.weights,
    }
    # The user's own conversion rules must not touch what is sent or received.
    with r.default_converter.context():
        try:
            found = _refit()(
                to_r(values), to_r(frailty_arguments(design, theta)), theta is not None
            )
        except r.rinterface.embedded.RRuntimeError as error:
            raise ZfrailError(f"R could not fit this model: {str(error).strip()}") from None
        parts = dict(zip(found.names, found, strict=True))
    vectors: dict[str, Any] = {
        key: np.array(parts[key], float) for key in ("coef", "se", "u", "hazard")
    }
    numbers: dict[str, Any] = {
        key: next(iter(parts[key]), np.nan) for key in ("theta", "loglik", "marginal")
    }
    return RFit(fit=parts["fit"], warnings=tuple(parts["warnings"]), **vectors, **numbers)
