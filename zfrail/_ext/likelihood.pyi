from .._arrays import Floats, Ints
from .risksets import RiskSets

class PartialLikelihood:
    sets: RiskSets
    n_columns: int
    n_clusters: int
    cancelled: bool
    value: float
    total_events: float
    risk: memoryview
    expected: memoryview
    gradient: memoryview
    cluster_events: memoryview
    magnitude: memoryview
    information: memoryview
    def __init__(
        self,
        sets: RiskSets,
        columns: Floats,
        cluster: Ints,
        n_clusters: int,
        offset: Floats,
        weight: Floats,
        loading: Floats | None = ...,
    ) -> None: ...
    def raise_pending(self) -> None: ...
    def move_to(self, point: Floats) -> None: ...
    def refresh(self) -> None: ...
    def times(self, vector: Floats) -> Floats: ...
    def squared_shares(self) -> Floats: ...
