"""Hand a design to R's coxph."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from ..design.checked import Design
from ..effects.shrinkage import Shrinkage
from ..effects.spline import Spline
from ..errors import LimitError
from ..model.estimate import Estimate
from . import session

# Rows times values of tt() functions. R takes some hundred bytes for each.
MAX_PIECES = 30_000_000


@dataclass(frozen=True)
class RFit:
    coef: Floats
    se: Floats
    theta: float
    shrinkage: Floats  # the theta of each pspline() and ridge()
    loglik: float
    marginal: float  # NaN where R has none
    hazard: Floats  # Breslow's, at x = 0, laid out like CoxFit.baseline_cumhaz; empty with tt()
    warnings: tuple[str, ...]


def has_sandwich(fitted: Estimate) -> bool:
    """Whether the fit's errors are robust ones that R computes too."""
    design = fitted.design
    return fitted.reported.cov_type == "robust" and not (design.groupings or design.shrunk)


def design_values(design: Design) -> dict[str, Any]:
    """All but the terms."""
    session.require("survival", "Comparing with R", 'In R, run install.packages("survival").')
    return {
        "time": design.time,
        "status": design.status,
        "ties": design.ties,
        "start": design.start,
        "cluster": None if design.cluster is None else design.cluster.codes + 1,
        "stratum": None if design.strata is None else design.strata.codes + 1,
        "offset": design.offset,
        "weights": design.weights,
    }


def refit(fitted: Estimate, tight: bool) -> RFit:
    """R's fit, run to convergence at the estimate's thetas, or else with all of R's defaults."""
    design = fitted.design
    if design.n * sum(len(np.unique(drift.values)) for drift in design.drifts) > MAX_PIECES:
        raise LimitError(
            "For tt(), R needs a copy of each row for each value of the function, and that is past "
            f"the limit of {MAX_PIECES:,}. Compare a fit with steps=, or one to fewer rows."
        )
    terms: dict[range, dict[str, Any]] = {
        span: {"x": design.columns[span.start : span.stop]} for span in design.terms.values()
    }
    for term, strength in zip(design.shrunk, fitted.strengths, strict=True):
        terms[term.span] |= _penalty(term.held_at(strength) if tight else term, design)
    for drift in design.drifts:
        terms[drift.span]["drift"] = {"at": drift.times, "values": drift.values}
    values = design_values(design) | {"terms": list(terms.values())}
    if has_sandwich(fitted):
        values["sandwich"] = design.sandwich.codes if design.sandwich else np.arange(design.n)
    theta = (fitted.theta if design.frailty else 0.0) if tight else None
    parts = session.call("refit.R", values, _frailty(design, theta), tight)
    numbers: dict[str, Any] = {
        key: next(iter(parts[key]), np.nan) for key in ("theta", "loglik", "marginal")
    }
    return RFit(**parts | numbers)


def _penalty(term: Shrinkage, design: Design) -> dict[str, Any]:
    """The arguments of R's pspline() or ridge(). To pspline(), df = 0 means AIC."""
    rule: dict[str, Any] = {"df": term.df or 0.0, "caic": term.corrected_aic or None}
    if term.strength is not None:
        rule = {"theta": term.theta(term.strength)}
    if not isinstance(term, Spline):
        return {"ridge": rule, "scale": term.matrix.diagonal()}
    # degree + 1 basis functions cover each point. It only sets where R's search starts.
    degree = int(np.count_nonzero(design.columns[term.span], axis=0).max()) - 1
    return {"pspline": rule | {"degree": degree, "nterm": len(term.span) + 1 - degree}}


def _frailty(design: Design, theta: float | None) -> dict[str, Any] | None:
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
        "tdf": frailty.tail_df if frailty.family.has_tail_df else None,
    }
