"""Is a covariate related to the cluster effects? Then its cluster mean has an effect of its own."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ...design.columns import Groups
from ...formula.syntax import Call
from ..added_columns import score_test
from ..finding import Advice, Check, Finding
from ..pictures import Scatter
from ..predictors import Predictor, columns_in
from ..subject import Subject, set_by

# Cluster means that vary by less than this share of the covariate's range are balanced.
_BALANCED = 1e-9
_SKIPPING_GAPS = ", FUN = function(v) mean(v, na.rm = TRUE)"


def run(subject: Subject) -> Iterator[Finding | str]:
    design, clustered = subject.fitted.design, list(subject.clustered())
    if clustered and subject.combinable and subject.has_episodes:
        yield (
            "Cluster confounding was not examined: follow-up is split into rows, so a cluster's "
            "mean depends on its outcomes."
        )
        return
    variables = () if design.source is None else design.source.formula.variables
    means = {
        columns_in(design, v) for v in variables if isinstance(v, Call) and v.function == "ave"
    }
    for groups in clustered:
        factors, unknowable = columns_in(design, *subject.formula.factors_of(groups.name)), []
        for x in subject.combinable:
            if set_by(groups, x):
                unknowable.append(x.name)
                continue
            centred = subject.level_means(groups, x.columns - x.columns.mean(axis=1)[:, None])
            if x.about | factors in means or np.ptp(centred) <= _BALANCED * np.ptp(x.columns):
                continue
            pvalue = score_test(subject.checked, subject.scores, centred[:, groups.codes]).pvalue
            if math.isnan(pvalue):
                yield (
                    f"Confounding of {x.name} with {groups.name} was not examined: too few "
                    "clusters inform it."
                )
            else:
                scope, advise = (
                    f"by {groups.name}" * (len(clustered) > 1),
                    partial(_advice, subject, groups, x),
                )
                yield Finding(x.name, pvalue, scope, None, x.about | factors, advise, scope)
        if unknowable:
            yield (
                f"Confounding with {groups.name} cannot be examined for what is constant within "
                f"it: {', '.join(unknowable)}."
            )


def _advice(subject: Subject, groups: Groups, x: Predictor) -> Advice:
    note = (
        f"{x.name} is confounded with {groups.name}: its effect between clusters is not its effect "
        "within them, and the coefficient mixes the two. With the cluster's mean in the model, it "
        "is the effect within."
    )
    formulas: tuple[str, ...] = ()
    if (source := subject.fitted.design.source) is not None:
        by = ", ".join(map(str, subject.formula.factors_of(groups.name)))
        by += _SKIPPING_GAPS * bool(source.table[sorted(x.about)].isna().any(axis=None))
        spelt = [one[1:-1] if x.levels else one for one in x.spelt]
        formulas = subject.formula.adding(*(f"ave({one}, {by})" for one in spelt))
    effects = next(e for e in subject.checked.group_effects() if e.groups.name == groups.name)
    mean, effect = subject.level_means(groups, x.columns)[0], effects.values[0]
    if not effect.any():
        scores = subject.scores
        expected = np.bincount(groups.codes, scores.weights, len(groups))
        effect = np.bincount(groups.codes, scores.residuals, len(groups)) / (expected + 1)
    picture = Scatter(
        f"Mean of {x.spelt[0]} in each {groups.name}", "Cluster's log hazard ratio", mean, effect
    )
    return Advice(note, formulas, picture)


CHECK = Check(
    "cluster confounding", 0.14, run,
    "Each point is a cluster. The model assumes that they show no trend.",
)  # fmt: skip
