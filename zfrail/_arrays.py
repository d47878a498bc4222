"""Array types, and the base of results that must stay unchanged."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Flags: TypeAlias = NDArray[np.bool_]


class Frozen:
    """Makes a frozen dataclass's arrays read-only too, also after unpickling."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        Frozen.__post_init__(self)


def product(left: Floats, right: Floats) -> Any:
    """left @ right, where the shared axis may be long and the others short.

    For those shapes BLAS would wake threads that spin beside ours, and gain nothing.
    """
    if len(right) < 2_000:
        return left.dot(right)  # quicker to call than @
    if max(left.size, right.size) > 16 * len(right):
        return left @ right
    return np.einsum(f"{'ij'[-left.ndim :]},{'jk'[: right.ndim]}", left, right)


def some(flags: Flags) -> bool:
    """flags.any(), which takes several times as long to call. A small fit asks a dozen times."""
    return bool(np.count_nonzero(flags))


def sum_by(codes: Ints, values: Floats, length: int = 0) -> Floats:
    """The values' total for each code."""
    return np.asarray(np.bincount(codes, values, length), float)


def blocks(total: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` that cover range(total)."""
    size = max(size, 1)
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]
