"""The regression table."""

from dataclasses import dataclass
from functools import singledispatch
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Floats
from .._text import Printable, format_number, format_p, plural, text_table
from ..effects.shrinkage import SummaryRow
from .assumptions import uses_sandwich
from .estimate import Estimate
from .inference import HypothesisTest, chi_squared, normal_quantile
from .penalised_rows import penalised_rows
from .shortfall import shortfall_notes

_RULES = {
    "em": "maximum marginal likelihood",
    "reml": "REML",
    "aic": "chosen by AIC",
    "df": "chosen for the given df",
    "fixed": "fixed",
}
# R refers a penalised term's Wald statistic to no fewer df than this.
_LEAST_DF = 0.5


class Description(NamedTuple):
    """What the summary says that depends on the kind of fit."""

    title: str
    method: str
    footing: list[str]


def frailty_wald(estimate: Estimate) -> HypothesisTest:
    wald = chi_squared("", estimate.frailty_wald, max(estimate.frailty_df, _LEAST_DF))
    return HypothesisTest("Frailty Wald test", wald.statistic, wald.pvalue, estimate.frailty_df)


def partial_likelihood_lines(estimate: Estimate) -> list[str]:
    df, gain = estimate.df, 2 * (estimate.loglik - estimate.null_loglik)
    name = "Likelihood-ratio test against no effects"
    name += ", assuming independent rows" * uses_sandwich(estimate)
    return [
        f"Partial log-likelihood {estimate.loglik:.3f}, AIC {2 * (df - estimate.loglik):.3f}",
        str(chi_squared(name, gain, df)),
    ]


@singledispatch
def describe(estimate: Estimate) -> Description:
    frailty, title, lines = estimate.design.frailty, "Cox model", []
    if frailty is not None:
        title, rule = f"Cox model with shared {frailty.distribution} frailty", _RULES[frailty.rule]
        if estimate.theta == 0:
            lines.append(f"Frailty variance theta = 0 ({rule}): this is the ordinary Cox fit")
        else:
            lines.append(f"Frailty variance theta = {estimate.theta:.6g} ({rule})")
            lines.append(str(frailty_wald(estimate)))
        method = frailty.family.approximation
        lines.append(f"Marginal log-likelihood{method} {estimate.marginal_loglik:.3f}")
    ties = f"{estimate.design.ties.capitalize()} ties"
    return Description(title, ties, lines + partial_likelihood_lines(estimate))


