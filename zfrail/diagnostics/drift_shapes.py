"""The shapes of a changing effect that `diagnose` tries, and the p-value of the better of two."""

import math

import numpy as np
from scipy import special

from .._arrays import Floats


def ramp(events: Floats) -> Floats:
    """At each event time: level through the first and last quarter of the events, rising between.

    A steady drift is weak against an effect that changes in the middle of follow-up and then stays.
    """
    share = (np.cumsum(events) - events / 2) / events.sum()
    shape = np.clip(2 * share - 1, -0.5, 0.5)
    return shape - np.average(shape, weights=events)


def better_of_two(statistic: float, df: int, correlation: float) -> float:
    """The chance that either of two correlated chi-squared statistics passes `statistic`.

    It is Davies' bound: one passes, or the statistic crosses that height on the arc between them.
    """
    alone, half = float(special.chdtrc(df, statistic)), statistic / 2
    density = math.exp(special.xlogy((df - 1) / 2, half) - half - math.lgamma(df / 2))
    crossings = math.acos(min(abs(correlation), 1)) * density / math.sqrt(math.pi)
    return min(alone + min(crossings, alone), 1.0)
