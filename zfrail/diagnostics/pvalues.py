"""Summaries of many p-values."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats, Frozen
from .._text import Printable, format_number, format_p, p_equals
from ..errors import DataError


def p_min(pvalues: Any) -> float:
    """The paper's bound on replicated p-values: the least of p(r) J / r over their ranks r.

    The paper takes a value below 0.25 as a sign that the model is wrong.

    Parameters
    ----------
    pvalues : array_like
        The J p-values of one test on J sets of randomised residuals.
    """
    try:
        values = np.atleast_1d(np.asarray(pvalues, float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not len(values) or not np.all((values >= 0) & (values <= 1)):
        raise DataError("p_min needs a list of one or more p-values, each between 0 and 1.")
    return float(np.min(np.sort(values) * len(values) / np.arange(1, len(values) + 1)))


def holm(pvalues: Floats, weights: Floats | None = None) -> Floats:
    """Adjusted so that any false alarm among them is no likelier than the level.

    Each test's part of the level is in proportion to its weight.
    """
    weights = np.ones(len(pvalues)) if weights is None else weights
    order, adjusted = np.argsort(pvalues / weights), np.empty(len(pvalues))
    remaining = np.cumsum(weights[order][::-1])[::-1]
    adjusted[order] = np.maximum.accumulate((pvalues / weights)[order] * remaining)
    return np.minimum(adjusted, 1)


@dataclass(frozen=True, repr=False, eq=False)
class ReplicatedTest(Frozen, Printable):
    """One test on every replicate of the residuals.

    Attributes
    ----------
    name : str
    statistics, pvalues : numpy.ndarray
        One per replicate.
    """

    name: str
    statistics: Floats
    pvalues: Floats

    @property
    def p_min(self) -> float:
        """See `zfrail.p_min`."""
        return p_min(self.pvalues)

    def __str__(self) -> str:
        if len(self.pvalues) == 1:
            return f"{self.name}: {format_number(self.statistics[0])}, {p_equals(self.pvalues[0])}"
        return (
            f"{self.name}, {len(self.pvalues):,} replicates: p_min {format_p(self.p_min)}, "
            f"median {p_equals(float(np.median(self.pvalues)))}, "
            f"{np.mean(self.pvalues < 0.05):.1%} below 0.05"
        )
