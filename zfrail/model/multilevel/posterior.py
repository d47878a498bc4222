"""The multilevel effects given the data, as the nearest normal distribution.

Laplace's normal sits at the mode, and so overstates the hazards of levels with few events. The
variational one has the precision and the mean that the expected hazards under itself imply.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Floats, Ints, sum_by
from ...design.checked import Design
from ...effects.gaussian import Gaussian, log_mean_survival
from ...effects.quadrature import LARGEST_LOG
from ..posterior import Draws, GroupCounts, Posterior, posterior_of
from .curvature import weighted_rows
from .estimate import MultilevelEstimate
from .factor import DenseFactoring, Factor, SparseFactoring
from .structure import Layers, Root, spans

_MAX_ROUNDS = 40
# In log hazard; the normal's own error is larger.
_TOLERANCE = 2e-3


@dataclass(frozen=True)
class LayeredDraws(Draws):
    """`codes` is Z, as a sparse matrix."""

    codes: Any

    def on_rows(self, replicates: slice) -> Floats:
        return (self.codes @ self.values[replicates].T).T

    def ratios(self, replicates: slice) -> Floats:
        return np.exp(self.on_rows(replicates))


@dataclass(frozen=True)
class _Normal:
    """Of v; and for each row the mean and variance of its effects' sum, and its expected events."""

    centre: Floats
    factor: Factor
    mean: Floats
    variance: Floats
    expected: Floats


class MultilevelPosterior(Posterior):
    estimate: MultilevelEstimate

    def __init__(self, estimate: MultilevelEstimate) -> None:
        super().__init__(estimate)
        self.terms = estimate.design.random
        self.root, self.design = Root(self.terms, estimate.covariances), Layers(self.terms).matrix

    @cached_property
    def normal(self) -> _Normal:
        root, design, seen = self.root, self.design, self.seen
        transposed, factoring = design.T.tocsr(), self._factoring()
        forms, centre = design @ root.sparse(), self.estimate.spherical
        variance = np.zeros(design.shape[0])
        for turn in range(_MAX_ROUNDS):
            mean = forms @ centre
            expected = seen.own_exposure * np.exp(np.minimum(mean + variance / 2, LARGEST_LOG))
            information = transposed @ weighted_rows(design, expected)
            dense = isinstance(factoring, DenseFactoring)
            factor = factoring.factor(root, information.toarray() if dense else information)
            step = factor.solve(forms.T @ (seen.own_events - expected) - centre)
            found, reach = factor.variances(forms), np.abs(forms @ step).max()
            if turn and max(reach, np.abs(found - variance).max() / 2) < _TOLERANCE:
                break
            # Large variances overshoot, so later rounds go halfway.
            variance = found if turn < 2 else (variance + found) / 2
            centre = centre + step / max(reach, 1)
        return _Normal(centre, factor, mean, found, expected)

    def _factoring(self) -> DenseFactoring | SparseFactoring:
        if any(term.kinship is not None and term.kinship.is_dense for term in self.terms):
            return DenseFactoring(self.design.shape[1])
        ones = self.design.copy()
        ones.data[:] = 1
        return SparseFactoring(self.root, (ones.T @ ones).tocsr())

    def predictive_log_survival(self) -> Floats:
        """The row's own share of the normal is taken out again."""
        if not self.estimate.has_effects:
            return -self.hazard
        normal = self.normal
        variance = normal.variance / np.maximum(1 - normal.expected * normal.variance, 1e-3)
        mean = normal.mean - variance * (self.seen.own_events - normal.expected)
        return log_mean_survival(self.hazard * np.exp(np.minimum(mean, LARGEST_LOG)), variance)

    def held_out_log_survival(self, hazard: Floats, rows: Design, integrated: bool) -> Floats:
        if not integrated or not self.estimate.has_effects:
            return -hazard * np.exp(self.estimate.on_rows(rows))
        forms = Layers(rows.random).matrix @ self.root.sparse()
        variance = self.normal.factor.variances(forms)
        return log_mean_survival(hazard * np.exp(forms @ self.normal.centre), variance)

    def draw(self, replicates: int, rng: np.random.Generator) -> Draws | None:
        if not self.estimate.has_effects:
            return None
        drawn = self.normal.centre + self.normal.factor.draw(replicates, rng)
        return LayeredDraws(self.root.times(drawn), self.design)

    def draw_in_order(self, order: Ints, rng: np.random.Generator) -> Floats | float:
        """Noise on the rows and levels, passed through the solve, has the same distribution."""
        if not self.estimate.has_effects:
            return 0.0
        normal, noise, prior = self.normal, np.empty(len(order)), []
        noise[order] = rng.standard_normal(len(order))
        for term in self.terms:
            first = np.full(len(term.labels), len(order))
            np.minimum.at(first, term.codes[order], np.arange(len(order)))
            drawn = rng.standard_normal((len(term.columns), len(first)))
            prior.append(drawn[:, np.argsort(np.argsort(first, kind="stable"))].ravel())
        data = self.root.transposed(self.design.T @ (np.sqrt(normal.expected) * noise))
        spherical = normal.centre + normal.factor.solve(data + np.concatenate(prior))
        return self.design @ self.root.times(spherical)

    def group_counts(self) -> list[GroupCounts]:
        """The other effects stay at their fitted values, which errs towards seeing no outlier."""
        fitted, seen, found = self.estimate, self.seen, []
        effects, design = fitted.row_frailty(), fitted.design
        parts = design.groupings, self.terms, spans(self.terms), fitted.natural_covariances
        for groups, term, span, covariance in zip(*parts, strict=True):
            if term.has_intercept:
                others = effects - fitted.u[span][term.codes]
                exposure = seen.own_exposure * np.exp(np.clip(others, -LARGEST_LOG, LARGEST_LOG))
                totals = (sum_by(term.codes, v, len(groups)) for v in (seen.own_events, exposure))
                scale = 1.0 if term.kinship is None else term.kinship.scale
                prior = Gaussian(float(scale * covariance[0, 0]))
                found.append(GroupCounts(groups, next(totals), next(totals), prior))
        return found


@posterior_of.register
def _posterior(estimate: MultilevelEstimate) -> Posterior:
    return MultilevelPosterior(estimate)
