"""Run every check on a fit, and allow for their number."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._text import plural
from ..errors import DataError
from ..model.estimate import Estimate
from ..model.posterior import posterior_of
from ..model.scans import Scans
from . import normality, outliers
from .alternatives import Continuous, continuous_variables, rank_forms
from .covariates import LINEAR_PREDICTOR
from .form import FormTest, score_form
from .proportional import ph_table
from .pvalues import holm
from .randomised import fit_residuals
from .ties import needs_imputing, with_imputed_times
from .zresiduals import ZResiduals

LEVEL = 0.05
MIN_EVENTS = 10
OVERALL, FORM, HAZARDS = "overall fit", "functional form", "proportional hazards"
ROWS, CLUSTERS = "outlying rows", "outlying clusters"


@dataclass(frozen=True)
class Check:
    """A withheld check has p-value NaN. `evidence` is what its plot shows."""

    check: str
    term: str
    pvalue: float = math.nan
    note: str = ""
    evidence: ZResiduals | FormTest | pd.DataFrame | None = None
    adjusted: float = math.nan
    alternatives: pd.DataFrame | None = None

    @property
    def verdict(self) -> str:
        return (
            "withheld" if math.isnan(self.pvalue) else "problem" if self.adjusted < LEVEL else "ok"
        )


@dataclass(frozen=True)
class Findings:
    checks: tuple[Check, ...]
    checked: Estimate  # the fit, or its refit on imputed times
    imputed: bool


def run_checks(fitted: Estimate, rng: np.random.Generator) -> Findings:
    variables = continuous_variables(fitted.design)
    if reason := _reason_to_withhold(fitted):
        planned = [(OVERALL, ""), *((FORM, variable.term) for variable in variables)]
        planned += [*((HAZARDS, term) for term in fitted.design.terms), (ROWS, "")]
        planned += [(CLUSTERS, groups.name) for groups in fitted.design.groupings]
        return Findings(tuple(Check(*row, note=reason) for row in planned), fitted, False)

    imputed = needs_imputing(fitted)
    checked = with_imputed_times(fitted, rng) if imputed else fitted
    checks = [
        _overall(checked, rng),
        *_forms(checked, variables, imputed),
        *_hazards(checked),
        *_outliers(checked),
    ]
    pvalues = np.array([check.pvalue for check in checks])
    pvalues[~np.isnan(pvalues)] = holm(pvalues[~np.isnan(pvalues)])
    checks = [replace(c, adjusted=float(p)) for c, p in zip(checks, pvalues, strict=True)]
    by_term = {variable.term: variable for variable in variables}
    explained = tuple(_explained(check, checked, by_term.get(check.term)) for check in checks)
    return Findings(explained, checked, imputed)


def _reason_to_withhold(fitted: Estimate) -> str:
    if not fitted.sound:
        return "The fit has not converged; its summary says why."
    if (events := int(fitted.design.status.sum())) < MIN_EVENTS:
        return f"There are too few events to judge: {events}, where {MIN_EVENTS} are needed."
    return ""


def _overall(fitted: Estimate, rng: np.random.Generator) -> Check:
    design = fitted.design
    replicates = int(np.clip(2_000_000 // design.n, 5, 51)) | 1
    residuals = fit_residuals(fitted, "posterior", replicates, rng)
    z: Floats = residuals.values.T
    if design.n <= normality.MAX_ROYSTON and design.weights is None:
        name, pvalues = "Shapiro-Wilk", normality.shapiro_wilk(z)[1]
    else:
        name, pvalues = "Skewness-kurtosis", normality.jarque_bera(z, design.weights)[1]
    note = f"{name} test, the median over {replicates} sets of posterior Z-residuals."
    return Check(OVERALL, "", float(np.median(pvalues)), note, residuals)


def _forms(fitted: Estimate, variables: list[Continuous], imputed: bool) -> list[Check]:
    named = [(variable.term, variable.name, variable.values) for variable in variables]
    if len(variables) > 1:
        named.append((LINEAR_PREDICTOR, LINEAR_PREDICTOR, fitted.fixed_predictor()))
    scans, checks = Scans(fitted.engine()), []
    for term, name, values in named:
        try:
            found = score_form(scans, values)
        except DataError as error:
            checks.append(Check(FORM, term, note=str(error)))
            continue
        if found is not None:
            test = FormTest(name.strip("`"), *found, imputed, fitted, values)
            checks.append(Check(FORM, term, test.pvalue, evidence=test))
    return checks


def _hazards(fitted: Estimate) -> list[Check]:
    try:
        pvalues = ph_table(fitted, "km").pvalue.to_numpy()[:-1]
    except DataError as error:
        return [Check(HAZARDS, term, note=str(error)) for term in fitted.design.terms]
    untested = "It has no coefficient, or too few distinct event times inform it."
    return [
        Check(HAZARDS, term, float(pvalue), untested * math.isnan(pvalue))
        for term, pvalue in zip(fitted.design.terms, pvalues, strict=True)
    ]


def _outliers(fitted: Estimate) -> list[Check]:
    posterior = posterior_of(fitted)
    tables = [(ROWS, "", outliers.outlying_rows(fitted, posterior))]
    for seen in posterior.group_counts():
        tables.append((CLUSTERS, seen.groups.name, outliers.outlying_clusters(seen)))
    return [Check(name, term, float(t.pvalue.iloc[0]), evidence=t) for name, term, t in tables]


def _explained(check: Check, fitted: Estimate, variable: Continuous | None) -> Check:
    """A problem gets a plain sentence, and a rejected form its ranked rivals."""
    if check.verdict != "problem":
        return check
    if check.check == FORM and variable is not None:
        ranking = rank_forms(fitted, variable)
        note = f"{check.term} is the wrong form. {_advice(ranking)}"
        return replace(check, note=note, alternatives=ranking)
    if isinstance(check.evidence, pd.DataFrame):
        return replace(check, note=_name_outliers(check.check, check.evidence))
    sentences = {
        OVERALL: "The Z-residuals are not normal, so the model as a whole misses something.",
        FORM: "The hazard does not follow the linear predictor: a form is wrong, or an "
        "interaction is missing.",
        HAZARDS: f"The effect of {check.term} changes over time. Stratify on it, or split the "
        "follow-up and give each period its own coefficient.",
    }
    return replace(check, note=sentences[check.check])


def _advice(ranking: pd.DataFrame) -> str:
    better = ranking[ranking.delta_aic < -2]
    if not len(better):
        return "No simple form is clearly better; look at the estimated shape."
    rivals = [
        f"{term} ({-gain:.1f})" for term, gain in zip(better.term, better.delta_aic, strict=True)
    ]
    return f"Better forms, with their gain in AIC: {', '.join(rivals)}."


def _name_outliers(check: str, table: pd.DataFrame) -> str:
    flagged, noun = table[table.pvalue < LEVEL], "row" if check == ROWS else "cluster"
    named = [f"{label} ({direction})" for label, direction in flagged.direction.iloc[:5].items()]
    amount = "at least " * (len(flagged) == outliers.SHOWN) + plural(len(flagged), noun)
    return f"The model cannot explain {amount}: {', '.join(named)}{', ...' * (len(flagged) > 5)}."
