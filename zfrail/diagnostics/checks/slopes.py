"""Does a covariate's effect vary between the fitted clusters?"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._arrays import Floats
from ...design.columns import Groups
from ...design.identifiability import determines
from ..added_columns import crowding
from ..added_variance import variance_test
from ..finding import Advice, Check, Finding
from ..pictures import Funnel
from ..predictors import Predictor, columns_in, written
from ..subject import Subject, set_by


def run(subject: Subject) -> Iterator[Finding | str]:
    design = subject.checked.design
    for groups in subject.clustered():
        if design.sandwich is not None and determines(groups.codes, design.sandwich.codes):
            yield (
                f"Effects that vary by {groups.name} were not examined: the robust errors from "
                f"cluster({design.sandwich.name}) allow for them."
            )
            continue
        fitted, several = _with_slopes(subject, groups.name), len(design.groupings) > 1
        for x in subject.combinable:
            if not set_by(groups, x) and not x.about <= fitted:
                values = _within(subject, groups, x)
                pvalue = variance_test(
                    subject.scores, groups.codes, values, subject.units, crowding(subject.checked)
                )
                if not math.isnan(pvalue):
                    about = x.about | columns_in(
                        subject.fitted.design, *subject.formula.factors_of(groups.name)
                    )
                    advise = partial(_advice, subject, groups, x)
                    scope = f"by {groups.name}" * several
                    yield Finding(x.name, pvalue, scope, None, about, advise, scope)


def _with_slopes(subject: Subject, group: str) -> frozenset[str]:
    """The columns that have a slope in this group, under whichever name it has."""
    design, factors = subject.fitted.design, set(subject.formula.factors_of(group))
    bars = () if design.source is None else design.source.formula.bars
    return columns_in(design, *(x for b in bars if set(b.factors) == factors for x in b.variables))


def _within(subject: Subject, groups: Groups, predictor: Predictor) -> Floats:
    """Less the cluster's mean, unless that depends on the outcomes."""
    columns = predictor.columns
    if subject.has_episodes:
        return columns - columns.mean(axis=1, keepdims=True)
    return columns - subject.level_means(groups, columns)[:, groups.codes]


def _advice(subject: Subject, groups: Groups, x: Predictor) -> Advice:
    note = (
        f"The effect of {x.name} differs from one {groups.name} to another. The model takes it "
        "to be the same in all, so its interval is too narrow."
    )
    values, scores = _within(subject, groups, x)[0], subject.scores
    score = np.bincount(groups.codes, values * scores.residuals)
    information = np.bincount(groups.codes, values**2 * scores.weights)
    seen = information > 1e-3 * information.max()
    quantity = f"Own effect of {x.name}, less the common one"
    picture = Funnel(groups.name, quantity, information[seen], score[seen] / information[seen])
    # A factor's correlations are many, poorly known and slow to fit.
    correlated, formula = len(x.levels) <= 2, subject.formula
    formulas = (
        () if x.node is None else formula.with_slope(groups.name, written(x.node), correlated)
    )
    return Advice(note, formulas, picture)


CHECK = Check(
    "random slope", 0.1, run,
    "Each point is a cluster. If they shared one effect, 95% would lie inside the funnel.",
)  # fmt: skip
