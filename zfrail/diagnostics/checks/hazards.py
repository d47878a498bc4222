"""Does a term's effect change over time?"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ...formula.syntax import Name, Node
from ...formula.terms import is_call
from ..finding import Advice, Check, Finding
from ..pictures import OverTime
from ..predictors import has_three_values, unwrapped, written
from ..proportional import guarded_pvalues
from ..subject import Subject

# Past this many rows, steps make a smooth function of time far quicker to fit and to check.
# An indicator, alone, is quick without them.
_MOST_EXACT_ROWS, _STEPS = 1_000, 20
# Beside multilevel terms, tt() takes a pass over the rows for each effect.
_MOST_ROWS_TIMES_EFFECTS = 10_000_000
_MOST_STRATA = 10


def run(subject: Subject) -> Iterator[Finding | str]:
    drifts, columns = subject.fitted.design.drifts, subject.formula.columns_by_term
    changing = {columns[drift.label] for drift in drifts}
    for term, pvalue in guarded_pvalues(subject.checked, subject.scores).items():
        if not math.isnan(pvalue):
            advise = partial(_advice, subject, term)
            yield Finding(term, pvalue, "", OverTime(term), columns[term], advise)
        elif subject.checked.aliased[subject.checked.design.terms[term]].all():
            yield Finding(term, note="It has no coefficient.")
        elif columns[term] not in changing:  # else its tt() terms leave nothing to test
            yield f"Proportional hazards was not examined for {term}: too few events inform it."


def _advice(subject: Subject, term: str) -> Advice:
    note = f"The effect of {term} changes over time, so one hazard ratio does not describe it."
    design, nodes = subject.fitted.design, subject.formula.nodes_by_term.get(term, ())
    if not nodes:
        return Advice(f"{note} Stratify on it, or fit a formula with tt().")
    first, *rest = nodes
    times = design.time[design.status]
    quick = not design.drifts and not any(map(has_three_values, design.columns[design.terms[term]]))
    steps = f", steps = {_STEPS}" * (design.n > _MOST_EXACT_ROWS and not quick)
    log = "log(t)" if times.min() > 0 else "log(t + 1)"
    shapes = [log + steps, "t" + steps, f"t > {np.median(times):.3g}"]
    formulas: tuple[str, ...] = ()
    if design.n * sum(term.size for term in design.random) > _MOST_ROWS_TIMES_EFFECTS:
        note += f" Beside so many effects a refit with tt({first}, {shapes[0]}) is slow, "
        note += "and was not tried."
        shapes = []
    for shape in shapes:
        changing = [f"tt({x}, {shape})" for x in _variables(subject, first)]
        formulas += subject.formula.adding(*(":".join([x, *map(written, rest)]) for x in changing))
    for predictor in subject.predictors:
        if (predictor.node,) == nodes and (
            len(predictor.levels) or len(np.unique(predictor.columns))
        ) <= _MOST_STRATA:
            formulas += subject.formula.stratified_by(first)
    return Advice(note, formulas)


def _variables(subject: Subject, node: Node) -> tuple[Node, ...]:
    """What tt() can take in place of the node."""
    if is_call(node, "pspline"):
        return tuple(map(Name, sorted(subject.formula.columns_by_term[str(node)])))
    return unwrapped(node)


CHECK = Check(
    "proportional hazards", 0.25, run,
    "The curve should be level with the dashed line, which is the fitted coefficient.",
)  # fmt: skip
