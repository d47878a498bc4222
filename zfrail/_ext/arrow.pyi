from .likelihood import PartialLikelihood

class Arrow:
    aliased: memoryview
    flat: memoryview
    def __init__(self, likelihood: PartialLikelihood) -> None: ...
