"""Do a few rows move a coefficient? They have wild values of the covariate, or live far too long.

The first kind is chosen by the covariate alone, so a test of whether they follow the other rows'
slope keeps its level. An early event has a residual of at most 1, and cannot move much by itself.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import special

from ..._arrays import Flags, Floats
from ..._text import plural
from ...model.estimate import Estimate
from ..added_columns import crowding
from ..finding import LEVEL, Advice, Check, Finding
from ..pictures import Scatter
from ..predictors import Predictor, has_three_values
from ..refits import refit
from ..subject import Subject
from ..weights import counts, weight_scale

# A few rows are at most this share of them, or this many. More of them are a matter of form.
_FEW_SHARE, _FEW = 0.02, 5
# In standard deviations of the other rows. A normal sample has no such value.
_WILD = 5.0
# In standard errors: a smaller move changes no conclusion.
_LEAST_MOVE = 1.0
_MOST_NAMED = 5


def _few(rows: int) -> int:
    return min(max(int(_FEW_SHARE * rows), _FEW), rows // 10)


def wild_rows(values: Floats) -> Flags:
    few, distance = _few(len(values)), np.abs(values - np.median(values))
    bulk = values[np.argpartition(distance, len(values) - few - 1)[: len(values) - few]]
    wild = np.abs(values - bulk.mean()) > _WILD * bulk.std()
    return wild & bool(bulk.std() > 0 and wild.sum() <= few)


def run(subject: Subject) -> Iterator[Finding]:
    checked, design = subject.checked, subject.checked.design
    survivors, surprise = _long_survivors(subject)
    without = refit(checked, checked.held(design.subset(~survivors))) if survivors.any() else None
    for x in subject.predictors:
        span = subject.fitted.design.terms.get(x.spelt[0]) if x.codes is None else None
        if span is None or checked.aliased[at := span.start] or not has_three_values(x.columns[0]):
            continue
        tests: list[tuple[float, Callable[[], Advice]]] = []
        if (wild := wild_rows(values := design.columns[at])).any():
            excess = np.where(wild, values - np.median(values), 0)
            extended = design.edited(np.ones(len(design.names), bool), excess[None])
            if move := _move(checked, wider := refit(checked, checked.held(extended)), at):
                ratio = 2 * (wider.marginal_loglik - checked.marginal_loglik) / weight_scale(design)
                pvalue = float(special.chdtrc(1, max(ratio, 0) / crowding(checked)))
                tests.append((pvalue, partial(_of_wild_values, subject, x, wild, move)))
        if without is not None and (move := _move(checked, without, at)):
            tests.append((surprise, partial(_of_survivors, subject, x, survivors, move)))
        if tests:
            pvalue, advise = min(tests, key=lambda test: test[0])
            yield Finding(x.name, min(2 * pvalue, 1), about=x.about, advise=advise)
        else:
            yield Finding(x.name, 1.0, "No extreme rows move it by a standard error.")


def _long_survivors(subject: Subject) -> tuple[Flags, float]:
    """The few rows that outlived their hazard beyond belief, and the chance of any such row."""
    design = subject.checked.design
    hazard, people = subject.scores.weights, counts(design)
    hazard = hazard if design.weights is None else hazard / design.weights
    chances = (design.n if people is None else people.sum()) * np.exp(-np.maximum(hazard, 0))
    found = chances < LEVEL
    return found & (found.sum() <= _few(design.n)), float(chances.min())


def _move(fitted: Estimate, other: Estimate, at: int) -> str:
    """In words; empty if it is too small to matter."""
    before, after = fitted.beta[at], other.beta[at]
    if abs(after - before) <= _LEAST_MOVE * np.sqrt(fitted.cov[at, at]) or other.unbounded[at]:
        return ""
    return f"It is {before:.3g} with them and {after:.3g} without."


def _between(inside: float, outside: float) -> str:
    """The shortest number that parts the two."""
    middle, (low, high) = (inside + outside) / 2, sorted((inside, outside))
    rounded = (float(f"{middle:.{digits}g}") for digits in range(1, 16))
    return f"{next((cut for cut in rounded if low < cut < high), middle):.15g}"


def _described(
    subject: Subject, x: Predictor, flagged: Flags, kind: str, move: str
) -> tuple[str, Scatter]:
    values, index = x.columns[0], subject.fitted.design.index
    rows = np.flatnonzero(flagged)[np.unique(subject.origin[flagged], return_index=True)[1]]
    rows = rows[np.argsort(-np.abs(values[rows] - np.median(values)), kind="stable")]
    named = {int(at): str(index[subject.origin[at]]) for at in rows[:_MOST_NAMED]}
    listed = ", ".join(f"{label} ({x.name} = {values[at]:.4g})" for at, label in named.items())
    note = (
        f"The coefficient of {x.name} rests on {plural(len(rows), 'row')} with {kind}: {listed}"
        f"{', ...' * (len(rows) > _MOST_NAMED)}. {move} Check the data there."
    )
    return note, Scatter(x.name, "Martingale residual", values, subject.scores.residuals, named)


def _of_survivors(subject: Subject, x: Predictor, rows: Flags, move: str) -> Advice:
    note, picture = _described(subject, x, rows, "far longer survival than expected", move)
    return Advice(note, (), picture)


def _of_wild_values(subject: Subject, x: Predictor, wild: Flags, move: str) -> Advice:
    values, (note, picture) = x.columns[0], _described(subject, x, wild, "extreme values", move)
    formulas: tuple[str, ...] = ()
    if x.node is not None:
        low, high, name = values[~wild].min(), values[~wild].max(), x.spelt[0]
        tests, capped = [], name
        if np.any(values > high):
            tests.append(f"{name} > {_between(high, values[values > high].min())}")
            capped = f"pmin({capped}, {high:.3g})"
        if np.any(values < low):
            tests.append(f"{name} < {_between(low, values[values < low].max())}")
            capped = f"pmax({capped}, {low:.3g})"
        typical = f"ifelse({' | '.join(tests)}, {np.median(values):.4g}, {name})"
        formulas = tuple(
            f for new in (typical, capped) for f in subject.formula.replacing([x.node], new)
        )
        note += " Until then, a formula can set those values aside."
    return Advice(note, formulas, picture)


CHECK = Check(
    "influential rows", 0.02, run,
    "The named rows lie so far from the rest that they steer the coefficient.",
)  # fmt: skip
