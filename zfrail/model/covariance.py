"""Variances and degrees of freedom, under both of R's conventions.

With B the information of the coefficients, C their cross terms with the clusters and U the
clusters' penalised block, everything follows from E = C U^-1 and V = (B - E C')^-1. The sparse
convention keeps only the diagonal of U.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._arrays import Floats, product
from ..errors import DataError
from .engine import Engine
from .information import ClusterInformation

# How far the sparse convention may inflate a variance before it is worth a warning, and before
# it is given up. It does so when a covariate is nearly constant within a few large clusters.
SUSPECT, UNUSABLE, BROKEN = 1.25**2, 4.0, 10.0
_FLOOR = 1e-15


@dataclass(frozen=True)
class Covariance:
    """For the estimable coefficients, in the engine's units."""

    matrix: Floats
    unpenalised: Floats  # V - V P V, the variance given the frailties
    u_variance: Floats
    frailty_df: float
    wald: float
    inflation: Floats  # the sparse variances over the exact ones, where that is in doubt; else 1


def _inverse(matrix: Floats, magnitude: Floats) -> Floats:
    """A direction without curvature gets a huge variance, not an error."""
    if not len(matrix):
        return matrix
    unit = np.sqrt(magnitude)
    # Called directly: on a small fit, NumPy's wrapper is a twentieth of the time.
    values, vectors, failed = lapack.dsyevd(matrix / unit / unit[:, None])
    if failed:
        raise DataError("The information matrix cannot be inverted. Rescale the covariates.")
    vectors /= unit[:, None]
    return (vectors / np.maximum(values, _FLOOR)) @ vectors.T


class Variances:
    """Computes the Covariance at the engine's current point."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self.clusters = engine, ClusterInformation(engine)
        self.sparse = engine.design.sparse
        self.exact_coefficients = False

    def at(self, theta: float, limit: float = BROKEN) -> Covariance:
        """Past the limit on their inflation, sparse variances give way to exact ones."""
        engine = self.engine
        engine.newton.update_information()
        engine.check_cancelled()
        information = np.asarray(engine.likelihood.information).take(engine.estimable, 0)
        own, cross = information.take(engine.estimable, 1), information[:, engine.p :]
        magnitude = np.asarray(engine.likelihood.magnitude)[engine.estimable]
        given_u, inflation = _inverse(own, magnitude), np.ones(len(own))
        if theta == 0:
            return Covariance(given_u, given_u, np.zeros(engine.n_clusters), 0.0, 0.0, inflation)

        penalty, u = np.asarray(engine.penalty.curvature), engine.u
        if self.sparse:
            diagonal = self.clusters.diagonal()
            base = 1 / (diagonal + penalty)
            eliminated, df = cross * base, product(diagonal, base)
        else:
            block = self.clusters.matrix()
            inverse = np.linalg.inv(block + np.diag(penalty))
            eliminated, base, df = cross @ inverse, inverse.diagonal(), np.vdot(inverse, block)
        matrix = _inverse(own - product(eliminated, cross.T), magnitude)
        # The exact variance is at least that given u, so most fits need no closer look.
        doubtful = (
            self.exact_coefficients or (matrix.diagonal() > SUSPECT * given_u.diagonal()).any()
        )
        if self.sparse and doubtful and (exact := self._exact_elimination()) is not None:
            exact_matrix = _inverse(own - product(exact, cross.T), magnitude)
            inflation = matrix.diagonal() / exact_matrix.diagonal()
            if self.exact_coefficients or inflation.max() > limit:
                eliminated, matrix = exact, exact_matrix

        coupling = matrix @ eliminated
        added = (coupling * eliminated).sum(axis=0)
        if self.sparse:
            wald = product(u, u / (base + added))
        else:
            wald = u @ block @ u + penalty @ u**2 - (cross @ u) @ given_u @ (cross @ u)
        return Covariance(
            matrix,
            matrix - product(coupling * penalty, coupling.T),
            base + added,
            float(df - product(penalty, added)),
            float(wald),
            inflation,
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
