"""Harrell's C when times are known to an interval."""

import numpy as np

from .._arrays import Floats
from .._ext.pairs import count_pairs
from ..design.checked import Design
from .baseline import strata_of
from .spans import Spans


def concordance(design: Design, spans: Spans, predictor: Floats) -> float:
    """Over the pairs whose order is known: one had failed by a time at which the other had not."""
    strata = strata_of(design)
    stratum = np.zeros(len(spans.left)) if strata is None else strata

    def keys(times: Floats) -> np.ndarray:
        # Complex numbers sort by their real part, then their imaginary part.
        return stratum + 1j * np.clip(times, -1, 1e300)

    failed, times = spans.failed, np.unique(keys(spans.right)[spans.failed])
    fails_at = np.searchsorted(times, keys(spans.right))[failed]
    first = np.searchsorted(times, keys(spans.entry), "right")
    outlives = np.searchsorted(times, keys(spans.left), "right") - spans.exact - 1
    alive = first <= outlives
    # Each row comes as an event that is at risk at no earlier time, and as a censored row.
    slot = np.r_[2 * fails_at, 2 * outlives[alive] + 1].astype(np.intc)
    order = np.argsort(slot, kind="stable")
    rows = np.r_[np.flatnonzero(failed), np.flatnonzero(alive)][order]
    entry = np.r_[fails_at, first[alive]].astype(np.intc)[order]
    rank = np.unique(predictor[rows], return_inverse=True)[1]
    agree, disagree, tied = count_pairs(
        slot[order], entry, np.argsort(entry), rank, spans.weight[rows]
    )
    pairs = agree + disagree + tied
    return (agree + tied / 2) / pairs if pairs > 0 else 0.5
