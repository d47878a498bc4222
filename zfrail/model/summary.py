"""The regression table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Floats
from .._text import Printable, format_number, format_p, plural, text_table
from .estimate import Estimate
from .inference import HypothesisTest, chi_squared, normal_quantile

_RULES = {
    "em": "maximum marginal likelihood",
    "reml": "REML",
    "aic": "chosen by AIC",
    "df": "chosen for the given df",
    "fixed": "fixed",
}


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
        estimate = self._estimate

        def estimable(values: Floats) -> Floats:
            return np.where(estimate.aliased, np.nan, values)

        coef, se = estimable(estimate.beta), np.sqrt(estimable(estimate.cov.diagonal()))
        margin = normal_quantile(self.level) * se
        with np.errstate(over="ignore"):
            columns = {
                "coef": coef,
                "se": se,
                "se2": np.sqrt(np.maximum(estimable(estimate.unpenalised_cov.diagonal()), 0)),
                "z": coef / se,
                "pvalue": 2 * special.ndtr(-np.abs(coef / se)),
                "hazard_ratio": np.exp(coef),
                "lower": np.exp(coef - margin),
                "upper": np.exp(coef + margin),
            }
        return pd.DataFrame(columns, pd.Index(estimate.design.names, name="term"))

    @property
    def frailty(self) -> HypothesisTest | None:
        """R's Wald row for the frailty. `CoxFit.frailty_test` is the better test of theta = 0."""
        estimate = self._estimate
        if estimate.design.frailty is None:
            return None
        wald = chi_squared("", estimate.frailty_wald, max(estimate.frailty_df, 0.5))
        return HypothesisTest("Frailty Wald test", wald.statistic, wald.pvalue, estimate.frailty_df)

    @property
    def term_df(self) -> pd.Series:
        """The effective degrees of freedom of each term, the frailty last."""
        estimate, df = self._estimate, self._estimate.term_df()
        if estimate.design.cluster is not None:
            df[f"frailty({estimate.design.cluster.name})"] = estimate.frailty_df
        return pd.Series(df, dtype=float, name="df")

    @property
    def notes(self) -> tuple[str, ...]:
        """What happened to the data, and every warning that the fit gave."""
        return self._estimate.design.notes + tuple(text for text, _ in self._estimate.cautions)

    def heading(self) -> list[str]:
        design = self._estimate.design
        sizes = [plural(design.n, "row"), plural(int(design.status.sum()), "event")]
        if design.cluster is not None:
            sizes.append(f"{len(design.cluster):,} clusters")
        if design.strata is not None:
            sizes.append(f"{len(design.strata):,} strata")
        if design.weights is not None:
            sizes.append(f"total weight {design.weights.sum():,.6g}")
        kind = f" with shared {design.frailty.distribution} frailty" if design.frailty else ""
        state = "" if self._estimate.converged else " (NOT CONVERGED)"
        formula = [] if design.source is None else [design.source.formula.text]
        ties = design.ties.capitalize()
        return [f"Cox model{kind}{state}", *formula, f"{', '.join(sizes)}; {ties} ties"]

    def cells(self) -> list[list[str]]:
        """The printed table, header first."""
        percent = f"{100 * self.level:g}%"
        rows = [["", "coef", "se", "z", "p", "HR", f"lower {percent}", f"upper {percent}"]]
        for name, row in self.table.iterrows():
            numbers = [format_number(row[key]) for key in ("hazard_ratio", "lower", "upper")]
            z = "NA" if np.isnan(row.z) else f"{row.z:.2f}"
            estimated = [format_number(row.coef), format_number(row.se), z, format_p(row.pvalue)]
            rows.append([str(name), *estimated, *numbers])
        return rows

    def footing(self) -> list[str]:
        estimate, frailty, lines = self._estimate, self._estimate.design.frailty, []
        if frailty is not None:
            rule = _RULES[frailty.rule]
            if estimate.theta == 0:
                lines.append(f"Frailty variance theta = 0 ({rule}): this is the ordinary Cox fit")
            else:
                lines.append(f"Frailty variance theta = {estimate.theta:.6g} ({rule})")
                lines.append(str(self.frailty))
            method = {"gamma": "", "gaussian": " (Laplace)", "t": " (approximate)"}[
                frailty.distribution
            ]
            lines.append(f"Marginal log-likelihood{method} {estimate.marginal_loglik:.3f}")
        df, gain = estimate.df, 2 * (estimate.loglik - estimate.null_loglik)
        aic = 2 * (df - estimate.loglik)
        lines.append(f"Partial log-likelihood {estimate.loglik:.3f}, AIC {aic:.3f}")
        lines.append(str(chi_squared("Likelihood-ratio test against no effects", gain, df)))
        return lines

    def __str__(self) -> str:
        parts = [
            self.heading(),
            [text_table(self.cells())] if self._estimate.design.names else [],
            self.footing(),
            [f"Note: {note}" for note in self.notes],
        ]
        return "\n\n".join("\n".join(lines) for lines in parts if lines)