@dataclass(frozen=True, repr=False, eq=False)
class Summary(Printable):
    """A fit as a regression table. Print it, or take `table`."""

    _estimate: Estimate
    level: float

    @property
    def table(self) -> pd.DataFrame:
        """One row per coefficient; `lower` and `upper` bound the hazard ratio.

        `se2` is R's second standard error, from V H V with H the unpenalised information.
        """
        estimate, reported = self._estimate, self._estimate.reported

        def estimable(values: Floats) -> Floats:
            return np.where(estimate.aliased, np.nan, values)

        coef, se = estimable(estimate.beta), np.sqrt(estimable(reported.cov.diagonal()))
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            z, df = coef / se, reported.reference_df
            tail = special.ndtr(-np.abs(z)) if df is None else special.stdtr(df, -np.abs(z))
            margin = se * self._quantile(df)
            columns = {
                "coef": coef,
                "se": se,
                "se2": np.sqrt(np.maximum(estimable(estimate.unpenalised_cov.diagonal()), 0)),
                "z": z,
                "pvalue": 2 * tail,
                "hazard_ratio": np.exp(coef),
                "lower": np.exp(coef - margin),
                "upper": np.exp(coef + margin),
            }
        if df is not None:
            columns["df"] = estimable(df)
        return pd.DataFrame(columns, pd.Index(estimate.design.names, name="term"))

    def _quantile(self, df: Floats | None) -> Floats | float:
        if df is None:
            return normal_quantile(self.level)
        return np.asarray(special.stdtrit(df, 0.5 + self.level / 2), float)

    def _term_rows(self) -> dict[range, list[SummaryRow]]:
        estimate, found = self._estimate, {}
        df = estimate.term_df() if estimate.design.shrunk else {}
        for term in estimate.design.shrunk:
            if rows := penalised_rows(estimate, term, df[term.label]):
                found[term.span] = rows
        return found

    @property
    def splines(self) -> pd.DataFrame:
        """R's linear and nonlinear rows for each pspline(), printed for its coefficients."""
        rows = [row for rows in self._term_rows().values() for row in rows]
        table = pd.DataFrame(rows, columns=list(SummaryRow._fields)).set_index("name").astype(float)
        table["pvalue"] = [_wald(row).pvalue for row in rows]
        return table.rename_axis("term")

    @property
    def frailty(self) -> HypothesisTest | None:
        """R's Wald row for the frailty. `CoxFit.frailty_test` is the better test of theta = 0."""
        return frailty_wald(self._estimate) if self._estimate.design.groupings else None

    @property
    def term_df(self) -> pd.Series:
        """The effective degrees of freedom of each term, the frailty or the groups last."""
        df = self._estimate.term_df() | self._estimate.effect_df()
        return pd.Series(df, dtype=float, name="df")

    @property
    def notes(self) -> tuple[str, ...]:
        """What happened to the data, and every warning that the fit gave."""
        estimate = self._estimate
        warned = tuple(text for text, _ in estimate.cautions)
        return estimate.design.notes + warned + estimate.notes + shortfall_notes(estimate)

    def heading(self) -> list[str]:
        design, described = self._estimate.design, describe(self._estimate)
        sizes = [plural(design.n, "row"), plural(int(design.status.sum()), "event")]
        if design.cluster is not None:
            sizes.append(f"{len(design.cluster):,} clusters")
        if design.strata is not None:
            sizes.append(f"{len(design.strata):,} strata")
        if design.weights is not None:
            sizes.append(f"total weight {design.weights.sum():,.6g}")
        state = " (a coefficient is infinite)" * bool(self._estimate.unbounded.any())
        state = state if self._estimate.sound else " (NOT CONVERGED)"
        formula = [] if design.source is None else [design.source.formula.text]
        return [described.title + state, *formula, f"{', '.join(sizes)}; {described.method}"]

    def cells(self) -> list[list[str]]:
        """The printed table, header first."""
        percent, table = f"{100 * self.level:g}%", self.table
        ratio = "t" if "df" in table else "z"
        rows: list[list[list[str]]] = []
        for name, row in table.iterrows():
            bounds = [row[key] for key in ("hazard_ratio", "lower", "upper")]
            rows.append([_cells(str(name), row.coef, row.se, row.pvalue, bounds)])
        for span, own in self._term_rows().items():
            rows[span.start : span.stop] = [[]] * len(span)
            rows[span.start] = [self._term_cells(row) for row in own]
        header = ["", "coef", "se", ratio, "p", "HR", f"lower {percent}", f"upper {percent}"]
        return [header, *(cells for group in rows for cells in group)]

    def _term_cells(self, row: SummaryRow) -> list[str]:
        if np.isnan(row.coef):
            return [row.name, "", "", "", format_p(_wald(row).pvalue), "", "", ""]
        with np.errstate(over="ignore"):
            bounds = np.exp(row.coef + np.array([0, -1, 1]) * row.se * normal_quantile(self.level))
        return _cells(row.name, row.coef, row.se, _wald(row).pvalue, list(bounds))

    def footing(self) -> list[str]:
        estimate, df = self._estimate, self._estimate.term_df() if self._estimate.strengths else {}
        lines, rows = [], self._term_rows()
        for term, strength in zip(estimate.design.shrunk, estimate.strengths, strict=True):
            lines.append(
                f"{term.label}: theta = {term.theta(strength):.6g}, {df[term.label]:.4g} df"
            )
            lines += [str(_wald(row)) for row in rows.get(term.span, ()) if np.isnan(row.coef)]
        errors = [estimate.reported.description] * bool(estimate.reported.description)
        return errors + lines + describe(estimate).footing

    def __str__(self) -> str:
        parts = [
            self.heading(),
            [text_table(self.cells())] if self._estimate.design.names else [],
            self.footing(),
            [f"Note: {note}" for note in self.notes],
        ]
        return "\n\n".join("\n".join(lines) for lines in parts if lines)


def _wald(row: SummaryRow) -> HypothesisTest:
    pvalue = chi_squared("", row.chisq, max(row.df, _LEAST_DF)).pvalue
    return HypothesisTest(row.name, row.chisq, pvalue, row.df)


def _cells(name: str, coef: float, se: float, pvalue: float, bounds: list[float]) -> list[str]:
    z = f"{coef / se:.2f}" if se > 0 else "NA"
    estimated = [format_number(coef), format_number(se), z, format_p(pvalue)]
    return [name, *estimated, *map(format_number, bounds)]
