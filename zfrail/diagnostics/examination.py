"""Run every check on a fit, allow for their number, and find the causes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..design.columns import Groups
from ..errors import DataError
from ..model.estimate import Estimate
from .checks import checks_for
from .finding import Check, Finding
from .outcome import Outcome
from .pvalues import holm
from .repairs import Key, explanations, ranked_repairs
from .subject import Subject
from .weights import counted_events

MIN_EVENTS = 10
_BEYOND_REACH = (
    "No check looks for a covariate that is not in the model, or for censoring that depends on "
    "the risk."
)


def examine(fitted: Estimate, groups: Sequence[Groups], seed: int) -> Outcome:
    checks = checks_for(fitted)
    guides = {check.name: check.guide for check in checks}
    if reason := _reason_to_withhold(fitted):
        withheld = tuple(Finding("", note=reason, check=check.name) for check in checks)
        return Outcome(withheld, (), (reason,), guides, fitted, False)

    subject = Subject(fitted, groups, np.random.default_rng(seed))
    findings, unchecked = _run(checks, subject)
    findings = [_advised(finding) for finding in _adjusted(findings, checks)]
    problems = [finding for finding in findings if finding.verdict == "problem"]
    failed = {problem.check for problem in problems}

    def recheck(rival: Estimate) -> frozenset[Key]:
        """The checks that passed are not run again, and keep their part of the level."""
        again = Subject(rival, groups, np.random.default_rng(seed))
        found = _run([check for check in checks if check.name in failed], again)[0]
        found = _adjusted(found + [old for old in findings if old.check not in failed], checks)
        return frozenset(finding.key for finding in found if finding.verdict == "problem")

    repairs = ranked_repairs(problems, fitted, recheck)
    causes = explanations(problems, repairs)
    findings = [
        replace(one, explained_by=causes.get(one.key, "")) if one.verdict == "problem" else one
        for one in findings
    ]
    unchecked += [_BEYOND_REACH] * (not problems)
    if problems and fitted.design.source is None:
        unchecked.append("No repair was tried, since that needs a fit from a formula.")
    return Outcome(
        tuple(findings), tuple(repairs), tuple(unchecked), guides, subject.checked, subject.imputed
    )


def _reason_to_withhold(fitted: Estimate) -> str:
    if not fitted.sound:
        return "The fit has not converged; its summary says why."
    if (events := int(counted_events(fitted.design).sum())) < MIN_EVENTS:
        return f"There are too few events to judge: {events}, where {MIN_EVENTS} are needed."
    return ""


def _run(checks: Sequence[Check], subject: Subject) -> tuple[list[Finding], list[str]]:
    """The findings, and what was not examined. A check that cannot go on does not stop the rest."""
    findings, unchecked = [], []
    for check in checks:
        try:
            for found in check.run(subject):
                if isinstance(found, str):
                    unchecked.append(found)
                else:
                    findings.append(replace(found, check=check.name))
        except DataError as error:
            findings.append(Finding("", note=str(error), check=check.name))
    withheld = [finding for finding in findings if finding.verdict == "withheld"]
    for reason in dict.fromkeys(finding.note for finding in withheld):
        titles = "; ".join(finding.title for finding in withheld if finding.note == reason)
        unchecked.append(f"Withheld: {titles}. {reason}")
    return findings, list(dict.fromkeys(unchecked))


def _adjusted(findings: list[Finding], checks: Sequence[Check]) -> list[Finding]:
    tested = [finding for finding in findings if finding.verdict != "withheld"]
    shares, totals = {check.name: check.share for check in checks}, defaultdict[str, float](float)
    for finding in tested:
        totals[finding.check] += finding.weight
    weights = [shares[one.check] * one.weight / totals[one.check] for one in tested]
    # The share of a check that does not apply is not spent, or a lone test would get it all.
    unspent = max(1 - sum(weights), 1e-12)
    pvalues = np.array([*(finding.pvalue for finding in tested), 1])
    adjusted = iter(holm(pvalues, np.array([*weights, unspent])))
    return [
        finding
        if finding.verdict == "withheld"
        else replace(finding, adjusted=float(next(adjusted)))
        for finding in findings
    ]


def _advised(finding: Finding) -> Finding:
    if finding.verdict != "problem" or finding.advise is None:
        return replace(finding, advise=None)
    advice = finding.advise()
    return replace(
        finding, advise=None, note=advice.note, formulas=advice.formulas,
        evidence=finding.evidence if advice.evidence is None else advice.evidence,
        alternatives=advice.alternatives,
    )  # fmt: skip
