"""The score test of proportional hazards: does a coefficient drift with time?"""

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Floats
from .._ext.intervals import IntervalSums
from ..errors import DataError
from ..model.estimate import Estimate
from ..model.scans import Scans

TRANSFORMS = ("km", "rank", "identity", "log")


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


def _score_test(score: Floats, variance: Floats, yardstick: Floats) -> tuple[float, int, float]:
    """Directions without information, such as a level whose events share one time, take no df."""
    unit = np.sqrt(np.maximum(yardstick, 1e-300))
    values, vectors = np.linalg.eigh(variance / unit / unit[:, None])
    kept = values > 1e-9
    if not kept.any():
        return np.nan, 0, np.nan
    statistic = float(np.sum(((score / unit) @ vectors[:, kept]) ** 2 / values[kept]))
    return statistic, int(kept.sum()), float(special.chdtrc(kept.sum(), statistic))


def ph_table(estimate: Estimate, transform: str) -> pd.DataFrame:
    """Rows that cannot be tested have df 0."""
    engine = estimate.engine()
    scans, used = Scans(engine), np.flatnonzero(~estimate.aliased & ~estimate.unbounded)
    drift = time_scale(estimate, transform, estimate.timeline.times)
    drift = (drift - np.average(drift, weights=engine.event_weight)) / (np.ptp(drift) or 1)
    columns, at_events = engine.columns[used], scans.events * drift[engine.timeline.slot >> 1]
    score = np.array([at_events @ scans.centred_events(column) for column in columns])
    variance = np.zeros((0, 0))
    if len(used):
        own = np.array([columns @ scans.information(column, drift**2) for column in columns])
        cross = np.array([scans.project(scans.information(column, drift)) for column in columns])
        variance = scans.efficient(own, cross)
    yardstick = columns**2 @ scans.expected
    spans = {term: np.isin(used, span) for term, span in estimate.design.terms.items()}
    rows = [
        _score_test(score[part], variance[np.ix_(part, part)], yardstick[part])
        for part in (*spans.values(), np.ones(len(used), bool))
    ]
    index = pd.Index([*spans, "GLOBAL"], name="term")
    return pd.DataFrame(rows, index, ["statistic", "df", "pvalue"])
