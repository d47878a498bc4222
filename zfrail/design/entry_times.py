"""Recognise rows that come under observation late, as against those that continue a history."""

import numpy as np

from .._arrays import Floats, Ints

LATE_ENTRY = (
    "Some rows enter after time 0. The distribution of the cluster effects is taken to hold among "
    "those who enter. If they are seen only because they survived to entry, the frailest are "
    "missing, and the coefficients and the variance can be biased."
)


def enters_late(start: Floats, stop: Floats, cluster: Ints) -> bool:
    """Recurrent events do not: a row starts where another ends, or all follow one from time 0."""
    earliest = np.full(cluster.max() + 1, np.inf)
    np.minimum.at(earliest, cluster, start)
    if np.any(earliest[cluster] > 0):
        return True
    loose = (start > 0) & ~np.isin(cluster + 1j * start, cluster + 1j * stop)
    if not loose.any():
        return False
    order = np.lexsort((start, cluster))
    overlapping = (np.diff(cluster[order]) == 0) & (start[order[1:]] < stop[order[:-1]])
    return bool(np.isin(cluster[loose], cluster[order[1:]][overlapping]).any())
