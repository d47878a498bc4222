"""Many solves with the information at one fit: by conjugate gradients until a factor is cheaper."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from .._arrays import Floats, Ints
from .covariance import Blocks
from .engine import Engine
from .information import ClusterInformation

# A solve takes about this many products, and the whole matrix takes about one for each parameter.
# The factor is made once half that has been spent: a caller who got so far usually goes on.
_PRODUCTS_A_SOLVE, _MOST_PARAMETERS = 7, 300
# Below this share of its column's size, a pivot is too near the rounding error.
_SMALLEST_PIVOT = 1e-6


class RepeatedSolves:
    """The engine must stay at its point."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self.asked = engine, 0

    def __call__(self, right: Floats) -> Floats | None:
        self.asked += 1
        if 2 * _PRODUCTS_A_SOLVE * self.asked < len(right) or self.factor is None:
            return self.engine.solve(right)
        (used, lower), solved = self.factor, np.zeros(len(right))
        solved[used] = lapack.dpotrs(lower, right[used], lower=True)[0]
        return solved

    @cached_property
    def factor(self) -> tuple[Ints, Floats] | None:
        """The estimable parameters and their Cholesky factor. Only a shared frailty gains by it."""
        engine, p = self.engine, self.engine.p
        size = p + engine.n_clusters
        if not (engine.n_clusters and engine.penalty.theta > 0 and size <= _MOST_PARAMETERS):
            return None
        engine.newton.update_information()
        blocks = Blocks(engine)
        clusters = ClusterInformation(engine).matrix() + np.diag(engine.penalty.curvature)
        matrix = np.block([[blocks.penalised(), blocks.cross], [blocks.cross.T, clusters]])
        engine.check_cancelled()
        lower, failed = lapack.dpotrf(matrix, lower=True)
        sizes = np.append(blocks.magnitude, clusters.diagonal())
        sound = not failed and np.all(lower.diagonal() ** 2 > _SMALLEST_PIVOT * sizes)
        used = np.append(engine.estimable, np.arange(p, size))
        return (used, lower) if sound else None
