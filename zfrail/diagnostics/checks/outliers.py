"""Rows and clusters whose outcome the model makes very unlikely."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from ..._arrays import Flags, Floats
from ..._text import plural
from ...model.posterior import GroupCounts
from ..finding import LEVEL, Advice, Check, Finding
from ..pictures import Extremes
from ..subject import Subject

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


def outlying_rows(subject: Subject) -> pd.DataFrame:
    """Each row is judged by the other rows of its cluster, and given the benefit of its jump."""
    design, weights = subject.checked.design, subject.checked.design.weights
    before, after = subject.posterior.predictive_log_survival()
    early = np.where(design.status, -np.expm1(after), 1)
    count = design.n if weights is None or np.any(weights % 1) else weights.sum()
    # A row with a count may have been split into several.
    given, tails = subject.fitted.design, np.ones((2, subject.fitted.design.n))
    for tail, own in zip(tails, (early, np.exp(before)), strict=True):
        np.minimum.at(tail, subject.origin, own)
    return _most_extreme(tails[0], tails[1], count, given.index, ("early event", "long survival"))


def outlying_clusters(seen: GroupCounts) -> pd.DataFrame:
    """A cluster's events against those that its exposure and the frailty distribution allow."""
    (many, few), labels = seen.prior.count_tails(seen.events, seen.exposure), seen.groups.labels
    return _most_extreme(many, few, len(labels), labels, ("many events", "few events"))


def _finding(table: pd.DataFrame, group: str | None) -> Finding:
    advise, about = partial(_advice, table, group), frozenset([group] if group else [])
    return Finding(
        group or "", float(table.pvalue.iloc[0]), "", Extremes(table, group), about, advise
    )


def _advice(table: pd.DataFrame, group: str | None) -> Advice:
    flagged, noun = table[table.pvalue < LEVEL], "row" if group is None else "cluster"
    named = [f"{label} ({direction})" for label, direction in flagged.direction.iloc[:5].items()]
    amount = "at least " * (len(flagged) == SHOWN) + plural(len(flagged), noun)
    return Advice(
        f"The model cannot explain {amount}: {', '.join(named)}{', ...' * (len(flagged) > 5)}. "
        "Check the data there."
    )


def _rows(subject: Subject) -> Iterator[Finding]:
    yield _finding(outlying_rows(subject), None)


def _clusters(subject: Subject) -> Iterator[Finding]:
    for seen in subject.posterior.group_counts():
        yield _finding(outlying_clusters(seen), seen.groups.name)


ROWS = Check(
    "outlying rows", 0.015, _rows,
    "The residuals should scatter evenly about zero, with none far from the rest.",
)  # fmt: skip
CLUSTERS = Check(
    "outlying clusters", 0.015, _clusters,
    "Clusters may differ. A problem is one that lies beyond the spread of the others.",
)  # fmt: skip
