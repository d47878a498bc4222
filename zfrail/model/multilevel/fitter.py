"""Fit a model with multilevel terms."""

import math
from typing import Any

import numpy as np

from ..._arrays import Floats, product
from ...effects.frailty import MAX_THETA
from ..cautions import search_cautions
from ..covariance import Covariance
from ..engine import Hint
from ..estimate import Caution
from .curvature import MAX_EXACT_EFFECTS
from .engine import MultilevelEngine
from .estimate import MultilevelEstimate
from .search import VarianceSearch
from .start import as_shared_frailty, by_moments, is_one_intercept

# With fewer events to a level, Laplace's method is measurably low: see the docs' simulation.
_FEW_EVENTS = 3.0


class MultilevelFitter:
    def __init__(self, engine: MultilevelEngine, hint: Hint | None) -> None:
        self.engine, self.search = engine, VarianceSearch(engine)
        self.value, self.found, self.first = math.nan, False, True
        # Only the plain fit can have an infinite coefficient, and it finds which.
        self.plain_found = engine.maximise(0.0)
        self.plain = np.concatenate([engine.newton.point, np.zeros(engine.size)])
        shapes = [term.basis.shape for term in engine.terms]
        self.near = hint is not None and [c.shape for c in hint.covariances] == shapes
        self.near &= hint is not None and (len(hint.beta), len(hint.u)) == (engine.p, engine.size)
        if hint is not None and self.near:
            held = np.asarray(engine.newton.preconditioner.flat) > 0
            beta = np.where(held, self.plain[: engine.p] / engine.scale, hint.beta)
            engine.move_to(hint._replace(beta=beta, strengths=()))
            self.start = self.search.cone.vector(hint.covariances)
        else:
            engine.place_at(self.plain)
            self.start = by_moments(engine, self.search.cone)
        self.polished = not self.near and is_one_intercept(engine)
        if self.polished:
            self.start = as_shared_frailty(engine, float(self.start[0]))

    def fit(self) -> Covariance:
        """Also again, after the penalties on the coefficients have changed."""
        engine, search = self.engine, self.search
        self.value, self.found = search.maximise(self.start, near=self.polished or not self.first)
        at_zero = engine.newton.likelihood.value - engine.newton.shrinkage_value
        if self.first and self.value < at_zero and all(t.fixed is None for t in engine.terms):
            self.value, self.found = search.maximise(0 * self.start, near=True)
        self.start, self.first = search.vector, False
        blocks, self.eliminated = engine.linearise().blocks, engine.eliminated()
        matrix = blocks.inverse(self.eliminated)
        unpenalised = blocks.unpenalised(matrix, matrix @ self.eliminated, 1.0)
        none, reduced = np.zeros(0), blocks.reduced(self.eliminated, 1.0)
        return Covariance(matrix, unpenalised, none, 0.0, 0.0, np.ones(len(matrix)), reduced)

    def _variances(self, cov: Floats) -> tuple[Floats, Floats]:
        """Of v and of the effects, allowing for the estimated coefficients."""
        from scipy import sparse

        root, factor = self.engine.root, self.engine.linearise().factor
        forms = sparse.identity(self.engine.size, format="csr"), root.sparse(natural=True)
        carried = self.eliminated, root.natural(self.eliminated)
        spherical, natural = (
            factor.variances(own) + np.einsum("cj,cj->j", cov @ moved, moved)
            for own, moved in zip(forms, carried, strict=True)
        )
        return spherical, np.maximum(natural, 0)

    def estimate(
        self, covariance: Covariance, bounded: bool, cautions: tuple[Caution, ...], **fields: Any
    ) -> MultilevelEstimate:
        engine, terms, root = self.engine, self.engine.terms, self.engine.root
        spherical, blocks = engine.point[engine.p :], engine.linearise().blocks
        remaining, u_variance = self._variances(covariance.matrix)
        group_df = tuple(
            max(float(np.sum(1 - remaining[span])), 0.0) if own.any() else 0.0
            for span, own in zip(root.spans, root.covariances, strict=True)
        )
        if yielded := blocks.yielded_df(covariance.matrix):
            group_df = tuple(df - yielded * df / max(sum(group_df), 1e-300) for df in group_df)
        effects_only, cross = (
            np.concatenate([np.zeros(engine.p), spherical]),
            blocks.cross @ spherical,
        )
        wald = product(effects_only, engine.times(effects_only)) - cross @ blocks.inverse() @ cross
        shrinkage = engine.likelihood.value - engine.objective - product(spherical, spherical) / 2
        single = len(terms) == 1 and terms[0].is_intercept
        settled = self.search.settled and self.plain_found
        stopped = "" if self.found else "the search for the variances stopped short of a maximum"
        for term, own in zip(terms, root.covariances, strict=True):
            if not self.found and np.trace(own) > MAX_THETA:
                stopped = f"the variance of {term.name} rises without limit"
        return MultilevelEstimate(
            theta=float(root.covariances[0][0, 0]) if single else math.nan,
            u=root.natural(spherical),
            u_variance=u_variance,
            marginal_loglik=float(self.value + (0 if engine.shrinkage is None else shrinkage)),
            frailty_df=sum(group_df),
            frailty_wald=float(wald),
            converged=self.found and settled and bounded,
            cautions=cautions + search_cautions(stopped, settled),
            notes=self._notes(),
            covariances=root.covariances,
            spherical=spherical.copy(),
            group_df=group_df,
            exact=engine.exact,
            **fields,
        )

    def _notes(self) -> tuple[str, ...]:
        engine, notes, thin = self.engine, [], []
        for term, covariance in zip(engine.terms, engine.root.covariances, strict=True):
            notes += term.boundary_notes(term.natural(covariance))
            if term.fixed is None and engine.timeline.events.sum() < _FEW_EVENTS * len(term.labels):
                thin.append(term.name)
        if thin:
            notes.append(
                f"The levels of {' and '.join(thin)} have under {_FEW_EVENTS:g} events on average. "
                "Laplace's method then underestimates the variance, and pulls the coefficients "
                "slightly towards zero."
            )
        if not engine.exact:
            notes.append(
                f"With {engine.size:,} effects, more than {MAX_EXACT_EFFECTS:,}, the "
                "log-determinant and the effects' own errors are approximate: neighbouring event "
                "times are pooled in them. That moves the variances by well under 1%."
            )
        return tuple(notes)
