"""Does one covariate's effect depend on another?"""

import itertools
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._arrays import Floats, Ints, sum_by
from ..added_columns import confirmed, score_test
from ..finding import Advice, Check, Finding
from ..pictures import Cells
from ..predictors import Predictor, has_three_values, written
from ..subject import MOST_COLUMNS, MOST_PREDICTORS, Subject

# The few smallest p-values, if they could be problems, are confirmed by a refit.
_MOST_CONFIRMED, _WORTH_CONFIRMING = 5, 0.02
_MOST_SHOWN_VALUES = 5
# An effect that differs by subgroup is the likelier fault. A product of two continuous variables
# also bends the linear predictor, which has a test of its own.
_CONTINUOUS_WEIGHT = 0.5


def _is_grouping(predictor: Predictor) -> bool:
    return predictor.codes is not None or not has_three_values(predictor.columns[0])


def _products(a: Predictor, b: Predictor) -> Floats:
    """Numbers are centred, so that a calendar year loses no digits."""
    left, right = (
        x.columns - x.columns.mean() * (x.codes is None and x.is_term and other.is_term)
        for x, other in ((a, b), (b, a))
    )
    return (left[:, None] * right).reshape(-1, left.shape[1])


def run(subject: Subject) -> Iterator[Finding | str]:
    yield from _left_out(subject)
    fitted = list(subject.formula.columns_by_term.values())
    pairs = [
        (a, b)
        for a, b in itertools.combinations(subject.combinable, 2)
        if not a.about & b.about and not _is_fitted(subject, a.about | b.about, fitted)
    ]
    tests = [score_test(subject.checked, subject.scores, _products(*pair)) for pair in pairs]
    for at in np.argsort([test.pvalue for test in tests])[:_MOST_CONFIRMED]:
        if tests[at].pvalue < _WORTH_CONFIRMING:
            tests[at] = confirmed(tests[at], subject.checked, _products(*pairs[at]))
    for (a, b), test in zip(pairs, tests, strict=True):
        if not math.isnan(test.pvalue):
            advise = partial(_advice, subject, a, b)
            weight = 1.0 if _is_grouping(a) or _is_grouping(b) else _CONTINUOUS_WEIGHT
            term, about = f"{a.name}:{b.name}", a.about | b.about
            yield Finding(term, test.pvalue, about=about, advise=advise, weight=weight)
        else:
            yield f"The interaction {a.name}:{b.name} was not examined: no rows inform it."


def _left_out(subject: Subject) -> Iterator[str]:
    reasons: dict[str, list[str]] = {}
    for x in subject.predictors:
        if x not in subject.informed:
            reasons.setdefault("too few events at all but one value", []).append(x.name)
        elif len(x.columns) > MOST_COLUMNS:
            reasons.setdefault(f"more than {MOST_COLUMNS + 1} levels", []).append(x.name)
        elif x not in subject.combinable:
            reasons.setdefault(f"not among the {MOST_PREDICTORS} strongest", []).append(x.name)
    kinds = "Interactions" + ", random slopes and confounding" * any(subject.clustered())
    for reason, names in reasons.items():
        yield f"{kinds} were not examined for {', '.join(names)}: {reason}."


def _is_fitted(subject: Subject, columns: frozenset[str], terms: list[frozenset[str]]) -> bool:
    labels = subject.fitted.design.terms
    joint = (
        used for label, used in zip(labels, terms, strict=True) if not label.startswith("ridge(")
    )
    return any(columns <= used for used in joint)


def _advice(subject: Subject, a: Predictor, b: Predictor) -> Advice:
    formulas: tuple[str, ...] = ()
    if a.node is not None and b.node is not None:
        terms = [f"{written(a.node)}:{written(b.node)}"]
        if not (a.is_term and b.is_term) and (a.levels or b.levels):
            # Without its main effect as a term, a:b would repeat a column of the spline.
            terms = [f"I({one} * {other})" for one in a.spelt for other in b.spelt]
        formulas = subject.formula.adding(*terms)
    note = f"The effect of {a.name} depends on {b.name}, and the model leaves that interaction out."
    return Advice(note, formulas, _cells(subject, a, b))


def _classes(predictor: Predictor) -> tuple[Ints, list[str]]:
    if predictor.codes is not None:
        return predictor.codes, list(predictor.levels)
    values = predictor.columns[0]
    distinct, codes = np.unique(values, return_inverse=True)
    if len(distinct) <= _MOST_SHOWN_VALUES:
        return codes, [f"{value:.4g}" for value in distinct]
    cuts = np.unique(np.quantile(values, [1 / 3, 2 / 3], method="lower"))
    names = [
        f"up to {cuts[0]:.4g}",
        *(f"{lo:.4g} to {hi:.4g}" for lo, hi in itertools.pairwise(cuts)),
    ]
    return np.searchsorted(cuts, values), [*names, f"above {cuts[-1]:.4g}"]


def _cells(subject: Subject, a: Predictor, b: Predictor) -> Cells:
    a, b = sorted((a, b), key=lambda predictor: -len(_classes(predictor)[1]))
    (along, places), (across, lines) = _classes(a), _classes(b)
    excess, expected = (
        sum_by(across * len(places) + along, rows, len(lines) * len(places))
        for rows in (subject.scores.residuals, subject.scores.weights)
    )
    expected = np.where(expected >= 1, expected, np.nan).reshape(len(lines), -1)
    ratio = 1 + excess.reshape(expected.shape) / expected
    return Cells(a.name, places, [f"{b.name} {line}" for line in lines], ratio, expected)


CHECK = Check(
    "interaction", 0.23, run,
    "Without an interaction every line stays level at 1. Lines that cross show one.",
)  # fmt: skip
