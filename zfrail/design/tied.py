"""Recognise times that look as if they were recorded at visits."""

import numpy as np

from .._arrays import sum_by
from .checked import Design
from .timeline import Timeline

# Past this the times are not visits, and each has too few events to estimate a value from.
MAX_FREE_TIMES = 500
# Heavy ties: at least so many events to a time, and two events share one at least this often.
# Efron's method loses about 1% of a coefficient of 1 at 50 visits, and 10% at five.
_EVENTS_PER_TIME, _CHANCE_OF_A_TIE = 4, 1 / 50


def heavy_ties_note(design: Design, timeline: Timeline) -> tuple[str, ...]:
    """For the summary of a partial-likelihood fit; usually empty."""
    most = MAX_FREE_TIMES
    if design.weights is None:
        most = min(most, int(np.count_nonzero(design.status)) // _EVENTS_PER_TIME)
    if design.strata is None and len(timeline.times) > most:
        return ()
    events = timeline.events.astype(float)
    if design.weights is not None and not np.any(design.weights % 1):
        counted = design.weights[timeline.rows] * (timeline.slot & 1 == 0)
        events = sum_by(timeline.slot >> 1, counted, len(events))
    events = sum_by(np.unique(timeline.times, return_inverse=True)[1], events)
    total, times = events.sum(), len(events)
    if not times <= min(total / _EVENTS_PER_TIME, MAX_FREE_TIMES):
        return ()
    if events @ events < _CHANCE_OF_A_TIE * total**2:
        return ()
    return (
        f"The {total:,.0f} events share only {times} distinct time{'s' * (times > 1)}. If times "
        "were recorded at visits, this fit pulls coefficients and variances towards zero; "
        'ties="grouped" suits such times, with at most one gamma or gaussian frailty.',
    )
