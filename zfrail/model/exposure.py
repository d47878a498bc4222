"""What each cluster's rows say about its frailty."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, sum_by
from .estimate import Estimate


@dataclass(frozen=True)
class Exposure:
    """Cumulative hazards at u = 0, with the events and exposure of each row and cluster."""

    hazard: Floats  # (2, rows): before and after an event's own jump, by Efron's method
    own_events: Floats
    own_exposure: Floats
    events: Floats
    exposure: Floats


def exposure_of(estimate: Estimate) -> Exposure:
    design, engine = estimate.design, estimate.engine("efron")
    risk = np.asarray(engine.likelihood.risk)
    jumps, ratio = engine.sets.sums(risk, True)[:, 1], engine.per_unit_weight(risk)
    to_baseline = np.exp(np.minimum(-estimate.row_frailty(), 300))
    hazard = np.array(
        [
            engine.unsort(ratio * engine.sets.accumulate(np.column_stack([own * jumps, jumps])))
            for own in (0, 1)
        ]
    )
    weights = np.ones(design.n) if design.weights is None else design.weights
    events = weights * design.status
    if design.ties != "efron":
        engine = estimate.engine()
    exposure = engine.unsort(np.asarray(engine.likelihood.expected)) * to_baseline
    codes = np.zeros(design.n, int) if design.cluster is None else design.cluster.codes
    totals = (sum_by(codes, values, len(design.cluster or ())) for values in (events, exposure))
    return Exposure(hazard * to_baseline, events, exposure, *totals)
