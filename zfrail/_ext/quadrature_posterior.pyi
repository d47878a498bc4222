import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Ints

class Clusters:
    def __init__(
        self,
        survived: Floats,
        gap: Floats,
        exact: NDArray[np.uint8],
        weight: Floats,
        bounds: Ints,
        gamma: bool,
        theta: float,
    ) -> None: ...
    def modes(self) -> Floats: ...
    def nodes(self) -> tuple[Ints, Floats]: ...
    def quantiles(self, levels: Floats) -> Floats: ...
    def predictions(self, removed: Floats) -> Floats: ...
