"""How a coefficient that drifts with time would move the log cumulative hazard."""

import numpy as np

from .._arrays import Floats
from ..errors import DataError
from .baseline import split_rows
from .estimate import CoarseEstimate
from .likelihood import LEFT, RIGHT, Likelihood


def drift_at_ends(estimate: CoarseEstimate, likelihood: Likelihood, transform: str) -> Floats:
    """(rows, ends), in the likelihood's order, for hazard ratios exp(gamma x g(t)).

    They move the log cumulative hazard by gamma x times the mean of g over the hazard so far.
    """
    spans, (grid, scale) = likelihood.spans, _time_scale(estimate, transform)
    times, exact = np.c_[spans.entry, spans.left, spans.last], spans.exact
    mean = np.zeros(times.shape)
    for code, rows in enumerate(split_rows(likelihood.strata, len(likelihood.baseline.bases))):
        own, at = np.unique(times[rows], return_inverse=True)
        strata = None if likelihood.strata is None else np.array([code])
        logs = estimate.hazard.finite_log(own[None], strata)[0]
        if np.isfinite(logs).any():
            total, g = np.exp(logs - logs.max()), np.interp(own, grid, scale)
            if exact.any():  # g runs on between the times; else it steps at the visits
                g = (g + np.append(g[0], g[:-1])) / 2
            running = np.cumsum(g * np.diff(total, prepend=0))
            mean[rows] = (running / np.maximum(total, 1e-300))[at.reshape(-1, 3)]
    slopes = likelihood.heights(estimate.point)[likelihood.points[exact, RIGHT]]
    mean[exact, RIGHT] = slopes * (np.interp(spans.left[exact], grid, scale) - mean[exact, LEFT])
    return np.where(likelihood.points >= 0, mean, 0)


def _time_scale(estimate: CoarseEstimate, transform: str) -> tuple[Floats, Floats]:
    """The rows' distinct last times, and the transform there, centred and of range 1.

    Events count at the right ends of their intervals.
    """
    spans = estimate.spans
    grid, at = np.unique(spans.last, return_inverse=True)
    leaving, events = np.bincount(at, spans.weight), np.bincount(at, spans.weight * spans.failed)
    if transform == "identity":
        scale = grid
    elif transform == "log":
        if events[grid <= 0].any():
            raise DataError('The "log" transform needs event times above zero. Use "km".')
        scale = np.log(np.maximum(grid, grid[grid > 0][0]))
    elif transform == "rank":
        scale = np.cumsum(leaving) - leaving / 2
    else:
        late = np.bincount(np.searchsorted(grid, spans.entry, "right"), spans.weight, len(grid))
        at_risk = np.maximum(np.cumsum(late - np.append(0, leaving[:-1])), leaving)
        scale = 1 - np.append(1, np.cumprod(1 - events / at_risk)[:-1])
    return grid, (scale - np.average(scale, weights=events)) / (np.ptp(scale) or 1)
