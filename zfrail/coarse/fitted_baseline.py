"""The fitted baseline, as predictions ask for it."""

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints
from ..model.baseline import Baseline, baseline_of
from .baseline import strata_of
from .estimate import CoarseEstimate


@baseline_of.register(CoarseEstimate)
class FittedBaseline(Baseline):
    """There is one estimate of it, so `method` has no effect."""

    def __init__(self, estimate: CoarseEstimate, method: str) -> None:
        self.estimate = self.fitted = estimate

    def log_at(self, times: Floats, strata: Ints | None) -> Floats:
        if strata is None:
            return self.fitted.hazard.log_at(times, None)
        times, codes = np.broadcast_arrays(times, strata)
        # New rows with a missing stratum have code -1, and get no prediction.
        return self.fitted.hazard.log_at(times.ravel(), np.maximum(codes.ravel(), 0)).reshape(
            times.shape
        )

    def log_ratio(self, columns: Floats, offset: Floats | None) -> Floats:
        return self.fitted.hazard.log_ratio(columns, offset)

    def at_zero(self) -> pd.Series:
        (times, codes), strata = observed_times(self.fitted), self.fitted.design.strata
        index: pd.Index = pd.Index(times, name="time")
        if strata is not None and codes is not None:
            index = pd.MultiIndex.from_arrays(
                [strata.labels[codes], times], names=[strata.name, "time"]
            )
        shift = self.log_ratio(np.zeros((len(self.fitted.beta), 1)), None)
        with np.errstate(over="ignore"):
            return pd.Series(np.exp(self.log_at(times, codes) + shift), index, name="cumhaz")


def observed_times(estimate: CoarseEstimate) -> tuple[Floats, Ints | None]:
    """Every distinct end of an interval in each stratum, by stratum and then time."""
    spans, strata = estimate.spans, strata_of(estimate.design)
    visited = (spans.left > 0) & spans.own_visits
    times = np.r_[spans.last, spans.left[visited]]
    if strata is None:
        return np.unique(times), None
    pairs = np.unique(np.r_[strata, strata[visited]] + 1j * times)
    return pairs.imag, pairs.real.astype(np.intc)
