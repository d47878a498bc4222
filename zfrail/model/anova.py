"""Likelihood-ratio tests between nested fits."""

import itertools
from functools import singledispatch

import numpy as np
import pandas as pd
from scipy import special

from ..design.checked import Design
from ..errors import ConvergenceWarning, OptionError, ReliabilityWarning, warn
from . import nesting, solving
from .assumptions import uses_sandwich
from .estimate import Estimate
from .profile import Profile

# A gain in the log-likelihood below this is the fits' own rounding.
_NO_GAIN = 1e-7


@singledispatch
def refit(estimate: Estimate, design: Design) -> Estimate:
    return solving.estimate(design, None, estimate.timeline)


@singledispatch
def comparable(estimate: Estimate, other: Estimate) -> None:
    """Raise unless the two likelihoods are of one kind."""
    if other.design.coarse is not None:
        raise OptionError("A partial likelihood cannot be compared with a full one.")
    if other.design.ties != estimate.design.ties:
        raise OptionError("The fits differ in ties=, so their likelihoods cannot be compared.")


@singledispatch
def likelihood(estimate: Estimate) -> tuple[float, float]:
    """The maximised log-likelihood, with any effects integrated out, and its parameters."""
    design = estimate.design
    if not design.groupings:
        return estimate.loglik, estimate.df
    penalised, df = {term.label for term in design.shrunk}, estimate.term_df()
    fixed = sum(
        df[label] if label in penalised else np.sum(~estimate.aliased[span])
        for label, span in design.terms.items()
    )
    variances = sum(len(group.free) for group in nesting.random_parts(estimate))
    loglik = estimate.marginal_loglik
    if design.frailty is not None and design.frailty.rule in ("reml", "aic"):
        # These rules stop beside the likelihood's maximum.
        profile = Profile(estimate)
        loglik += profile.top - profile.search.profile(estimate.theta)
    return loglik, float(fixed + variances)


def _check(estimate: Estimate) -> None:
    if uses_sandwich(estimate):
        raise OptionError(
            "A likelihood-ratio test takes the rows for independent, which this fit's robust "
            "errors do not. Read the Wald tests in its summary; or, if the rows are independent "
            'and the weights are counts, refit with cov_type="model".'
        )


def _pvalue(chisq: float, df: float, boundary: bool) -> float:
    """A new variance is on the boundary, where it adds a df only half of the time.

    That is exact for one variance and its covariances, and an upper bound for several (Kodde and
    Palm, 1986).
    """
    if df < 1e-6:
        return np.nan
    if chisq < 2 * _NO_GAIN:
        return 1.0
    tail = float(special.chdtrc(df, chisq))
    if not boundary:
        return tail
    return (tail + (float(special.chdtrc(df - 1, chisq)) if df > 1 + 1e-6 else 0.0)) / 2


def _table(fits: list[Estimate], names: list[str], given: bool) -> pd.DataFrame:
    if not all(fit.sound for fit in fits):
        warn("A fit has not converged, so its test is unreliable.", ConvergenceWarning)
    found = [likelihood(fit) for fit in fits]
    rows = [(found[0][0], np.nan, np.nan, np.nan)]
    for pair in itertools.pairwise(range(len(fits))):
        small, large = sorted(pair, key=lambda at: found[at][1]) if given else pair
        gain, df = np.subtract(found[large], found[small])
        boundary = given and nesting.adds_variance(fits[small], fits[large])
        if given and not nesting.has_columns_of(fits[large].design, fits[small].design):
            warn(
                f"Fits {pair[0] + 1} and {pair[1] + 1} are not nested: neither has all the "
                "other's terms, so the p-value means nothing. Compare their aic.",
                ReliabilityWarning,
            )
        chisq = 2 * max(gain, 0)
        rows.append((found[pair[1]][0], chisq, df, _pvalue(chisq, df, boundary)))
    index = pd.Index(names, name="model" if given else "term")
    return pd.DataFrame(rows, index, pd.Index(["loglik", "chisq", "df", "pvalue"]))


def by_term(estimate: Estimate) -> pd.DataFrame:
    """The terms enter in order. Strata, offsets and random effects are in every model."""
    _check(estimate)
    design, position = estimate.design, np.arange(len(estimate.beta))
    smaller = [
        refit(estimate, design.edited(position < span.start, np.empty((0, design.n))))
        for span in design.terms.values()
    ]
    return _table([*smaller, estimate], ["NULL", *design.terms], False)


def between(fits: list[Estimate]) -> pd.DataFrame:
    """Each fit against the one before it."""
    for fit in fits:
        _check(fit)
    for first, second in itertools.pairwise(fits):
        nesting.require_same_rows(first.design, second.design)
        comparable(first, second)
        comparable(second, first)
    names = [
        f"fit {at}" if fit.design.source is None else fit.design.source.formula.text
        for at, fit in enumerate(fits, 1)
    ]
    return _table(fits, [name.split("~", 1)[-1].strip() for name in names], True)
