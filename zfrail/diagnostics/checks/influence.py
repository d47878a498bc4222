"""Do a few rows with wild values of a covariate move its coefficient?

The rows are chosen by the covariate alone, so a test of whether they follow the other rows' slope
keeps its level. Rows with a wild outcome are left to the check for outlying rows.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special

from ..._arrays import Flags, Floats
from ..._text import plural
from ..added_columns import crowding
from ..finding import Advice, Check, Finding
from ..pictures import Scatter
from ..predictors import Predictor
from ..refits import refit
from ..subject import Subject
from ..weights import weight_scale

# A few rows are at most this share of them, or this many. More of them are a matter of form.
_FEW_SHARE, _FEW = 0.02, 5
# In standard deviations of the other rows. A normal sample has no such value.
_WILD = 5.0
# In standard errors: a smaller move changes no conclusion.
_LEAST_MOVE = 1.0
_MOST_NAMED = 5


def wild_rows(values: Floats) -> Flags:
    few = min(max(int(_FEW_SHARE * len(values)), _FEW), len(values) // 10)
    distance = np.abs(values - np.median(values))
    bulk = values[np.argpartition(distance, len(values) - few - 1)[: len(values) - few]]
    wild = np.abs(values - bulk.mean()) > _WILD * bulk.std()
    return wild & bool(bulk.std() > 0 and wild.sum() <= few)


def run(subject: Subject) -> Iterator[Finding]:
    checked, design = subject.checked, subject.checked.design
    for x in subject.predictors:
        span = subject.fitted.design.terms.get(x.spelt[0]) if x.codes is None else None
        if span is None or checked.aliased[at := span.start] or not _has_three(x.columns[0]):
            continue
        if not (wild := wild_rows(values := design.columns[at])).any():
            yield Finding(x.name, 1.0, "No value lies far from the rest.")
            continue
        excess = np.where(wild, values - np.median(values), 0)
        extended = design.edited(np.ones(len(design.names), bool), excess[None])
        wider = refit(checked, checked.held(extended))
        before, after = checked.beta[at], wider.beta[at]
        if abs(after - before) <= _LEAST_MOVE * np.sqrt(checked.cov[at, at]) or wider.unbounded[at]:
            yield Finding(x.name, 1.0, "The most extreme rows hardly move the coefficient.")
            continue
        ratio = 2 * (wider.marginal_loglik - checked.marginal_loglik)
        pvalue = special.chdtrc(1, max(ratio, 0) / weight_scale(design) / crowding(checked))
        advise = partial(_advice, subject, x, wild, before, after)
        yield Finding(x.name, float(pvalue), about=x.about, advise=advise)


def _has_three(values: Floats) -> bool:
    return bool(np.any((values > values.min()) & (values < values.max())))


def _between(inside: float, outside: float) -> str:
    """The shortest number that parts the two."""
    middle, (low, high) = (inside + outside) / 2, sorted((inside, outside))
    rounded = (float(f"{middle:.{digits}g}") for digits in range(1, 16))
    return f"{next((cut for cut in rounded if low < cut < high), middle):.15g}"


def _advice(subject: Subject, x: Predictor, wild: Flags, before: float, after: float) -> Advice:
    values, index = x.columns[0], subject.fitted.design.index
    rows = np.flatnonzero(wild)[np.unique(subject.origin[wild], return_index=True)[1]]
    rows = rows[np.argsort(-np.abs(values[rows] - np.median(values)), kind="stable")]
    named = {int(at): str(index[subject.origin[at]]) for at in rows[:_MOST_NAMED]}
    listed = ", ".join(f"{label} ({values[at]:.4g})" for at, label in named.items())
    note = (
        f"The coefficient of {x.name} rests on {plural(len(rows), 'row')} with extreme values: "
        f"{listed}{', ...' * (len(rows) > _MOST_NAMED)}. It is {before:.3g} with them and "
        f"{after:.3g} without. Check those values, and correct any that are wrong."
    )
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
    return Advice(
        note,
        formulas,
        Scatter(x.name, "Martingale residual", values, subject.scores.residuals, named),
    )


CHECK = Check(
    "influential rows", 0.02, run,
    "The named rows lie so far from the rest that their outcomes steer the coefficient.",
)  # fmt: skip
