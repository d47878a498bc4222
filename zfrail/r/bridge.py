"""Hand a design to R's coxph through rpy2."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from ..design.checked import Design
from . import session


@dataclass(frozen=True)
class RFit:
    coef: Floats
    se: Floats
    u: Floats
    theta: float
    loglik: float
    marginal: float  # NaN where R has none
    hazard: Floats  # Breslow's, at x = 0, laid out like CoxFit.baseline_cumhaz
    warnings: tuple[str, ...]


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
    session.require("survival", "Comparing with R", 'In R, run install.packages("survival").')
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
    parts = session.call("refit.R", values, frailty_arguments(design, theta), theta is not None)
    numbers: dict[str, Any] = {
        key: next(iter(parts[key]), np.nan) for key in ("theta", "loglik", "marginal")
    }
    return RFit(**parts | numbers)
