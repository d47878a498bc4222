"""The baseline cumulative hazard, kept on the log scale and near the data."""

from functools import singledispatch

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints
from .estimate import Estimate


class Baseline:
    """The hazard of a row with average covariates and offset, and u = 0.

    At x = 0 it can overflow, as for a covariate that is a calendar year.
    """

    def __init__(self, estimate: Estimate, method: str) -> None:
        engine = estimate.engine(method)
        increments = engine.sets.sums(np.asarray(engine.likelihood.risk), True)[:, 1]
        # The last entry serves the times before a stratum's first event.
        self.log_cumulative = np.append(engine.sets.log_cumulative(increments), -np.inf)
        self.estimate, self.offset_centre = estimate, engine.offset_centre

    def log_at(self, times: Floats, strata: Ints | None) -> Floats:
        return self.log_cumulative[self.estimate.timeline.last_event(times, strata)]

    def log_ratio(self, columns: Floats, offset: Floats | None) -> Floats:
        """The log hazard ratio of some rows to the average one."""
        ratio = self.estimate.beta @ (columns - self.estimate.centre[:, None])
        return ratio - self.offset_centre + (0 if offset is None else offset)

    def at_zero(self) -> pd.Series:
        """At x = 0, for every distinct time in each stratum."""
        stop, strata = self.estimate.timeline.stop, self.estimate.design.strata
        index: pd.Index
        if strata is None:
            times, codes = np.unique(stop), None
            index = pd.Index(times, name="time")
        else:
            pairs = np.unique(strata.codes + 1j * stop)
            times, codes = pairs.imag, pairs.real.astype(np.intc)
            index = pd.MultiIndex.from_arrays(
                [strata.labels[codes], times], names=[strata.name, "time"]
            )
        shift = self.log_ratio(np.zeros((len(self.estimate.beta), 1)), None)
        with np.errstate(over="ignore"):
            return pd.Series(np.exp(self.log_at(times, codes) + shift), index, name="cumhaz")


@singledispatch
def baseline_of(estimate: Estimate, method: str) -> Baseline:
    return Baseline(estimate, method)
