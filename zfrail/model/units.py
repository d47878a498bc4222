"""Which rows a sandwich takes to be independent of the others."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Ints
from ..design.checked import Design
from ..errors import DataError


@dataclass(frozen=True)
class Units:
    """`codes` number the units from 0, for the rows in the design's order."""

    name: str
    codes: Ints
    count: int

    def holds(self, inner: Ints) -> bool:
        return is_nested(inner, self.codes)


def is_nested(inner: Ints, outer: Ints) -> bool:
    """Whether each inner level lies within one outer level."""
    owner = np.zeros(inner.max() + 1, outer.dtype)
    owner[inner] = outer
    return bool(np.array_equal(owner[inner], outer))


def effect_units(design: Design) -> list[Units]:
    """For each group with effects, the sets of rows whose effects are independent."""
    found = [Units(groups.name, groups.codes, len(groups)) for groups in design.groupings]
    for at, term in enumerate(design.random):
        if term.kinship is not None:
            from scipy.sparse.csgraph import connected_components

            count, family = connected_components(term.kinship.matrix != 0, directed=False)
            found[at] = Units(f"the families of {term.name}", family[term.codes], int(count))
    return found


def sandwich_units(design: Design) -> Units:
    """Those of cluster(), or else the top level. Of crossed groups, that with the most levels."""
    if (given := design.sandwich) is not None:
        if len(given) < 2:
            raise DataError(
                f"cluster({given.name}) has only one cluster, and robust errors compare several. "
                "Name a finer grouping, or leave cluster() out."
            )
        return Units(given.name, given.codes, len(given))
    if not design.groupings:
        return Units("row", np.arange(design.n), design.n)
    candidates = [units for units in effect_units(design) if units.count > 1]
    if not candidates:
        raise DataError(
            f"Everyone in {design.groupings[0].name} is related, which makes one cluster, and "
            'robust errors compare several. Use cov_type="model".'
        )
    tops = [
        units
        for units in candidates
        if not any(other.count < units.count and other.holds(units.codes) for other in candidates)
    ]
    return max(tops, key=lambda units: units.count)
