"""What a check is, and what it returns."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .subject import Subject

LEVEL = 0.05


@dataclass(frozen=True)
class Advice:
    """What to tell the analyst of a problem. The `formulas` are rivals, not yet tried."""

    note: str
    formulas: tuple[str, ...] = ()
    evidence: Any = None
    alternatives: pd.DataFrame | None = None


@dataclass(frozen=True)
class Finding:
    """One test. A withheld one has p-value NaN. `evidence` is what its picture shows.

    `about` holds the columns concerned, by which the finding is known again when a repair has
    rewritten its term. `advise` is called only for a problem, since it may refit.
    """

    term: str
    pvalue: float = math.nan
    note: str = ""
    evidence: Any = None
    about: frozenset[str] = frozenset()
    advise: Callable[[], Advice] | None = None
    scope: str = ""  # tells apart the tests of one term, as "by ward"
    weight: float = 1.0  # against the other tests of its check
    # The rest is filled in once all the checks have run.
    check: str = ""
    adjusted: float = math.nan
    formulas: tuple[str, ...] = ()
    alternatives: pd.DataFrame | None = None
    explained_by: str = ""

    @property
    def verdict(self) -> str:
        if math.isnan(self.pvalue):
            return "withheld"
        return "problem" if self.adjusted < LEVEL else "ok"

    @property
    def key(self) -> tuple[str, frozenset[str]]:
        return self.check, self.about

    @property
    def title(self) -> str:
        return self.check + f": {self.term}" * bool(self.term) + f" {self.scope}" * bool(self.scope)


@dataclass(frozen=True)
class Check:
    """A family of tests. `run` yields findings, and sentences on what it did not examine.

    Families divide the chance of a false alarm by their `share`, and each divides its own part
    among its tests, so that a hundred interactions do not drown three tests of form.
    """

    name: str
    share: float
    run: Callable[[Subject], Iterator[Finding | str]]
    guide: str = ""  # how to read its picture
