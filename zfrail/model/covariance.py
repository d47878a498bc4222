"""Variances and degrees of freedom, under both of R's conventions.

With B the information of the coefficients, C their cross terms with the clusters and U the
clusters' penalised block, everything follows from E = C U^-1 and V = (B - E C')^-1. The sparse
convention keeps only the diagonal of U.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._arrays import Floats, Ints, product, some
from ..errors import DataError
from .engine import Engine
from .information import ClusterInformation

# How far the sparse convention may inflate a variance before it is worth a warning, and before
# it is given up. It does so when a covariate is nearly constant within a few large clusters.
SUSPECT, UNUSABLE, BROKEN = 1.25**2, 4.0, 10.0
_FLOOR, _WELL_CONDITIONED = 1e-15, 1e8


@dataclass(frozen=True)
class Covariance:
    """For the estimable coefficients, in the engine's units."""

    matrix: Floats
    unpenalised: Floats  # V - V P V, the variance given the frailties
    u_variance: Floats
    frailty_df: float
    wald: float
    inflation: Floats  # the sparse variances over the exact ones, where that is in doubt; else 1
    # With penalised coefficients: their information once the effects are eliminated, without that
    # penalty; and the part of it that the data supply.
    reduced: tuple[Floats, Floats] | None = None
    # Where the sparse errors were replaced: each variance's share in the directions that failed.
    blame: Floats | None = None
    # What Gray's definition has taken from `frailty_df` for the penalty on the coefficients.
    yielded_df: float = 0.0


def inverse_of(matrix: Floats, magnitude: Floats) -> Floats:
    """A direction without curvature gets a huge variance, not an error."""
    if not len(matrix):
        return matrix
    # LAPACK is called directly: on a small fit, NumPy's wrappers are a twentieth of the time.
    identity = np.zeros(matrix.shape)
    identity.flat[:: len(matrix) + 1] = 1
    _, inverse, failed = lapack.dposv(matrix, identity)
    if not failed and inverse.diagonal().dot(magnitude) < _WELL_CONDITIONED:
        return inverse
    unit = np.sqrt(magnitude)
    values, vectors, failed = lapack.dsyevd(matrix / unit / unit[:, None])
    if failed:
        raise DataError("The information matrix cannot be inverted. Rescale the covariates.")
    vectors /= unit[:, None]
    return (vectors / np.maximum(values, _FLOOR)) @ vectors.T


def effective_df(cov: Floats, unpenalised: Floats, columns: Ints | list[int]) -> float:
    """Gray's (1992) degrees of freedom of some coefficients."""
    unit = np.sqrt(cov.diagonal()[columns])
    whole, part = (v[columns][:, columns] / unit / unit[:, None] for v in (cov, unpenalised))
    return float(np.trace(np.linalg.lstsq(whole, part, rcond=1e-15)[0]))


class Blocks:
    """The information's rows for the estimable coefficients, at the point last refreshed."""

    def __init__(self, engine: Engine) -> None:
        used = engine.estimable
        information = np.asarray(engine.likelihood.information).take(used, 0)
        self.own, self.cross = information.take(used, 1), information[:, engine.p :]
        self.magnitude = np.asarray(engine.likelihood.magnitude)[used]
        self.shrinkage: Floats | None = None
        if engine.shrinkage is not None:
            self.shrinkage = engine.shrinkage[np.ix_(used, used)]
            self.magnitude += self.shrinkage.diagonal()

    def penalised(self, eliminated: Floats | None = None) -> Floats:
        own = self.own if self.shrinkage is None else self.own + self.shrinkage
        return own if eliminated is None else own - product(eliminated, self.cross.T)

    def inverse(self, eliminated: Floats | None = None) -> Floats:
        return inverse_of(self.penalised(eliminated), self.magnitude)

    def may_be_inflated(self, variances: Floats) -> bool:
        """An exact variance is at least that given u, and that is at least one over the
        information. So most fits need no closer look."""
        return some(variances * self.penalised().diagonal() > SUSPECT) and some(
            variances > SUSPECT * self.inverse().diagonal()
        )

    def unpenalised(self, matrix: Floats, coupling: Floats, penalty: Floats | float) -> Floats:
        found = matrix - product(coupling * penalty, coupling.T)
        return found if self.shrinkage is None else found - matrix @ self.shrinkage @ matrix

    def reduced(self, eliminated: Floats, penalty: Floats | float) -> tuple[Floats, Floats] | None:
        if self.shrinkage is None:
            return None
        left = self.own - product(eliminated, self.cross.T)
        return left, left - product(eliminated * penalty, eliminated.T)

    def yielded_df(self, matrix: Floats) -> float:
        """The effects' share of the df that the penalty on the coefficients takes away."""
        if self.shrinkage is None:
            return 0.0
        return float(np.vdot(self.shrinkage, matrix - self.inverse()))

    def blame(self, sparse: Floats, exact: Floats) -> Floats:
        """One failed direction inflates every variance, so ask which columns make it up."""
        values, vectors = np.linalg.eigh(self.penalised(exact) / self._units())
        whitening = vectors / np.sqrt(np.maximum(values, _FLOOR))
        kept, turn = np.linalg.eigh(
            whitening.T @ (self.penalised(sparse) / self._units()) @ whitening
        )
        parts = (whitening @ turn) ** 2
        return parts[:, kept <= max(1 / UNUSABLE, kept[0])].sum(axis=1) / parts.sum(axis=1)

    def _units(self) -> Floats:
        return np.sqrt(np.outer(self.magnitude, self.magnitude))


