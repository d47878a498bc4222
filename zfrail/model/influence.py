"""The directions in which a fit moves, under the exact information."""

from functools import singledispatch

import numpy as np

from .._arrays import Floats
from ..design.checked import Design
from ..design.newdata import NewRows
from .directions import solved
from .engine import Engine
from .estimate import Estimate
from .multilevel.engine import MultilevelEngine
from .multilevel.estimate import MultilevelEstimate


def coefficient_directions(estimate: Estimate, engine: Engine) -> Floats:
    """(coefficients, parameters): rows of the inverse information, in the data's units."""
    vectors, scale = np.zeros((engine.p, len(engine.point))), engine.scale
    if not estimate.has_effects:
        vectors[:, : engine.p] = estimate.cov * scale
        return vectors
    for at in np.flatnonzero(~estimate.aliased & ~estimate.unbounded):
        vectors[at, at] = 1 / scale[at]
        vectors[at] = solved(engine, vectors[at])
    return vectors


def effect_slices(design: Design) -> list[slice]:
    """Where each group's effects stand in an engine's point."""
    sizes = [term.size for term in design.random] or [len(g) for g in design.groupings]
    ends = len(design.columns) + np.cumsum(sizes, dtype=int)
    return [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]


def effects_on_rows(engine: Engine, vector: Floats) -> Floats:
    """What a direction's effects add to each row, without its coefficients."""
    return engine.expand(np.r_[np.zeros(engine.p), vector[engine.p :]])


def totals_by_effect(engine: Engine, rows: Floats) -> Floats:
    """The transpose of `effects_on_rows`."""
    return np.r_[np.zeros(engine.p), engine.project(rows)[engine.p :]]


@singledispatch
def new_row_effects(estimate: Estimate, engine: Engine, rows: NewRows, at: int) -> Floats:
    """The gradient of a new row's log hazard in the effects, like the engine's point."""
    gradient = np.zeros(len(engine.point))
    if rows.cluster is not None and rows.cluster[at] >= 0:
        gradient[engine.p + rows.cluster[at]] = 1
    return gradient


@new_row_effects.register(MultilevelEstimate)
def _multilevel(estimate: Estimate, engine: MultilevelEngine, rows: NewRows, at: int) -> Floats:
    design, gradient = estimate.design, np.zeros(len(engine.point))
    for term, place, (codes, slopes) in zip(
        design.random, effect_slices(design), rows.levels, strict=True
    ):
        if codes[at] >= 0:
            loadings = term.basis @ term.values(slopes[:, [at]])
            gradient[place][codes[at] :: len(term.labels)] = loadings[:, 0]
    return engine.rolled(gradient)
