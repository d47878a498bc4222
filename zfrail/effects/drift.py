"""tt(): columns whose value changes with time."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from .._arrays import Flags, Floats, Frozen, sum_by
from .._text import plural
from ..errors import DataError, FormulaError
from ..formula.expressions import CONSTANTS, Evaluator
from ..formula.syntax import Node, names_in
from ..formula.values import as_numbers, is_labels

# A function that varies by less than this share of its size is constant but for rounding.
_CONSTANT = 1e-13


@dataclass(frozen=True)
class Drift(Frozen):
    """At time t, the design columns in `span` are multiplied by `function`, an expression in t.

    With `steps` the function is held constant on that many spans of time. Only its values at the
    event times matter. They are learnt once, so that a refit on fewer rows has the same function.
    """

    label: str
    span: range
    function: Node
    steps: int | None
    times: Floats = field(default_factory=lambda: np.empty(0))  # the distinct event times
    values: Floats = field(default_factory=lambda: np.empty(0))
    typical: float = np.nan  # the mean over the events

    def learnt(self, event_times: Floats, weights: Floats | None) -> Self:
        times, first, at = np.unique(event_times, return_index=True, return_inverse=True)
        values = self._evaluated(event_times)[first]
        self._require_finite(times, values)
        events = sum_by(at, np.ones(len(at)) if weights is None else weights)
        shares = events / events.sum()
        if self.steps is not None:
            values = _stepped(values, events, self.steps)
        if not np.ptp(values / 2) > _CONSTANT * np.abs(values).max():
            where = "every event time" if self.steps is None else "every step"
            raise DataError(
                f"In {self.label}, {self.function} is {values[0]:g} at {where}, so the effect "
                f"would not change. The events lie between t = {times[0]:g} and {times[-1]:g}; "
                "use a function that varies there, or drop the term."
            )
        return replace(self, times=times, values=values, typical=float(shares @ values))

    def at(self, times: Floats) -> Floats:
        """The function at the first event time that is not before each time."""
        return self.values[np.minimum(np.searchsorted(self.times, times), len(self.times) - 1)]

    def retimed(self, grid: Floats, edges: Floats) -> Self:
        """For new times, of which those in (edges[i - 1], edges[i]] stand for the time grid[i]."""
        return replace(self, times=edges, values=self.at(grid))

    def _evaluated(self, times: Floats) -> Floats:
        if others := [name for name in names_in(self.function) if name not in {"t", *CONSTANTS}]:
            raise FormulaError(
                f"In {self.label}, the function of time can use only t and numbers, not "
                f"{others[0]}. Put columns in the first argument, as in tt(x * z, log(t)). For a "
                "value that changes in its own way for each subject, use Surv(start, stop, status)."
            )
        value = Evaluator(pd.DataFrame({"t": times})).value(self.function)
        if np.shape(value) == (len(times), 1):
            value = value[:, 0]
        if is_labels(value) or np.shape(value) not in ((), times.shape):
            raise FormulaError(
                f"In {self.label}, {self.function} must give one number for each time. Write one "
                "term for each function, as in tt(x, t > 100) + tt(x, t > 300)."
            )
        return np.broadcast_to(as_numbers(value, str(self.function)), times.shape)

    def _require_finite(self, times: Floats, values: Floats) -> None:
        if len(bad := times[~np.isfinite(values)]):
            more = f" and {plural(len(bad) - 1, 'other event time')}" * (len(bad) > 1)
            advice = "Use a function that is finite at every event time."
            if bad[-1] == 0:
                advice = "Shift the time away from zero, as in log(t + 1)."
            raise DataError(
                f"In {self.label}, {self.function} is infinite or undefined at the event time "
                f"t = {bad[0]:g}{more}. {advice}"
            )


def _stepped(values: Floats, events: Floats, steps: int) -> Floats:
    """Each span gets the mean over its events. Tied events go where their middle one falls."""
    middle = np.cumsum(events) - events / 2
    # The margin keeps rounding error from deciding for a time that lies on a boundary.
    span = np.unique(np.floor(middle / events.sum() * steps - 1e-9), return_inverse=True)[1]
    return (sum_by(span, events * values) / sum_by(span, events))[span]


def factors(drifts: Sequence[Drift], columns: int, times: Floats) -> Floats:
    """(columns, times): what each design column is multiplied by at some event times."""
    found = np.ones((columns, len(times)))
    for drift in drifts:
        found[drift.span] = drift.at(times)
    return found


def typical_factors(drifts: Sequence[Drift], columns: int) -> Floats:
    """The same, averaged over the events."""
    found = np.ones(columns)
    for drift in drifts:
        found[drift.span] = drift.typical
    return found


def changing_columns(drifts: Sequence[Drift], columns: int) -> Flags:
    found = np.zeros(columns, bool)
    for drift in drifts:
        found[drift.span] = True
    return found


def centred_drifts(drifts: Sequence[Drift]) -> tuple[Drift, ...]:
    """Each function less its mean over the events."""
    return tuple(replace(one, values=one.values - one.typical, typical=0.0) for one in drifts)
