"""What an examination found, and how it is put into words."""

from dataclasses import dataclass

from .._text import plural
from ..model.estimate import Estimate
from .finding import LEVEL, Finding
from .repairs import Repair

# A family with more tests than this shows only its problems and its smallest p-value.
_MOST_LISTED = 6
RULE = (
    f"A problem is an adjusted p below {LEVEL}. The adjustment shares that chance of a false alarm "
    "between the kinds of check, then between the tests of each kind."
)
GAIN = "A gain is twice the rise in the marginal log-likelihood, less twice the parameters added."
_IMPUTED = (
    "The checks ran on times imputed within their intervals, because of the ties. "
    "The fit itself is not imputed, and heavy ties pull its coefficients towards zero."
)


@dataclass(frozen=True)
class Outcome:
    findings: tuple[Finding, ...]
    repairs: tuple[Repair, ...]
    unchecked: tuple[str, ...]
    guides: dict[str, str]
    checked: Estimate  # the fit, or its refit on imputed times
    imputed: bool

    @property
    def problems(self) -> list[Finding]:
        """Those with the best repairs first."""
        rank = {repair.key: at for at, repair in enumerate(self.repairs)}
        found = (finding for finding in self.findings if finding.verdict == "problem")
        return sorted(found, key=lambda one: (rank.get(one.key, len(rank)), one.pvalue))

    @property
    def causes(self) -> list[Finding]:
        return [problem for problem in self.problems if not problem.explained_by]

    @property
    def headline(self) -> str:
        ran = sum(finding.verdict != "withheld" for finding in self.findings)
        if not self.problems:
            return f"No problem found in {plural(ran, 'check')}." if ran else "No verdict."
        count, causes = len(self.problems), len(self.causes)
        traced = f", traced to {plural(causes, 'cause')}" * (causes < count)
        return (
            f"The model does not fit: {plural(count, 'problem')} in {plural(ran, 'check')}{traced}."
        )

    def repair_of(self, problem: Finding) -> Repair | None:
        return next((repair for repair in self.repairs if repair.key == problem.key), None)

    def remarks_on(self, cause: Finding) -> list[str]:
        """What follows the cause and its formula."""
        if cause.formulas and self.repair_of(cause) is None:
            return ["No formula was found that mends this alone."]
        others = [one.title for one in self.problems if one.explained_by == cause.title]
        return [f"That also clears {'; '.join(others)}."] * bool(others)

    @property
    def closing(self) -> list[str]:
        several = len(self.causes) > 1 and bool(self.repairs)
        advice = "One fault can set off other checks. Mend the first, and run them again."
        return [advice] * several + [_IMPUTED] * self.imputed

    @property
    def sentences(self) -> tuple[str, ...]:
        lines = [self.headline]
        for cause in self.causes:
            repair = self.repair_of(cause)
            lines += [cause.note, *([f"Try: {repair.formula}"] if repair else [])]
            lines += self.remarks_on(cause)
        return (*lines, *self.closing, *self.unchecked)

    def listed(self) -> tuple[list[Finding], list[str]]:
        """The findings worth a line each, and a sentence for each family that is cut short."""
        shown, sentences = [], []
        for check in dict.fromkeys(finding.check for finding in self.findings):
            family = [finding for finding in self.findings if finding.check == check]
            passed = sorted((one for one in family if one.verdict == "ok"), key=lambda f: f.pvalue)
            hidden = {id(one) for one in passed[1:]} if len(passed) > _MOST_LISTED else set()
            shown += [finding for finding in family if id(finding) not in hidden]
            if hidden:
                sentences.append(f"{len(hidden)} more {check} checks passed, with larger p-values.")
        return shown, sentences
