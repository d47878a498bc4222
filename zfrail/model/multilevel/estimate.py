"""The numbers of a multilevel fit."""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats
from ...design.checked import Design
from ...design.columns import Groups
from ...design.newdata import NewRows
from ...effects.family import Family
from ...effects.gaussian import Gaussian, averaged_cumhaz
from ...effects.multilevel import Component
from ...errors import OptionError
from ..engine import Hint
from ..estimate import Estimate, GroupEffects
from .engine import MultilevelEngine
from .search import VarianceSearch
from .structure import spans


@dataclass(frozen=True, kw_only=True)
class MultilevelEstimate(Estimate):
    """`u` holds all the effects, term by term and column by column. With several, theta is NaN."""

    covariances: tuple[Floats, ...]  # of each term's standardised columns
    spherical: Floats
    group_df: tuple[float, ...]
    exact: bool  # whether the log-determinant is

    @property
    def hint(self) -> Hint:
        return Hint(self.beta, self.spherical, self.theta, self.strengths, self.covariances)

    @property
    def has_effects(self) -> bool:
        return any(covariance.any() for covariance in self.covariances)

    @property
    def prior(self) -> Family:
        return Gaussian(self.theta)

    @property
    def natural_covariances(self) -> list[Floats]:
        pairs = zip(self.design.random, self.covariances, strict=True)
        return [term.natural(own) if term.fixed is None else term.fixed for term, own in pairs]

    def intercepts(self, name: str) -> Groups:
        if np.isnan(self.theta):
            raise OptionError(
                f"{name} is for a model with one random intercept, and this one has other effects. "
                "Use fit.variance_components, fit.variance_intervals() and fit.random_effects, "
                "or zf.anova to test a term."
            )
        return self.design.groupings[0]

    def components(self) -> list[Component]:
        pairs = zip(self.design.random, self.natural_covariances, strict=True)
        return [found for term, own in pairs for found in term.components(own)]

    def group_effects(self) -> list[GroupEffects]:
        terms = self.design.random
        return [
            GroupEffects(
                groups,
                term.columns,
                *(values[span].reshape(-1, len(groups)) for values in (self.u, self.u_variance)),
            )
            for groups, term, span in zip(self.design.groupings, terms, spans(terms), strict=True)
        ]

    def effect_df(self) -> dict[str, float]:
        names = (f"({' + '.join(t.written)} | {t.name})" for t in self.design.random)
        return dict(zip(names, self.group_df, strict=True))

    def held(self, design: Design) -> Design:
        keys = ((term.name, term.columns) for term in self.design.random)
        known = dict(zip(keys, self.natural_covariances, strict=True))
        terms = (replace(t, fixed=known.get((t.name, t.columns), t.fixed)) for t in design.random)
        return replace(self.cheap(design), random=tuple(terms))

    def engine(self, ties: str | None = None) -> MultilevelEngine:
        engine = MultilevelEngine(self.design, self.timeline, ties=ties)
        if self.unbounded.any():
            engine.maximise(0.0)  # marks the coefficients that are to be held
        engine.move_to(self.hint)
        return engine

    def row_frailty(self) -> Floats:
        return self.on_rows(self.design)

    def on_rows(self, rows: Design) -> Floats:
        """What the effects add to the rows of a design with these terms."""
        pairs = zip(rows.random, spans(rows.random), strict=True)
        return np.sum([t.on_rows(self.u[span], t.codes, t.slopes) for t, span in pairs], axis=0)

    def known_frailty(self, rows: NewRows) -> Floats:
        parts = zip(self.design.random, spans(self.design.random), rows.levels, strict=True)
        return np.sum([term.on_rows(self.u[span], *own) for term, span, own in parts], axis=0)

    def unknown_variance(self, rows: NewRows) -> Floats:
        """Of what the levels that the fit does not know add to new rows."""
        parts = zip(self.design.random, self.natural_covariances, rows.levels, strict=True)
        return np.sum(
            [
                term.prior_variance(own, slopes) * (codes < 0)
                for term, own, (codes, slopes) in parts
            ],
            axis=0,
        )

    def averaged_cumhaz(self, rows: NewRows, log_hazard: Floats) -> Floats:
        return averaged_cumhaz(log_hazard, self.unknown_variance(rows))

    def variance_allowance(self) -> Floats:
        """What estimating the covariances adds to the coefficients' own, by the delta method."""
        search = VarianceSearch(engine := self.engine())
        if not search.cone.size:
            return np.zeros(self.cov.shape)
        slope = search.slope()
        moves = slope.tangents[:, : engine.p] / engine.scale
        values, vectors = np.linalg.eigh(slope.information)
        # No variance is taken to be uncertain by more than its own size, plus its noise.
        return moves.T @ (vectors / np.maximum(values, 1.0)) @ vectors.T @ moves
