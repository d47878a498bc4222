"""Coarsely recorded times: how much they distort a fit, and how to undo them by imputation."""

from dataclasses import replace

import numpy as np

from .._arrays import Floats, Ints
from ..model.baseline import Baseline
from ..model.estimate import Estimate
from ..model.posterior import posterior_of
from ..model.solving import estimate

SWEEPS = 6
# Imputing does no harm to a test's level, so it starts well before the ties do any.
NEGLIGIBLE_DISTORTION = 0.02


def tied_hazards(fitted: Estimate) -> tuple[Floats, Floats]:
    """For each event, the hazard that the events tied with it add to its own; and its weight."""
    timeline = fitted.timeline
    if timeline.events.max() == 1:
        return np.zeros(0), np.zeros(0)
    engine = fitted.engine("efron")
    risk, at = np.asarray(engine.likelihood.risk), timeline.slot[engine.dies] >> 1
    jumps = engine.sets.sums(risk, True)[:, 1] * (1 - 1 / timeline.events)
    hazards = engine.per_unit_weight(risk)[engine.dies] * jumps[at]
    weights = engine.weight[engine.dies] / engine.unit if len(engine.weight) else np.ones(len(at))
    return hazards, weights


def score_distortion(hazards: Floats, weights: Floats, ties: str) -> float:
    """The sum of squared errors that ties put into the martingale residuals.

    Efron's method charges a tied event half of its interval's hazard a, and Breslow's all of it.
    Given that it fell in the interval, it accrued 1 - a / (e^a - 1) on average.
    """
    a = np.clip(hazards, 1e-4, 50)
    excess = a * (0.5 if ties == "efron" else 1) - 1 + a / np.expm1(a)
    return float(weights @ excess**2)


def needs_imputing(fitted: Estimate) -> bool:
    return score_distortion(*tied_hazards(fitted), fitted.design.ties) > NEGLIGIBLE_DISTORTION


def with_imputed_times(fitted: Estimate, rng: np.random.Generator) -> Estimate:
    """A refit in which each row ends somewhere between the previous recorded time and its own.

    Each sweep draws the frailties, then the places, from the last refit (stochastic EM). Only the
    order of the times matters to a Cox model, so they are replaced by their ranks.
    """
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
    current = fitted
    for _ in range(SWEEPS):
        baseline = Baseline(current, "efron")
        log_ratio = baseline.log_ratio(design.columns, design.offset)
        if current.has_effects:
            log_ratio += posterior_of(current).draw_in_order(order, rng)
        before, after = (
            np.exp(np.minimum(log_ratio + baseline.log_at(bound, strata), 300)) for bound in bounds
        )
        rate, drawn = np.maximum(after - before, 1e-12), np.empty(design.n)
        drawn[order] = rng.random(design.n)
        place = np.where(complete, 2, -np.log1p(drawn * np.expm1(-rate)) / rate)
        time = np.empty(design.n)
        time[np.lexsort((place, step))] = np.arange(1, design.n + 1)
        imputed = fitted.cheap(replace(design, time=time, start=start))
        current = estimate(imputed, current.hint)
        bounds = np.append(0.0, edges)[step], edges[step]
    return current


def _order_by_content(fitted: Estimate) -> Ints:
    """An order that depends neither on the order of the rows nor on the clusters' labels."""
    predictor = fitted.linear_predictor()
    rounded = np.round(predictor - predictor.mean(), 6)
    return np.lexsort((rounded, fitted.design.status, fitted.timeline.stop))
