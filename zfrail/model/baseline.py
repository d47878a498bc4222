"""The baseline cumulative hazard, kept on the log scale and near the data."""

from functools import singledispatch

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints
from .._ext.risksets import RiskSets
from ..design.newdata import NewRows
from ..errors import OptionError
from .drifting.curves import log_cumulative
from .estimate import Estimate


class Baseline:
    """The hazard of a row with average covariates and offset, and u = 0.

    At x = 0 it can overflow, as for a covariate that is a calendar year.
    """

    def __init__(self, estimate: Estimate, method: str) -> None:
        engine = estimate.engine(method)
        increments = engine.sets.sums(np.asarray(engine.likelihood.risk), True)[:, 1]
        self.estimate, self.offset_centre = estimate, engine.offset_centre
        if isinstance(engine.sets, RiskSets):
            # The last entry serves the times before a stratum's first event.
            self.log_cumulative = np.append(engine.sets.log_cumulative(increments), -np.inf)
        else:
            self.log_increments = np.log(increments) - engine.sets.shift

    def log_at(self, times: Floats, strata: Ints | None) -> Floats:
        return self.log_cumulative[self.estimate.timeline.last_event(times, strata)]

    def log_ratio(self, columns: Floats, offset: Floats | None) -> Floats:
        """The log hazard ratio of some rows to the average one."""
        if drifts := self.estimate.design.drifts:
            raise OptionError(f"This is not available beside {drifts[0].label}.")
        ratio = self.estimate.beta @ (columns - self.estimate.centre[:, None])
        return ratio - self.offset_centre + (0 if offset is None else offset)

    def log_cumhaz(self, columns: Floats, offset: Floats | None, last: Ints) -> Floats:
        """Of some rows at u = 0, up to the event times numbered `last`: (rows,) or (rows, any)."""
        estimate, drifts = self.estimate, self.estimate.design.drifts
        if not drifts:
            return (self.log_ratio(columns, offset) + self.log_cumulative[last].T).T
        terms = estimate.beta[:, None] * (columns - estimate.centre[:, None])
        constant = np.delete(terms, [at for drift in drifts for at in drift.span], 0).sum(axis=0)
        constant += (0 if offset is None else offset) - self.offset_centre
        z = np.array([terms[drift.span].sum(axis=0) for drift in drifts])
        f = np.array([drift.at(estimate.timeline.times) for drift in drifts])
        ends = last[:, None] if last.ndim == 1 else last
        summed = log_cumulative(estimate.timeline, self.log_increments, f, z, ends)
        return (constant[:, None] + summed).reshape(last.shape)

    def log_curves(self, rows: NewRows, times: Floats, added: Floats) -> Floats:
        """(rows, times) of log cumulative hazards, with something added to each row's predictor."""
        strata, inverse = None, np.zeros(len(added), int)
        if rows.strata is not None:
            codes, inverse = np.unique(rows.strata, return_inverse=True)
            strata = codes[:, None]
        if self.estimate.design.drifts:
            last = np.atleast_2d(self.estimate.timeline.last_event(times, strata))[inverse]
            return added[:, None] + self.log_cumhaz(rows.columns, rows.offset, last)
        ratio, logs = self.log_ratio(rows.columns, rows.offset) + added, self.log_at(times, strata)
        return ratio[:, None] + (logs if strata is None else logs[inverse])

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
        origin = np.zeros((len(self.estimate.beta), 1))
        if self.estimate.design.drifts:
            last = self.estimate.timeline.last_event(times, codes)
            logs = self.log_cumhaz(np.broadcast_to(origin, (len(origin), len(last))), None, last)
        else:
            logs = self.log_at(times, codes) + self.log_ratio(origin, None)
        with np.errstate(over="ignore"):
            return pd.Series(np.exp(logs), index, name="cumhaz")


@singledispatch
def baseline_of(estimate: Estimate, method: str) -> Baseline:
    return Baseline(estimate, method)
