"""The verdict on a fit."""

import os
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import pandas as pd

from .._options import Seed, generator
from .._output import write_atomically
from .._text import Printable, format_p, text_table
from ..diagnostics.examination import examine
from ..diagnostics.outcome import GAIN, RULE, Outcome
from ..diagnostics.pictures import Extremes
from ..diagnostics.subject import read_groups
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
    groups : tuple of str
        ``diagnose(fit, groups=groups, rng=seed)`` gives this result again.
    """

    fit: CoxFit
    seed: int
    groups: tuple[str, ...]
    _outcome: Outcome

    @property
    def table(self) -> pd.DataFrame:
        """One row per check. `adjusted` allows for their number, and decides the `verdict`.

        `explained_by` is empty, or the check and term whose repair makes this problem go away.
        """
        columns = ["check", "term", "pvalue", "adjusted", "verdict", "note", "explained_by"]
        rows = [[getattr(one, key) for key in columns] for one in self._outcome.findings]
        return pd.DataFrame(rows, columns=columns)

    @property
    def repairs(self) -> pd.DataFrame:
        """For each problem that a formula mends, its `check`, `term`, `formula` and `gain`.

        Each was refitted with this fit's data and options, and checked again. The best is first.
        The gain is twice the rise in `marginal_loglik`, less twice the parameters added; it is NaN
        for a formula that adds strata, whose likelihood cannot be compared. Where a frailty(g) had
        to become a bar, the rise is over the same model with (1 | g).
        """
        columns = ["check", "term", "formula", "gain"]
        rows = [[getattr(one, key) for key in columns] for one in self._outcome.repairs]
        return pd.DataFrame(rows, columns=columns).astype({"gain": float})

    @property
    def unchecked(self) -> tuple[str, ...]:
        """Sentences on what was not examined, and why."""
        return self._outcome.unchecked

    @property
    def alternatives(self) -> dict[str, pd.DataFrame]:
        """For each term whose form was rejected, other forms ranked by likelihood."""
        checks = self._outcome.findings
        return {c.term: c.alternatives.copy() for c in checks if c.alternatives is not None}

    @property
    def outlying_rows(self) -> pd.DataFrame:
        """The 20 most extreme rows, with p-values that allow for the number of rows."""
        return self._extremes(grouped=False)

    @property
    def outlying_clusters(self) -> pd.DataFrame:
        """The same for clusters; of several groups, the one with the most extreme level."""
        return self._extremes(grouped=True)

    def _extremes(self, grouped: bool) -> pd.DataFrame:
        tables = [
            found.table
            for one in self._outcome.findings
            if isinstance(found := one.evidence, Extremes) and (found.group is not None) == grouped
        ]
        if not tables:
            return pd.DataFrame(columns=["direction", "pvalue"])
        return min(tables, key=lambda table: table.pvalue.iloc[0]).copy()

    @property
    def sentences(self) -> tuple[str, ...]:
        """The verdict in plain words: a headline, each cause with its formula, and reservations."""
        return self._outcome.sentences

    def __str__(self) -> str:
        outcome, (listed, cut_short) = self._outcome, self._outcome.listed()
        lines = [outcome.headline]
        for cause in outcome.causes:
            lines.append(_wrapped(cause.note, "- "))
            if repair := outcome.repair_of(cause):
                lines.append(f"  Try: {repair.formula}")  # unbroken, so that it can be copied
            lines += [_wrapped(remark, "  ") for remark in outcome.remarks_on(cause)]
        lines += [_wrapped(line, "- ") for line in (*outcome.closing, *outcome.unchecked)]
        rows = [["check", "term", "verdict", "p", "adjusted p"]] + [
            [
                one.check,
                one.term + f" ({one.scope})" * bool(one.scope),
                one.verdict + " (explained)" * bool(one.explained_by),
                *map(format_p, (one.pvalue, one.adjusted)),
            ]
            for one in listed
        ]
        lines += ["", text_table(rows, left=3), *cut_short, ""]
        if len(outcome.repairs) > 1:
            gains = [
                [r.check, r.term, f"{r.gain:.1f}".replace("nan", "NA")] for r in outcome.repairs
            ]
            lines += [text_table([["repair of", "", "gain"], *gains], left=2), GAIN, ""]
        return "\n".join([*lines, _wrapped(f"{RULE} Seed {self.seed}.")])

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
            "times_imputed": self._outcome.imputed,
            "groups": self.groups,
            "repairs": table_records(self.repairs),
            "unchecked": self.unchecked,
            "fit": fit,
        }
        return strict_json(record)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """A self-contained report, which is also written to `path` if one is given."""
        from ..report import page

        text = page(self.fit, self._outcome, self.groups, self.seed)
        if path is not None:
            write_atomically(path, text.encode())
        return text


def _wrapped(text: str, first: str = "") -> str:
    indent = " " * len(first)
    return textwrap.fill(
        text, 100, initial_indent=first, subsequent_indent=indent, break_on_hyphens=False
    )


def diagnose(fit: CoxFit, *, groups: Sequence[str] = (), rng: Seed = None) -> Diagnosis:
    """Check a fit's assumptions, name the cause of any problem, and offer a formula that mends it.

    A true model gets any problem at all in about 5% of data sets or fewer.

    Parameters
    ----------
    fit : CoxFit
    groups : list of str
        Columns of the data that may cluster the rows, and are not in the model.
    rng : int or numpy.random.Generator, optional
        The result records a whole-number seed that repeats it, whatever is given here.
    """
    if not isinstance(fit, CoxFit):
        raise OptionError(f"diagnose takes a fit from zf.coxph, not {type(fit).__name__}.")
    source = generator(rng)
    seed = int(rng) if isinstance(rng, Integral) else int(source.integers(2**32))
    found = read_groups(fit._estimate.design, groups)
    names = tuple(group.name for group in found)
    return Diagnosis(fit, seed, names, examine(fit._estimate, found, seed))
