class Posterior:
    def __init__(
        self, gamma: bool, theta: float, capacity: int, fineness: float, depth: float
    ) -> None: ...
