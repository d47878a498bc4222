"""Refit the formulas that might mend the problems, rank them, and see what each explains away."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..design.build import from_formula
from ..design.checked import Design
from ..design.rows import Options
from ..errors import ZfrailError, ZfrailWarning
from ..model.estimate import Estimate
from .added_columns import coefficients
from .finding import Finding
from .refits import has_costly_variances, refit
from .rewriting import Rewriter

# Each costs several fits, so only the clearest problems get a repair.
MOST_REPAIRED = 12
# Among one problem's formulas, a further parameter must earn this much more gain. With the 2 that
# the gain charges, that is about a test at 5%, so a true log(x) seldom loses to a spline.
_PARSIMONY = 2.0
Key = tuple[str, frozenset[str]]
Recheck = Callable[[Estimate], frozenset[Key]]


@dataclass(frozen=True)
class Repair:
    """`gain` is NaN where the likelihoods cannot be compared. `left` has the problems that stay.

    `merit` is the gain less a further charge for each parameter.
    """

    check: str
    term: str
    formula: str
    gain: float
    key: Key
    left: frozenset[Key]
    merit: float


def parameters(fitted: Estimate) -> float:
    """What the marginal likelihood was maximised over."""
    return coefficients(fitted) + _variances(fitted)


def _variances(fitted: Estimate) -> int:
    design = fitted.design
    fixed = {term.name for term in design.random if term.fixed is not None}
    if design.frailty is not None and design.frailty.rule in ("fixed", "df", "aic"):
        return 0
    return sum(component.group not in fixed for component in fitted.components())


def gain_over(fitted: Estimate, rival: Estimate) -> float:
    """Twice the rise in the marginal log-likelihood, less twice the parameters added."""
    rise = rival.marginal_loglik - fitted.marginal_loglik
    return 2 * (rise - parameters(rival) + parameters(fitted))


def _design_of(formula: str, old: Design) -> Design | None:
    """With the old one's data and options; None if it would lose a row or an option."""
    assert old.source is not None
    weights = old.weights
    if weights is not None and old.kept is not None:
        weights = np.zeros(len(old.kept))
        weights[old.kept] = old.weights
    options = Options(old.ties, None if old.coarse is None else old.coarse.baseline, old.cov_type)
    design = from_formula(formula, old.source.table, weights, options)
    terms = {term.name: term for term in design.random}
    for term in old.random:
        if term.fixed is not None or term.kinship is not None:
            if term.name not in terms or terms[term.name].columns != term.columns:
                return None
            terms[term.name] = term
    same_rows = np.array_equal(design.time, old.time) and design.index.equals(old.index)
    return replace(design, random=tuple(terms.values())) if same_rows else None


def _fit_of(formula: str, fitted: Estimate) -> Estimate | None:
    """None if the formula cannot be fitted, as a logarithm of time cannot with an event at 0."""
    try:
        with warnings.catch_warnings(action="ignore", category=ZfrailWarning):
            design = _design_of(formula, fitted.design)
        if design is None:
            return None
        same = _effects(design) == _effects(fitted.design)
        rival = refit(
            fitted, fitted.held(design) if same and has_costly_variances(design) else design
        )
    except ZfrailError:
        return None
    # Its variances count as estimated, even if they were held.
    rival = replace(rival, design=replace(rival.design, random=design.random))
    return rival if rival.converged or (rival.sound and not fitted.converged) else None


def _effects(design: Design) -> list[tuple[str, tuple[str, ...]]]:
    return [(term.name, term.columns) for term in design.random]


def _repair(
    problem: Finding, fitted: Estimate, as_bar: Callable[[], Estimate], recheck: Recheck
) -> Repair | None:
    """The best of the problem's formulas that mends it."""
    rivals = []
    for formula in problem.formulas:
        if (rival := _fit_of(formula, fitted)) is not None:
            comparable = len(rival.design.strata or ()) == len(fitted.design.strata or ())
            base = as_bar() if rival.design.random and fitted.design.frailty else fitted
            gain = gain_over(base, rival) if comparable else math.nan
            merit = gain - _PARSIMONY * parameters(rival) if comparable else -math.inf
            rivals.append((merit, gain, formula, rival))
    for merit, gain, formula, rival in sorted(rivals, key=lambda entry: -entry[0]):
        if problem.key not in (left := recheck(rival)):
            return Repair(problem.check, problem.term, formula, gain, problem.key, left, merit)
    return None


def _simplest(repair: Repair, others: Sequence[Repair]) -> Repair:
    """Another problem's formula for the same columns, if it mends this one too at less cost.

    Else a spline that bends round three miscoded values would hide them.
    """
    rivals = (
        other
        for other in others
        if other.key[1] == repair.key[1]
        and repair.key not in other.left
        and other.gain < repair.gain
        and other.merit > repair.merit
    )
    best = max(rivals, key=lambda other: other.merit, default=repair)
    return replace(best, check=repair.check, term=repair.term, key=repair.key)


def ranked_repairs(problems: Sequence[Finding], fitted: Estimate, recheck: Recheck) -> list[Repair]:
    @cache
    def as_bar() -> Estimate:
        """A frailty() that has to become a bar turns gaussian. That is no part of the gain."""
        return _fit_of(Rewriter(fitted.design).with_bars()[0], fitted) or fitted

    leading = sorted((p for p in problems if p.formulas), key=lambda p: p.adjusted)[:MOST_REPAIRED]
    found: list[Repair] = []
    for problem in leading:
        # One term's slope in a wider group often clears that in a narrower one, the slowest to fit.
        twins = (one for one in found if (one.check, one.term) == (problem.check, problem.term))
        needed = all(problem.key in twin.left for twin in twins)
        if needed and (repair := _repair(problem, fitted, as_bar, recheck)):
            found.append(repair)
    # Where two problems share a formula, the one that it was made for comes first.
    chosen = sorted((_simplest(repair, found) for repair in found), key=lambda r: r not in found)
    return sorted(chosen, key=lambda repair: math.inf if math.isnan(repair.gain) else -repair.gain)


def explanations(problems: Sequence[Finding], repairs: Sequence[Repair]) -> dict[Key, str]:
    """The best repair is taken as a cause; then the best of those that it leaves, and so on."""
    explained: dict[Key, str] = {}
    causes, titles = set(), {problem.key: problem.title for problem in problems}
    for repair in repairs:
        if repair.key not in explained:
            causes.add(repair.key)
            gone = titles.keys() - repair.left - causes - explained.keys()
            explained |= dict.fromkeys(gone, titles[repair.key])
    return explained
