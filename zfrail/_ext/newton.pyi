from .._arrays import Floats
from .likelihood import PartialLikelihood
from .penalty import Penalty
from .preconditioner import Preconditioner

class Newton:
    likelihood: PartialLikelihood
    penalty: Penalty
    preconditioner: Preconditioner
    point: memoryview
    decrement: float
    evaluations: int
    products: int
    refreshes: int
    def __init__(self, likelihood: PartialLikelihood, penalty: Penalty) -> None: ...
    def find_aliases(self) -> None: ...
    def move_to(self, point: Floats, theta: float) -> None: ...
    def maximise(self, theta: float, tolerance: float, max_steps: int) -> bool: ...
    def update_information(self) -> None: ...
    def solve(self, right: Floats, hold_coefficients: bool = ...) -> Floats | None: ...