class Variances:
    """Computes the Covariance at the engine's current point."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self.clusters = engine, ClusterInformation(engine)
        self.sparse = engine.design.sparse
        self.exact_coefficients = any(term.own_df for term in engine.design.shrunk)

    def at(self, theta: float, limit: float = BROKEN) -> Covariance:
        """Past the limit on their inflation, sparse variances give way to exact ones."""
        engine = self.engine
        engine.newton.update_information()
        engine.check_cancelled()
        blocks = Blocks(engine)
        cross, inflation, blame = blocks.cross, np.ones(len(blocks.cross)), None
        if theta == 0:
            given_u = blocks.inverse()
            none, plain = np.zeros(engine.n_clusters), given_u
            if blocks.shrinkage is not None:
                plain = given_u - given_u @ blocks.shrinkage @ given_u
            reduced = None if blocks.shrinkage is None else (blocks.own, blocks.own)
            return Covariance(given_u, plain, none, 0.0, 0.0, inflation, reduced)

        penalty, u = np.asarray(engine.penalty.curvature), engine.u
        if self.sparse:
            diagonal = self.clusters.diagonal()
            base = 1 / (diagonal + penalty)
            eliminated, df = cross * base, product(diagonal, base)
        else:
            block = self.clusters.matrix()
            inverse = np.linalg.inv(block + np.diag(penalty))
            eliminated, base, df = cross @ inverse, inverse.diagonal(), np.vdot(inverse, block)
        matrix = blocks.inverse(eliminated)
        doubtful = self.exact_coefficients or blocks.may_be_inflated(matrix.diagonal())
        if self.sparse and doubtful and (exact := self._exact_elimination()) is not None:
            exact_matrix = blocks.inverse(exact)
            inflation = matrix.diagonal() / exact_matrix.diagonal()
            if self.exact_coefficients or inflation.max() > limit:
                blame = blocks.blame(eliminated, exact)
                eliminated, matrix = exact, exact_matrix

        coupling = matrix.dot(eliminated)
        added = (coupling * eliminated).sum(axis=0)
        yielded = blocks.yielded_df(matrix)
        if self.sparse:
            wald = product(u, u / (base + added))
        else:
            wald = u @ block @ u + penalty @ u**2 - (cross @ u) @ blocks.inverse() @ (cross @ u)
        return Covariance(
            matrix,
            blocks.unpenalised(matrix, coupling, penalty),
            base + added,
            float(df - product(penalty, added)) - yielded,
            float(wald),
            inflation,
            blocks.reduced(eliminated, penalty),
            blame,
            yielded,
        )

    def _exact_elimination(self) -> Floats | None:
        """E from the exact information, by one conjugate-gradient solve per coefficient."""
        engine = self.engine
        rows = np.asarray(engine.likelihood.information)[engine.estimable]
        for row in rows:
            solved = engine.newton.solve(row, hold_coefficients=True)
            engine.check_cancelled()
            if solved is None:
                return None
            row[:] = solved
        return rows[:, engine.p :]

    def df_per_theta(self) -> float:
        """The limit of the frailty's df over theta, at the plain Cox fit."""
        engine = self.engine
        given_u = self.at(0.0).matrix
        cross = np.asarray(engine.likelihood.information)[engine.estimable, engine.p :]
        return float(self.clusters.diagonal().sum() - np.sum(given_u * product(cross, cross.T)))
