"""Rows and clusters whose outcome the model makes very unlikely."""

import numpy as np
import pandas as pd

from .._arrays import Flags, Floats
from ..model.estimate import Estimate
from ..model.posterior import GroupCounts, Posterior

SHOWN = 20


def _most_extreme(
    high: Floats, low: Floats, count: float, labels: pd.Index, words: tuple[str, str]
) -> pd.DataFrame:
    """Two-sided p-values, multiplied by the number of candidates; the smallest first."""
    smaller = np.minimum(high, low)
    picked = np.argsort(smaller, kind="stable")[:SHOWN]
    is_high: Flags = high[picked] < low[picked]
    table = {
        "direction": np.where(is_high, *words),
        "pvalue": np.minimum(2 * count * smaller[picked], 1),
    }
    return pd.DataFrame(table, labels[picked])


def outlying_rows(fitted: Estimate, posterior: Posterior) -> pd.DataFrame:
    """Each row is judged by the other rows of its cluster, and given the benefit of its jump."""
    design, weights = fitted.design, fitted.design.weights
    before, after = posterior.predictive_log_survival()
    early = np.where(design.status, -np.expm1(after), 1)
    count = design.n if weights is None or np.any(weights % 1) else weights.sum()
    return _most_extreme(
        early, np.exp(before), count, design.index, ("early event", "long survival")
    )


def outlying_clusters(seen: GroupCounts) -> pd.DataFrame:
    """A cluster's events against those that its exposure and the frailty distribution allow."""
    (many, few), labels = seen.prior.count_tails(seen.events, seen.exposure), seen.groups.labels
    return _most_extreme(many, few, len(labels), labels, ("many events", "few events"))
