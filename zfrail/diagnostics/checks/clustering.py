"""Do the rows of a group that the model ignores resemble each other?"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._arrays import Ints, sum_by
from ...design.columns import Groups
from ...design.identifiability import determines
from ...formula.syntax import Name
from ..added_columns import crowding
from ..added_variance import variance_test
from ..finding import Advice, Check, Finding
from ..pictures import Funnel
from ..subject import Subject

# With fewer independent units the sandwich is so noisy that the checks find only gross faults.
_FEW_UNITS = 30
_UNTESTED = (
    "The data hold nothing on it: its levels have one row or unit each, or the model's terms or "
    "strata tell them apart already."
)


def run(subject: Subject) -> Iterator[Finding | str]:
    design = subject.fitted.design
    if not subject.groups:
        fitted = [groups.name for groups in (*design.groupings, design.sandwich) if groups]
        scope = f"other than {' and '.join(dict.fromkeys(fitted))} " * bool(fitted)
        yield (
            f"Clustering {scope}was not examined. If the rows share a centre, a family or the "
            "like, name its column in groups= (--group on the command line)."
        )
    if design.sandwich is not None and len(design.sandwich) < _FEW_UNITS:
        yield (
            f"The checks allow for dependence within {design.sandwich.name}. With only "
            f"{len(design.sandwich)} clusters, they can find only gross faults."
        )
    for given in subject.groups:
        yield from _examine(subject, given)


def _same(one: Ints, other: Ints) -> bool:
    return determines(one, other) and determines(other, one)


def _examine(subject: Subject, given: Groups) -> Iterator[Finding | str]:
    design, name, term = subject.checked.design, given.name, str(Name(given.name))
    codes = given.codes[subject.origin]
    if np.any(missing := codes < 0):
        codes, term = np.where(missing, len(given), codes), f"addNA({term})"
        yield f"The rows where {name} is missing were taken as one more level of it."
    related = {one.name for one in design.random if one.kinship is not None}
    fitted = [groups for groups in subject.clustered() if groups.name not in related]
    if any(_same(codes, groups.codes) for groups in fitted):
        yield f"{name} was not tested as omitted clustering: the model has effects for it."
        return
    if design.sandwich is not None and determines(codes, design.sandwich.codes):
        yield (
            f"{name} was not tested as omitted clustering: the robust errors from "
            f"cluster({design.sandwich.name}) allow for it."
        )
        return
    # Labels that recur in the fitted clusters may be shared by them, or be each one's own.
    layouts: list[tuple[Ints, Groups | None]] = [(codes, None)]
    for groups in fitted:
        if not determines(codes, groups.codes) and not determines(groups.codes, codes):
            cells = np.unique(groups.codes + 1j * codes, return_inverse=True)[1]
            if not any(_same(cells, other.codes) for other in fitted):
                layouts.append((cells, groups))
    ones, tests = np.ones((1, design.n)), []
    for cells, inside in layouts:
        if cells.max() + 1 < design.n * (1 if inside is None else 2 / 3):
            pvalue = variance_test(
                subject.scores, cells, ones, subject.units, crowding(subject.checked)
            )
            tests += [(pvalue, cells, inside)] * (not math.isnan(pvalue))
    if not tests:
        yield Finding(name, note=_UNTESTED)
        return
    pvalue, cells, inside = min(tests, key=lambda test: test[0])
    advise = partial(_advice, subject, replace(given, codes=cells), term, inside)
    yield Finding(name, min(pvalue * len(tests), 1), about=frozenset([name]), advise=advise)


def _advice(subject: Subject, omitted: Groups, term: str, inside: Groups | None) -> Advice:
    formula, name, codes = subject.formula, omitted.name, omitted.codes
    fitted = sorted(subject.clustered(), key=len)
    below = [groups for groups in fitted if determines(groups.codes, codes)]
    above = [groups for groups in fitted if determines(codes, groups.codes)]
    alike = f"Rows with the same {name} resemble each other"
    if below:
        alike = f"Levels of {below[0].name} in the same {name} resemble each other"
        formulas = formula.with_nesting(below[0].name, term, above=True)
    elif above:
        alike = f"Within one {above[-1].name}, rows with the same {name} resemble each other"
        formulas = formula.with_nesting((inside or above[-1]).name, term, above=False)
        formulas += formula.with_effect(f"(1 | {term})") if inside else ()
    else:
        formulas = formula.with_effect(f"(1 | {term})")
    if not subject.fitted.design.groupings:
        formulas += formula.with_effect(f"frailty({term})")
    picture = _funnel(subject, omitted, below[0] if below else None)
    note = f"{alike}, and the model ignores it. Its intervals may be too narrow."
    return Advice(note, formulas, picture)


def _funnel(subject: Subject, omitted: Groups, below: Groups | None) -> Funnel:
    codes, scores = omitted.codes, subject.scores
    excess, expected = (sum_by(codes, rows) for rows in (scores.residuals, scores.weights))
    noise = expected.copy()
    if below is not None:
        # The effects below have taken up most of the excess. It is given back, with their variance.
        found = next(
            one for one in subject.checked.group_effects() if one.groups.name == below.name
        )
        rows = scores.weights / np.exp(found.values[0])[below.codes]
        excess, expected = excess + expected - sum_by(codes, rows), sum_by(codes, rows)
        variance = np.mean(found.values[0] ** 2 + found.variances[0])
        noise = expected + variance * sum_by(codes, rows * sum_by(below.codes, rows)[below.codes])
        excess -= expected * excess.sum() / expected.sum()
    seen = expected > 0
    excess, expected, noise = excess[seen], expected[seen], noise[seen]
    return Funnel(
        omitted.name, "Excess events, per expected", expected**2 / noise, excess / expected
    )


CHECK = Check(
    "omitted clustering", 0.12, run,
    "Each point is a level. If the rows were independent, 95% would lie inside the funnel.",
)  # fmt: skip
