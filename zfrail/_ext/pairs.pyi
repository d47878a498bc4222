from .._arrays import Floats, Ints

def count_pairs(
    slot: Ints, first: Ints, by_first: Ints, rank: Ints, weight: Floats
) -> tuple[float, float, float]: ...
