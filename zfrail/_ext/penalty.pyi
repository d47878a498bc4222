from .._arrays import Floats

class Penalty:
    theta: float
    value: float
    slope: memoryview
    curvature: memoryview
    def __init__(self, family: str, n_clusters: int, tail_df: float) -> None: ...

def gamma_terms(theta: float, events: Floats, clusters: Floats) -> tuple[float, float]: ...
