import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Ints

def has_openmp() -> bool: ...
def checks_bounds() -> bool: ...

class RiskSets:
    n_rows: int
    n_times: int
    n_lanes: int
    threads: int
    shift: memoryview
    def __init__(
        self,
        slot: Ints,
        event_weight: Floats,
        steps: Ints,
        joined: NDArray[np.uint8],
        first: Ints | None,
        lanes: int,
    ) -> None: ...
    def curvatures(self) -> Floats: ...
    def sums(self, values: Floats, hazard: bool = ...) -> Floats: ...
    def hazards(self, sums: Floats) -> tuple[Floats, float]: ...
    def accumulate(self, increments: Floats) -> Floats: ...
    def log_cumulative(self, increments: Floats) -> Floats: ...
