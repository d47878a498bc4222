"""Test results, the clusters' effects, and concordance."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Floats
from .._ext.pairs import count_pairs
from .._options import choice
from .._text import Printable, format_number, p_equals
from ..design.timeline import Timeline
from ..errors import OptionError
from .estimate import Estimate


@dataclass(frozen=True, repr=False)
class HypothesisTest(Printable):
    """A test's `name`, `statistic` and `pvalue`, and `df` if it is a chi-squared test."""

    name: str
    statistic: float
    pvalue: float
    df: float | None = None

    def __str__(self) -> str:
        df = "" if self.df is None else f" on {self.df:.4g} df"
        return f"{self.name}: {format_number(self.statistic)}{df}, {p_equals(self.pvalue)}"


class Interval(NamedTuple):
    lower: float
    upper: float


def chi_squared(name: str, statistic: float, df: float) -> HypothesisTest:
    pvalue = special.chdtrc(df, max(statistic, 0)) if df > 0 else 1.0
    return HypothesisTest(name, statistic, float(pvalue), df)


def normal_quantile(level: float) -> float:
    return float(special.ndtri(0.5 + level / 2))


def cluster_effects(
    estimate: Estimate, level: float, group: str | None, term: str | None
) -> pd.DataFrame:
    groups = {found.groups.name: found for found in estimate.group_effects()}
    if not groups:
        estimate.clusters("cluster_effects()")
    if group is None and len(groups) > 1:
        raise OptionError(
            f"This model has effects for {' and '.join(groups)}. Choose one, as in "
            f"cluster_effects(group={next(iter(groups))!r}); fit.random_effects has them all."
        )
    found = groups[next(iter(groups)) if group is None else choice("group", group, [*groups])]
    at = 0 if term is None else found.terms.index(choice("term", term, found.terms))
    cluster, u, se = found.groups, found.values[at], np.sqrt(found.variances[at])
    margin = normal_quantile(level) * se
    with np.errstate(over="ignore"):
        columns = {
            "n": np.bincount(cluster.codes),
            "events": np.bincount(cluster.codes, estimate.design.status).astype(int),
            "log_frailty": u,
            "se": se,
            "frailty": np.exp(u),
            "lower": np.exp(u - margin),
            "upper": np.exp(u + margin),
        }
    return pd.DataFrame(columns, cluster.labels.rename(cluster.name))


def concordance(timeline: Timeline, predictor: Floats, weights: Floats | None) -> float:
    first = timeline.first
    if first is None:
        strata = timeline.time_strata
        first = np.searchsorted(strata, strata[timeline.slot >> 1]).astype(np.intc)
    rank = np.unique(predictor[timeline.rows], return_inverse=True)[1]
    weight = np.ones(len(rank)) if weights is None else weights[timeline.rows]
    agree, disagree, tied = count_pairs(timeline.slot, first, np.argsort(first), rank, weight)
    pairs = agree + disagree + tied
    return (agree + tied / 2) / pairs if pairs > 0 else 0.5
