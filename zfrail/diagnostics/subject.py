"""The fit under examination, with what several checks need of it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Floats, Ints
from .._options import suggestion
from ..design.checked import Design
from ..design.columns import Groups
from ..design.identifiability import determines
from ..errors import DataError, OptionError
from ..formula.values import as_column, encode
from ..model.estimate import Estimate
from ..model.posterior import Posterior, posterior_of
from .predictors import Predictor, predictors
from .rewriting import Rewriter
from .scores import Scores, independent_units, scores_of
from .ties import needs_imputing, with_imputed_times
from .weights import counted_events

# Their pairs grow with the square, so only the strongest are combined.
MOST_PREDICTORS = 15
# Of a factor. With more, a test has too many df to find anything.
MOST_COLUMNS = 7


class Subject:
    """`checked` is the fit, or its refit on imputed times. Its rows are `fitted`'s at `origin`."""

    def __init__(
        self, fitted: Estimate, groups: Sequence[Groups], rng: np.random.Generator
    ) -> None:
        self.fitted, self.groups, self.rng = fitted, groups, rng
        self.imputed = needs_imputing(fitted)
        self.checked, self.origin = fitted, np.arange(fitted.design.n)
        if self.imputed:
            self.checked, self.origin = with_imputed_times(fitted, rng)
        self.formula = Rewriter(fitted.design)

    @cached_property
    def scores(self) -> Scores:
        return scores_of(self.checked)

    @cached_property
    def posterior(self) -> Posterior:
        return posterior_of(self.checked)

    @cached_property
    def units(self) -> Ints | None:
        return independent_units(self.checked)

    @cached_property
    def predictors(self) -> list[Predictor]:
        """On the checked rows."""
        rows = self.origin
        return [
            replace(x, columns=x.columns[:, rows], codes=None if x.codes is None else x.codes[rows])
            for x in predictors(self.fitted.design)
        ]

    @cached_property
    def informed(self) -> list[Predictor]:
        events = counted_events(self.checked.design)
        return [x for x in self.predictors if x.is_informed(events)]

    @cached_property
    def combinable(self) -> list[Predictor]:
        """Those that are tried in interactions and with the clusters."""
        usable = [x for x in self.informed if len(x.columns) <= MOST_COLUMNS]
        if len(usable) <= MOST_PREDICTORS:
            return usable
        kept = np.argsort([-self._strength(x) for x in usable], kind="stable")[:MOST_PREDICTORS]
        return [usable[at] for at in sorted(kept)]

    def _strength(self, predictor: Predictor) -> float:
        fitted, terms = self.fitted, self.formula.columns_by_term
        z = np.abs(fitted.beta) / np.sqrt(np.maximum(fitted.cov.diagonal(), 1e-300))
        spans = fitted.design.terms.items()
        return max(z[span].max() for term, span in spans if terms[term] & predictor.about)

    @cached_property
    def has_episodes(self) -> bool:
        """Whether follow-up is split into rows, so that a cluster's rows depend on its outcomes."""
        design = self.fitted.design
        if design.start is None or not design.groupings:
            return False
        codes = max(design.groupings, key=len).codes
        resumed = np.isin(codes + 1j * design.start, codes + 1j * design.time)
        # Late entry on a coarse scale of time coincides with some exits by chance.
        return bool(resumed.any() and resumed[design.start > design.start.min()].mean() > 0.5)

    def clustered(self) -> Iterator[Groups]:
        """The checked fit's groups that have intercepts."""
        design = self.checked.design
        slopes_only = {term.name for term in design.random if not term.has_intercept}
        return (groups for groups in design.groupings if groups.name not in slopes_only)

    def level_means(self, groups: Groups, columns: Floats) -> Floats:
        """(columns, levels)"""
        weights = self.checked.design.weights
        weights = np.ones(len(groups.codes)) if weights is None else weights
        sums = [np.bincount(groups.codes, weights * x, len(groups)) for x in columns]
        return np.array(sums) / np.maximum(np.bincount(groups.codes, weights, len(groups)), 1e-300)


def set_by(groups: Groups, predictor: Predictor) -> bool:
    return all(determines(groups.codes, column) for column in predictor.columns)


def read_groups(design: Design, names: Any) -> list[Groups]:
    """The columns that `groups=` names. Missing values have the code -1."""
    names = [names] if isinstance(names, str) else [] if names is None else names
    listed: list[Any] = list(names) if np.iterable(names) else [names]
    if not all(isinstance(name, str) for name in listed):
        raise OptionError('groups takes the names of columns, as in groups=["hospital"].')
    found = []
    for name in dict.fromkeys(listed):
        if design.source is None:
            raise OptionError(
                "groups names columns of a table, so fit with zf.coxph and a formula."
            )
        table = design.source.table
        if name not in table.columns:
            hint = suggestion(name, table.columns)
            raise OptionError(f"groups names {name!r}, which is not a column of the data.{hint}")
        values = as_column(table[name], name)
        codes, labels = encode(values if design.kept is None else values[design.kept])
        if len(labels) < 2:
            state = "is constant" if len(labels) else "is missing"
            raise DataError(f"{name} {state} in the rows used, so it cannot cluster them.")
        found.append(Groups(name, codes, labels))
    return found
