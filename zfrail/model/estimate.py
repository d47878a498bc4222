"""The numbers of one fit."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._arrays import Flags, Floats, Frozen
from ..design.checked import Design
from ..design.columns import Groups
from ..design.newdata import NewRows
from ..design.timeline import Timeline
from ..effects.drift import typical_factors
from ..effects.family import Family
from ..effects.frailty import NO_FRAILTY
from ..effects.multilevel import INTERCEPT, Component
from ..errors import OptionError, ZfrailWarning
from .covariance import effective_df
from .engine import Engine, Hint

Caution = tuple[str, type[ZfrailWarning]]


@dataclass(frozen=True)
class Reported(Frozen):
    """The covariance that errors and intervals are taken from."""

    cov_type: str
    cov: Floats
    description: str = ""  # a line of the summary
    reference_df: Floats | None = None  # for each coefficient's t distribution; None for normal


@dataclass(frozen=True)
class GroupEffects:
    """One group's effects and their variances, as (terms, levels)."""

    groups: Groups
    terms: tuple[str, ...]
    values: Floats
    variances: Floats


@dataclass(frozen=True, kw_only=True)
class Estimate(Frozen):
    """A fit with a shared frailty or none. Other kinds of fit override what differs.

    Aliased columns have coefficient and variance zero here. `cov` is always the model's own.
    """

    design: Design
    timeline: Timeline
    theta: float
    beta: Floats
    u: Floats
    cov: Floats
    unpenalised_cov: Floats
    u_variance: Floats
    centre: Floats
    aliased: Flags
    unbounded: Flags
    loglik: float
    null_loglik: float
    marginal_loglik: float
    frailty_df: float
    frailty_wald: float
    converged: bool
    cautions: tuple[Caution, ...]
    strengths: tuple[float, ...] = ()  # of the design's penalties on coefficients
    notes: tuple[str, ...] = ()  # for the summary, without a warning
    # Not converged only in that a value of a numeric column has no events.
    otherwise_converged: bool = False
    requested: Reported | None = None  # a covariance other than the model's

    @property
    def sound(self) -> bool:
        """Whether every finite coefficient is at its optimum, so that the fit can be checked."""
        return self.converged or self.otherwise_converged

    @property
    def reported(self) -> Reported:
        return self.requested or Reported("model", self.cov)

    @property
    def hint(self) -> Hint:
        return Hint(self.beta, self.u, self.theta, self.strengths)

    @property
    def has_effects(self) -> bool:
        """Whether any variance is above zero."""
        return self.theta > 0

    @property
    def prior(self) -> Family:
        """The distribution of the one intercept."""
        frailty = self.design.frailty
        return NO_FRAILTY if frailty is None else frailty.prior(self.theta)

    def intercepts(self, name: str) -> Groups | None:
        """The clusters, for the member `name` that has a meaning only with one intercept."""
        return self.design.cluster

    def clusters(self, name: str) -> Groups:
        if (found := self.intercepts(name)) is None:
            raise OptionError(
                "This is an ordinary Cox model. Add a frailty term, as in frailty(id)."
            )
        return found

    def components(self) -> list[Component]:
        groups = self.design.groupings
        return [Component(group.name, INTERCEPT, "variance", self.theta) for group in groups]

    def group_effects(self) -> list[GroupEffects]:
        return [
            GroupEffects(group, (INTERCEPT,), self.u[None], self.u_variance[None])
            for group in self.design.groupings
        ]

    def effect_df(self) -> dict[str, float]:
        return {f"frailty({group.name})": self.frailty_df for group in self.design.groupings}

    def held(self, design: Design) -> Design:
        """A design like this fit's, to be refitted at these variances and penalties."""
        frailty = design.frailty and replace(
            design.frailty, rule="fixed", theta=self.theta, df=None
        )
        return replace(self.cheap(design), frailty=frailty)

    def cheap(self, design: Design) -> Design:
        """The same, but the variances are estimated anew unless that takes dozens of fits."""
        frailty = design.frailty
        if frailty is not None and frailty.rule in ("aic", "df"):
            frailty = replace(frailty, rule="fixed", theta=self.theta, df=None)
        known = {t.label: s for t, s in zip(self.design.shrunk, self.strengths, strict=True)}
        shrunk = tuple(t.held_at(known[t.label]) if t.label in known else t for t in design.shrunk)
        return replace(design, frailty=frailty, shrunk=shrunk)

    def engine(self, ties: str | None = None) -> Engine:
        """A new engine, at this estimate."""
        engine = Engine(self.design, self.timeline, ties=ties)
        engine.move_to(self.hint)
        return engine

    def term_df(self) -> dict[str, float]:
        found = {}
        for term, span in self.design.terms.items():
            used = [at for at in span if not self.aliased[at]]
            found[term] = float(len(used))
            if used and (self.has_effects or self.strengths):
                found[term] = effective_df(self.cov, self.unpenalised_cov, used)
        return found | {t.label: self.own_df(t.span) for t in self.design.shrunk if t.own_df}

    def own_df(self, span: range) -> float:
        """The df of some columns, with only the penalties on coefficients taken off."""
        kept, used = self.cov.copy(), [at for at in span if not self.aliased[at]]
        for term, strength in zip(self.design.shrunk, self.strengths, strict=True):
            kept -= strength * self.cov[:, term.span] @ term.matrix @ self.cov[term.span]
        return effective_df(self.cov, kept, used) if used else 0.0

    @property
    def df(self) -> float:
        return sum(self.term_df().values()) + self.frailty_df

    def fixed_predictor(self) -> Floats:
        """x beta + offset, with a changing effect at its mean over the events.

        Summed by column, so that equal rows get equal bits.
        """
        predictor = np.zeros(self.design.n)
        typical = self.beta * typical_factors(self.design.drifts, len(self.beta))
        for coefficient, column in zip(typical, self.design.columns, strict=True):
            predictor += coefficient * column
        return predictor if self.design.offset is None else predictor + self.design.offset

    def row_frailty(self) -> Floats:
        """What the fitted effects add to each row."""
        cluster = self.design.cluster
        return np.zeros(self.design.n) if cluster is None else self.u[cluster.codes]

    def linear_predictor(self) -> Floats:
        return self.fixed_predictor() + self.row_frailty()

    def known_frailty(self, rows: NewRows) -> Floats:
        """What the effects of the levels that the fit knows add to new rows."""
        if rows.cluster is None:
            return np.zeros(len(rows.index))
        return np.append(self.u, 0)[rows.cluster]

    def averaged_cumhaz(self, rows: NewRows, log_hazard: Floats) -> Floats:
        """(rows, times) from the log hazards with the known effects, averaged over the rest."""
        with np.errstate(over="ignore", invalid="ignore"):
            hazard = np.exp(log_hazard)
            if self.theta > 0:
                unknown = slice(None) if rows.cluster is None else rows.cluster < 0
                hazard[unknown] = self.prior.marginal_cumhaz(log_hazard[unknown])
        return hazard

    def by_column(self, values: Floats, name: str) -> pd.Series:
        values = np.where(self.aliased, np.nan, values)
        return pd.Series(values, pd.Index(self.design.names), name=name)
