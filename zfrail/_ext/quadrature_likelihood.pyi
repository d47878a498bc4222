import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Ints

class Intervals:
    def __init__(
        self,
        x: Floats,
        points: Ints,
        exact: NDArray[np.uint8],
        weight: Floats,
        starts: Ints,
        columns: Ints,
        values: Floats,
        n_basis: int,
    ) -> None: ...

class Sums:
    loglik: float
    gradient: memoryview
    information: memoryview
    def __init__(
        self,
        rows: Intervals,
        predictor: Floats,
        heights: Floats,
        bounds: Ints,
        gamma: bool,
        theta: float,
        by_row: Floats | None = None,
        by_cluster: Floats | None = None,
        rank_only: bool = False,
    ) -> None: ...
