"""Does the hazard follow each continuous variable, and the linear predictor, as the model says?"""

from collections.abc import Iterator
from functools import partial

from ..added_columns import crowding
from ..alternatives import Continuous, continuous_variables, rank_forms, rival_forms
from ..covariates import LINEAR_PREDICTOR
from ..finding import Advice, Check, Finding
from ..form import FormTest, score_form
from ..subject import Subject

# Most of what bends the linear predictor has a test of its own, which names the term.
_PREDICTOR_WEIGHT = 0.5
_BENT_PREDICTOR = (
    "The hazard does not follow the linear predictor: a form is wrong, or an interaction is "
    "missing."
)


def run(subject: Subject) -> Iterator[Finding]:
    checked, variables = subject.checked, continuous_variables(subject.fitted.design)
    named = [
        (x.term, x.name, x.values[subject.origin], x.about, partial(_advice, subject, x))
        for x in variables
    ]
    if len(variables) > 1:
        name, bent = LINEAR_PREDICTOR, partial(Advice, _BENT_PREDICTOR)
        named.append((name, name, checked.fixed_predictor(), frozenset(), bent))
    for term, name, values, about, advise in named:
        if (found := score_form(checked, subject.scores, values, crowding(checked))) is not None:
            test = FormTest(name.strip("`"), *found, subject.imputed, checked, values)
            weight = _PREDICTOR_WEIGHT if name == LINEAR_PREDICTOR else 1.0
            yield Finding(term, test.pvalue, "", test, about, advise, weight=weight)


def _advice(subject: Subject, variable: Continuous) -> Advice:
    ranking = rank_forms(subject.fitted, variable)
    better = ranking.term[ranking.gain > 2].tolist()
    verdict = "No simple form is clearly better; look at the estimated shape."
    if better:
        verdict = f"Better forms, best first: {', '.join(better)}."
    rivals = [term for term, _ in rival_forms(variable).values()]
    formulas = [f for term in rivals for f in subject.formula.replacing(variable.nodes, term)]
    return Advice(f"{variable.term} is the wrong form. {verdict}", tuple(formulas), None, ranking)


CHECK = Check(
    "functional form", 0.23, run, "The model's dashed curve should stay mostly inside the band."
)
