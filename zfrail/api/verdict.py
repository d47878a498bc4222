"""The verdict on a fit."""

import os
import textwrap
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd

from .._options import Seed, generator
from .._output import write_atomically
from .._text import Printable, format_p, plural, text_table
from ..diagnostics.checks import CLUSTERS, FORM, LEVEL, ROWS, Findings, run_checks
from ..errors import OptionError
from .records import fit_record, strict_json, table_records
from .result import CoxFit


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(Printable):
    """The result of `diagnose`. Print it, or write it out as a page or as JSON.

    Attributes
    ----------
    fit : CoxFit
    seed : int
        ``diagnose(fit, rng=seed)`` gives this result again.
    """

    fit: CoxFit
    seed: int
    _findings: Findings

    @property
    def table(self) -> pd.DataFrame:
        """One row per check. `adjusted` allows for their number, and decides the `verdict`."""
        columns = ["check", "term", "pvalue", "adjusted", "verdict", "note"]
        rows = [[getattr(check, key) for key in columns] for check in self._findings.checks]
        return pd.DataFrame(rows, columns=columns)

    @property
    def alternatives(self) -> dict[str, pd.DataFrame]:
        """For each term whose form was rejected, other forms ranked by likelihood."""
        checks = self._findings.checks
        return {c.term: c.alternatives.copy() for c in checks if c.alternatives is not None}

    @property
    def outlying_rows(self) -> pd.DataFrame:
        """The 20 most extreme rows, with p-values that allow for the number of rows."""
        return self._extremes(ROWS)

    @property
    def outlying_clusters(self) -> pd.DataFrame:
        """The same for clusters."""
        return self._extremes(CLUSTERS)

    def _extremes(self, name: str) -> pd.DataFrame:
        for check in self._findings.checks:
            if check.check == name and isinstance(check.evidence, pd.DataFrame):
                return check.evidence.copy()
        return pd.DataFrame(columns=["direction", "pvalue"])

    @property
    def sentences(self) -> tuple[str, ...]:
        """The verdict in plain words: a headline, each problem, and any reservations."""
        checks = self._findings.checks
        problems = [check for check in checks if check.verdict == "problem"]
        withheld = [check for check in checks if check.verdict == "withheld"]
        ran = plural(len(checks) - len(withheld), "check")
        if problems:
            lines = [f"The model does not fit: {plural(len(problems), 'problem')} in {ran}."]
        else:
            lines = [
                "No verdict." if len(withheld) == len(checks) else f"No problem found in {ran}."
            ]
        problems.sort(key=lambda check: (check.alternatives is None, check.pvalue))
        lines += [check.note for check in problems]
        if len(problems) > 1 and problems[0].check == FORM:
            lines.append(
                "One wrong form can set off other checks. Mend it first, and run them again."
            )
        for reason in dict.fromkeys(check.note for check in withheld):
            affected = [f"{c.check} {c.term}".strip() for c in withheld if c.note == reason]
            named = "" if len(affected) == len(checks) else f"Withheld: {', '.join(affected)}. "
            lines.append(named + reason)
        if self._findings.imputed:
            lines.append(
                "The checks ran on times imputed within their intervals, because of the ties. "
                "The fit itself is not imputed, and heavy ties pull its coefficients towards zero."
            )
        return tuple(lines)

    def __str__(self) -> str:
        rows = [["check", "term", "verdict", "p", "adjusted p"]] + [
            [c.check, c.term, c.verdict, format_p(c.pvalue), format_p(c.adjusted)]
            for c in self._findings.checks
        ]
        headline, *details = self.sentences
        bullets = [textwrap.fill(f"- {line}", 100, subsequent_indent="  ") for line in details]
        footing = f"A problem is an adjusted p (Holm) below {LEVEL}. Seed {self.seed}."
        return "\n".join([headline, *bullets, "", text_table(rows, left=3), "", footing])

    def to_json(self) -> str:
        """The findings and the fit as strict JSON, with null for a number that is missing."""
        fit = fit_record(self.fit)
        record = {key: fit.pop(key) for key in ("format", "version")} | {
            "seed": self.seed,
            "verdict": self.sentences,
            "checks": table_records(self.table),
            "alternatives": {term: table_records(t) for term, t in self.alternatives.items()},
            "outlying_rows": table_records(self.outlying_rows, "label"),
            "outlying_clusters": table_records(self.outlying_clusters, "label"),
            "times_imputed": self._findings.imputed,
            "fit": fit,
        }
        return strict_json(record)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """A self-contained report, which is also written to `path` if one is given."""
        from ..report import page

        text = page(self)
        if path is not None:
            write_atomically(path, text.encode())
        return text


def diagnose(fit: CoxFit, *, rng: Seed = None) -> Diagnosis:
    """Check overall fit, each continuous covariate's form, proportional hazards and outliers.

    A true model gets any problem at all in about 5% of data sets or fewer.

    Parameters
    ----------
    fit : CoxFit
    rng : int or numpy.random.Generator, optional
        The result records a whole-number seed that repeats it, whatever is given here.
    """
    if not isinstance(fit, CoxFit):
        raise OptionError(f"diagnose takes a fit from zf.coxph, not {type(fit).__name__}.")
    source = generator(rng)
    seed = int(rng) if isinstance(rng, Integral) else int(source.integers(2**32))
    return Diagnosis(fit, seed, run_checks(fit._estimate, np.random.default_rng(seed)))
