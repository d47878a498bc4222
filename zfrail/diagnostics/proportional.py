"""The score test of proportional hazards: does a coefficient drift with time?"""

from functools import singledispatch
from itertools import accumulate, pairwise, starmap
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Flags, Floats
from .._ext.intervals import IntervalSums
from ..errors import DataError
from ..model.estimate import Estimate
from .added_columns import crowding
from .drift_shapes import better_of_two, ramp
from .scores import Scores, informed_directions, scores_of
from .weights import counted_events

TRANSFORMS = ("km", "rank", "identity", "log")
# An indicator with fewer events on either side has a score that is far from normal.
_FEWEST_EVENTS = 5


def time_scale(estimate: Estimate, transform: str, times: Floats) -> Floats:
    """The transform at some of the data's times. "km" is one less the pooled Kaplan-Meier curve."""
    design, timeline = estimate.design, estimate.timeline
    if transform == "identity":
        return times
    if transform == "log":
        if times.min() <= 0:
            raise DataError('The "log" transform needs event times above zero. Use "km".')
        return np.log(times)
    distinct, at = np.unique(timeline.stop, return_inverse=True)
    weights = np.ones(design.n) if design.weights is None else design.weights
    if transform == "rank":
        leaving = np.bincount(at, weights)
        scale = np.cumsum(leaving) - leaving / 2
    else:
        entry = np.zeros(design.n, np.intp)
        if timeline.start is not None:
            entry = np.searchsorted(distinct, timeline.start, "right")
        spans = IntervalSums(entry.astype(np.intc), (at + 1).astype(np.intc), len(distinct))
        surviving = np.cumprod(1 - np.bincount(at, weights * design.status) / spans.cover(weights))
        scale = 1 - np.append(1, surviving[:-1])
    return scale[np.searchsorted(distinct, times)]


def _directions(fitted: Estimate, used: Flags) -> dict[str, Floats]:
    """For each term, the columns whose effect may drift, centred and scaled.

    A spline's effect may drift as a whole: most of its columns hold too few events to do so alone.
    A tt() term drifts already, and has no test.
    """
    design, found = fitted.design, {}
    whole, changing = ({term.label for term in kind} for kind in (design.shrunk, design.drifts))
    for term, span in design.terms.items():
        if term not in changing:
            own = np.asarray(span)[used[span]]
            columns = design.columns[own]
            if term in whole and len(own) > 1:
                columns = fitted.beta[None, own] @ columns
            columns = columns - columns.mean(axis=1, keepdims=True)
            found[term] = columns / np.maximum(np.abs(columns).max(axis=1, keepdims=True), 1e-300)
    return found


@singledispatch
def drift_of(fitted: Estimate, scores: Any, transform: str) -> Floats:
    """The transform at each event time, centred and of range 1."""
    drift = time_scale(fitted, transform, fitted.timeline.times)
    return (drift - np.average(drift, weights=scores.engine.event_weight)) / (np.ptp(drift) or 1)


@singledispatch
def drifts_to_try(fitted: Estimate, scores: Any) -> tuple[Floats, ...]:
    return drift_of(fitted, scores, "km"), ramp(np.asarray(scores.engine.event_weight))


def _tests(scores: Scores, terms: dict[str, Floats], drift: Floats) -> list[tuple[Floats, float]]:
    """For each term, and then for all: independent standard scores, and the raw ones' variance."""
    columns = np.vstack([np.empty((0, len(scores.weights))), *terms.values()])
    if not len(columns):
        return [(np.zeros(0), 0.0)] * (len(terms) + 1)
    (score, variance), yardstick = scores.of_drifts(columns, drift), columns**2 @ scores.weights
    edges = [0, *accumulate(map(len, terms.values()))]
    return [
        (
            informed_directions(variance[part, part], yardstick[part]) @ score[part],
            float(np.trace(variance[part, part])),
        )
        for part in (*starmap(slice, pairwise(edges)), slice(None))
    ]


def _pvalue(statistic: float, df: int) -> float:
    return float(special.chdtrc(df, statistic)) if df else np.nan


def ph_table(estimate: Estimate, transform: str) -> pd.DataFrame:
    """Rows that cannot be tested have df 0."""
    scores = scores_of(estimate)
    terms = _directions(estimate, ~estimate.aliased & ~estimate.unbounded)
    tests = _tests(scores, terms, drift_of(estimate, scores, transform))
    rows = [(z @ z if len(z) else np.nan, len(z), _pvalue(float(z @ z), len(z))) for z, _ in tests]
    index = pd.Index([*terms, "GLOBAL"], name="term")
    return pd.DataFrame(rows, index, ["statistic", "df", "pvalue"])


def _guarded_directions(fitted: Estimate) -> dict[str, Floats]:
    """Without the levels that have too few events."""
    design = fitted.design
    at_events, events = design.columns[:, design.status], counted_events(design)[design.status]
    nonzero = (at_events != 0) @ events
    used = ~fitted.aliased & ~fitted.unbounded & (nonzero >= _FEWEST_EVENTS)
    for penalised in design.shrunk:
        used[penalised.span] = ~fitted.aliased[penalised.span]
    terms = _directions(fitted, used)
    for term, columns in terms.items():
        # The same holds for the reference level, which has no column of its own.
        own = at_events[design.terms[term]][used[design.terms[term]]]
        if (
            len(columns)
            and np.isin(own, (0, 1)).all()
            and ~own.any(axis=0) @ events < _FEWEST_EVENTS
        ):
            terms[term] = columns[1:]
    return terms


def guarded_pvalues(fitted: Estimate, scores: Scores) -> dict[str, float]:
    """Each term's test, made safe against rare levels, few events and what cluster() declares."""
    terms = _guarded_directions(fitted)
    drifts, inflation = drifts_to_try(fitted, scores), crowding(fitted)
    tests = [_tests(scores, terms, drift) for drift in drifts]
    # The variance of the two shapes' sum gives their covariance.
    joint = _tests(scores, terms, drifts[0] + drifts[1]) if len(drifts) > 1 else []
    found = {}
    for at, (term, columns) in enumerate(terms.items()):
        tried = [
            (float(z @ z) / inflation / scores.design_effect(columns, drift), len(z), variance)
            for drift, (z, variance) in zip(drifts, (test[at] for test in tests), strict=True)
            if len(z)
        ]
        statistic, df, _ = min(tried, key=lambda one: _pvalue(*one[:2]), default=(0.0, 0, 0.0))
        if len(tried) < 2:
            found[term] = _pvalue(statistic, df)
        else:
            first, second = (variance for *_, variance in tried)
            correlation = (joint[at][1] - first - second) / (2 * np.sqrt(first * second))
            found[term] = better_of_two(statistic, df, correlation)
    return found
