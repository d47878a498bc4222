"""Coarsely recorded times: how much they distort a fit, and how to undo them by imputation."""

from dataclasses import replace
from functools import singledispatch

import numpy as np

from .._arrays import Floats, Ints
from ..model.baseline import Baseline
from ..model.estimate import Estimate
from ..model.posterior import posterior_of
from ..model.solving import estimate
from .refits import has_costly_variances
from .weights import counts

SWEEPS = 6
# Imputing does no harm to a test's level, so it starts well before the ties do any.
NEGLIGIBLE_DISTORTION = 0.02
# A row with a count is split into its people, or into larger pieces past this many in all.
_MOST_PIECES = 200_000


def tied_hazards(fitted: Estimate) -> tuple[Floats, Floats]:
    """For each event, the hazard that the events tied with it add to its own; and its weight."""
    timeline = fitted.timeline
    if timeline.events.max() == 1:
        return np.zeros(0), np.zeros(0)
    engine = fitted.engine("efron")
    risk, at = np.asarray(engine.likelihood.risk), timeline.slot[engine.dies] >> 1
    counted = counts(fitted.design) is not None
    tied = engine.event_weight if counted else timeline.events
    jumps = engine.sets.sums(risk, True)[:, 1] * (1 - 1 / tied)
    hazards = engine.per_unit_weight(risk)[engine.dies] * jumps[at]
    weights = engine.weight[engine.dies] if len(engine.weight) else np.ones(len(at))
    return hazards, weights if counted else weights / engine.unit


def score_distortion(hazards: Floats, weights: Floats, ties: str) -> float:
    """The sum of squared errors that ties put into the martingale residuals.

    Efron's method charges a tied event half of its interval's hazard a, and Breslow's all of it.
    Given that it fell in the interval, it accrued 1 - a / (e^a - 1) on average.
    """
    a = np.clip(hazards, 1e-4, 50)
    excess = a * (0.5 if ties == "efron" else 1) - 1 + a / np.expm1(a)
    return float(weights @ excess**2)


@singledispatch
def needs_imputing(fitted: Estimate) -> bool:
    return score_distortion(*tied_hazards(fitted), fitted.design.ties) > NEGLIGIBLE_DISTORTION


def _split(fitted: Estimate) -> tuple[Estimate, Ints]:
    """People who share a row do not share a time within its interval, so each gets a row."""
    design, people = fitted.design, counts(fitted.design)
    if people is None:
        return fitted, np.arange(design.n)
    pieces = np.ceil(people / max(people.sum() / _MOST_PIECES, 1)).astype(np.intp)
    origin: np.ndarray = np.repeat(np.arange(design.n), pieces)
    # Whole numbers that add up to the count, so that the weights stay counts.
    turn = np.arange(len(origin)) - (np.cumsum(pieces) - pieces)[origin]
    weights = (people // pieces)[origin] + (turn < (people % pieces)[origin])
    split = replace(design.subset(origin), weights=weights if weights.max() > 1 else None)
    return estimate(fitted.cheap(split), fitted.hint), origin


def with_imputed_times(fitted: Estimate, rng: np.random.Generator) -> tuple[Estimate, Ints]:
    """A refit in which each row ends somewhere between the previous recorded time and its own.

    Each sweep draws the frailties, then the places, from the last refit (stochastic EM). Only the
    order of the times matters to a Cox model, so they are replaced by their ranks.
    Also returns the fit's row for each of the refit's.
    """
    fitted, origin = _split(fitted)
    design, timeline = fitted.design, fitted.timeline
    recorded = [timeline.stop] if timeline.start is None else [timeline.stop, timeline.start]
    grid, steps = np.unique(np.concatenate(recorded), return_inverse=True)
    step = steps[: design.n]
    edges = np.cumsum(np.bincount(step, minlength=len(grid))).astype(float)
    start = None if timeline.start is None else edges[steps[design.n :]]
    # Rows still censored at the last time saw the study out.
    complete = ~design.status & (step == step.max())
    order = _order_by_content(fitted)
    strata = None if design.strata is None else design.strata.codes
    bounds = np.append(-1.0, grid)[step], grid[step]
    current, drifts = fitted, tuple(drift.retimed(grid, edges) for drift in design.drifts)
    variances = fitted.held if has_costly_variances(design) else fitted.cheap
    for _ in range(SWEEPS):
        baseline = Baseline(current, "efron")
        effects = posterior_of(current).draw_in_order(order, rng) if current.has_effects else 0
        ends = np.column_stack([current.timeline.last_event(bound, strata) for bound in bounds])
        logs = baseline.log_cumhaz(design.columns, design.offset, ends).T + effects
        before, after = np.exp(np.minimum(logs, 300))
        rate, drawn = np.maximum(after - before, 1e-12), np.empty(design.n)
        drawn[order] = rng.random(design.n)
        if design.weights is not None:
            drawn = _evened_out(drawn, origin)
        place = np.where(complete, 2, -np.log1p(drawn * np.expm1(-rate)) / rate)
        time = np.empty(design.n)
        time[np.lexsort((place, step))] = np.arange(1, design.n + 1)
        imputed = variances(replace(design, time=time, start=start, drifts=drifts))
        current = estimate(imputed, current.hint)
        bounds = np.append(0.0, edges)[step], edges[step]
    return current, origin


def _evened_out(drawn: Floats, origin: Ints) -> Floats:
    """A row's pieces take one stretch of (0, 1) each: a piece of many people has less noise."""
    first = np.searchsorted(origin, origin)
    return (np.arange(len(origin)) - first + drawn) / np.bincount(origin)[origin]


def _order_by_content(fitted: Estimate) -> Ints:
    """An order that depends neither on the order of the rows nor on the clusters' labels."""
    predictor = fitted.linear_predictor()
    rounded = np.round(predictor - predictor.mean(), 6)
    return np.lexsort((rounded, fitted.design.status, fitted.timeline.stop))
