"""Where R's df misleads about a penalised term beside a frailty or multilevel terms.

R takes off the term's df what the effects' penalty costs it, so a covariate that varies between
clusters shows few df however freely its curve bends.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import wraps
from typing import Any

from .._text import format_p
from ..design.checked import Design
from ..errors import OptionError, ReliabilityWarning
from .estimate import Caution, Estimate
from .inference import chi_squared
from .smoothing import UnreachableError

# With one df too few, a test at 5% on 3 df can reject up to 10% of true lines.
_MOST_HIDDEN_DF = 1.0


def with_df_checked(fit: Callable[..., Estimate]) -> Callable[..., Estimate]:
    """A df that R's count cannot reach is solved for by the term's own; a hidden one is told."""

    @wraps(fit)
    def guarded(design: Design, *arguments: Any, **options: Any) -> Estimate:
        try:
            fitted = fit(design, *arguments, **options)
        except UnreachableError as error:
            own = [term.own_df or term.label == error.label for term in design.shrunk]
            if not design.groupings or own == [term.own_df for term in design.shrunk]:
                raise OptionError(str(error)) from None
            shrunk = tuple(replace(t, own_df=x) for t, x in zip(design.shrunk, own, strict=True))
            return guarded(replace(design, shrunk=shrunk), *arguments, **options)
        if not design.shrunk or not design.groupings:
            return fitted
        notes = tuple(
            f"No theta gives {term.label} its df as R counts it, which happens when it varies "
            "mostly between clusters. Its df counts the term's own penalty alone."
            for term in design.shrunk
            if term.own_df
        )
        cautions = fitted.cautions + tuple(_hidden_df(fitted))
        return replace(fitted, notes=fitted.notes + notes, cautions=cautions)

    return guarded


def _hidden_df(fitted: Estimate) -> Iterator[Caution]:
    shown = fitted.term_df()
    for term in fitted.design.shrunk:
        if (own := fitted.own_df(term.span)) - shown[term.label] <= _MOST_HIDDEN_DF:
            continue
        cov = fitted.cov[term.span][:, term.span]
        for row in term.summary_rows(fitted.beta[term.span], cov, cov, own)[1:]:
            message = (
                f"{term.label} bends with {own:.3g} df, but R's count beside the "
                f"clusters' effects shows {shown[term.label]:.3g}, so the p-value of its nonlinear "
                f"row is too small. On {row.df:.3g} df it is "
                f"{format_p(chi_squared('', row.chisq, row.df).pvalue)}."
            )
            yield message, ReliabilityWarning
