from .likelihood import PartialLikelihood

class Preconditioner:
    aliased: memoryview
    flat: memoryview
    def __init__(self, likelihood: PartialLikelihood) -> None: ...
