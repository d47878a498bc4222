"""The classical residuals, in the data's order."""

from functools import singledispatch

import numpy as np
from scipy import special

from .._arrays import Flags, Floats
from .engine import Engine
from .estimate import Estimate
from .scans import Scans

PER_ROW = ("martingale", "deviance", "cox-snell", "censored-z")
PER_COLUMN = ("schoenfeld", "scaled-schoenfeld", "score", "dfbeta")


def cumulative_hazard(estimate: Estimate, ties: str | None = None) -> Floats:
    """The hazard that each row accumulates over its own time at risk."""
    return hazard_at(estimate.engine(ties))


def hazard_at(engine: Engine) -> Floats:
    hazard = engine.per_unit_weight(np.asarray(engine.likelihood.expected))
    # An event's hazard is positive, even where it is too small for a double.
    return engine.unsort(np.maximum(hazard, 5e-324 * engine.dies))


def normal_scores(log_survival: Floats) -> Floats:
    return -special.ndtri_exp(log_survival)


def deviance(hazard: Floats, status: Flags) -> Floats:
    martingale = status - hazard
    return np.sign(martingale) * np.sqrt(
        np.maximum(-2 * (martingale + special.xlogy(status, hazard)), 0)
    )


@singledispatch
def row_residuals(estimate: Estimate, kind: str) -> Floats:
    status = estimate.design.status
    if kind in ("martingale", "deviance"):
        hazard = cumulative_hazard(estimate)
        return status - hazard if kind == "martingale" else deviance(hazard, status)
    hazard = cumulative_hazard(estimate, "breslow")
    return hazard if kind == "cox-snell" else normal_scores(-hazard)


@singledispatch
def column_residuals(estimate: Estimate, kind: str) -> Floats:
    """(rows, columns); for the Schoenfeld kinds, (events, columns)."""
    design, engine = estimate.design, estimate.engine()
    scans, result = Scans(engine), np.empty((engine.p, design.n))
    for at, (out, column) in enumerate(zip(result, engine.columns, strict=True)):
        values = scans.centred_events(column, engine.shape_of(at))
        if kind in ("score", "dfbeta"):
            values -= engine.per_unit_weight(scans.information(column, engine.shape_of(at)))
        out[:] = engine.unsort(engine.scale[at] * values)
    if kind == "score":
        return result.T
    if kind == "schoenfeld":
        return result.T[design.status]
    if kind == "dfbeta":
        scaled = (result if design.weights is None else result * design.weights).T @ estimate.cov
    else:
        scaled = estimate.beta + engine.event_weight.sum() * result.T[design.status] @ estimate.cov
    scaled[:, estimate.aliased] = np.nan
    return scaled
