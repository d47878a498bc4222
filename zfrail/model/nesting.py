"""Whether one fit is a special case of another."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Ints, sum_by
from ..design.checked import Design
from ..effects.multilevel import INTERCEPT
from ..errors import DataError, OptionError
from .assumptions import estimates_variance
from .estimate import Estimate
from .units import is_nested

# The share of a column's length that may lie outside another design's columns.
_ROUNDING = 1e-6


class RandomPart(NamedTuple):
    """A group's variances and covariances, each named by the set of its one or two columns."""

    name: str
    codes: Ints
    kinship: Any
    free: set[frozenset[str]]
    fixed: dict[frozenset[str], float]  # those that are not zero


def random_parts(estimate: Estimate) -> list[RandomPart]:
    design, parts = estimate.design, []
    if design.cluster is not None and design.frailty is not None:
        key, free = frozenset([INTERCEPT]), estimates_variance(estimate)[0]
        # A theta that is solved for a given df is the same choice in both fits.
        held = design.frailty.theta if design.frailty.df is None else -design.frailty.df
        fixed = {key: held} if held and not free else {}
        name, codes = design.cluster.name, design.cluster.codes
        parts.append(RandomPart(name, codes, None, {key} if free else set(), fixed))
    for term in design.random:
        places = {
            frozenset([term.columns[i], term.columns[j]]): (i, j)
            for block in term.blocks
            for i, j in itertools.combinations_with_replacement(block, 2)
        }
        matrix = None if term.kinship is None else term.kinship.matrix
        if term.fixed is None:
            parts.append(RandomPart(term.name, term.codes, matrix, set(places), {}))
        else:
            fixed = {key: term.fixed[at] for key, at in places.items() if term.fixed[at]}
            parts.append(RandomPart(term.name, term.codes, matrix, set(), fixed))
    return [part for part in parts if part.free or part.fixed]


def _same_groups(first: Ints, second: Ints) -> bool:
    return is_nested(first, second) and is_nested(second, first)


def _same_effects(first: RandomPart, second: RandomPart) -> bool:
    if not _same_groups(first.codes, second.codes):
        return False
    if first.kinship is None or second.kinship is None:
        return first.kinship is second.kinship
    return bool(abs(first.kinship - second.kinship).max() == 0)


def _kind(design: Design) -> tuple[Any, ...] | None:
    frailty = design.frailty
    return None if frailty is None else (frailty.distribution, frailty.tail_df, design.sparse)


def adds_variance(small: Estimate, large: Estimate) -> bool:
    """Whether `large` estimates a variance that is zero in `small`. Raises if they do not nest."""
    inner, outer = random_parts(small), random_parts(large)
    if inner and outer and _kind(small.design) != _kind(large.design):
        raise OptionError(
            "The fits' random effects are of different kinds, so their likelihoods cannot be "
            "compared. Give both the same frailty() options, or write both as in (1 | g)."
        )
    adds = False
    for part in outer:
        match = next((own for own in inner if _same_effects(own, part)), None)
        free, fixed = (set(), {}) if match is None else (match.free, match.fixed)
        if part.fixed and part.fixed != fixed:
            raise OptionError(
                f"The variance of {part.name} is fixed in one fit and differs in the other, so "
                "they are not nested. Let the larger fit estimate it."
            )
        if free | set(fixed) <= part.free | set(part.fixed):
            inner = [own for own in inner if own is not match]
        adds |= any(len(key) == 1 for key in part.free - free - set(fixed))
    if inner:
        raise OptionError(
            f"The fits are not nested: the larger lacks effects of {inner[0].name} that the other "
            "has. Compare each with a fit that has the terms of both."
        )
    return adds


def require_same_rows(first: Design, second: Design) -> None:
    if first.n != second.n:
        raise DataError(
            f"The fits use different rows, {first.n:,} and {second.n:,}, so their likelihoods "
            "cannot be compared. Drop the rows with a missing value in either, and refit both."
        )
    for role, default in (("time", 0), ("status", 0), ("start", 0), ("weights", 1)):
        given = (getattr(design, role) for design in (first, second))
        ours, theirs = (default if values is None else values for values in given)
        if np.any(ours != theirs):
            raise DataError(
                f"The fits use different rows: they differ in {role}, or in order. Fit both to "
                "the same table, with the same response and weights."
            )
    if not _same_groups(_strata(first), _strata(second)):
        raise OptionError(
            "The fits have different strata, so their likelihoods cannot be compared."
        )


def _strata(design: Design) -> Ints:
    return np.zeros(design.n, int) if design.strata is None else design.strata.codes


def has_columns_of(large: Design, small: Design) -> bool:
    """A penalised term counts as held by any other: a spline's knots move with its df."""
    changing = [
        {at: (str(drift.function), drift.steps) for drift in design.drifts for at in drift.span}
        for design in (large, small)
    ]
    skipped = {at for term in small.shrunk for at in term.span} if large.shrunk else set()
    for shape in {None, *changing[1].values()}:
        held = [at for at in range(len(large.names)) if changing[0].get(at) == shape]
        own = [at for at in range(len(small.names)) if changing[1].get(at) == shape]
        wanted = small.columns[[at for at in own if at not in skipped]]
        if shape is None:
            offsets = [np.zeros(d.n) if d.offset is None else d.offset for d in (large, small)]
            wanted = np.vstack([wanted, offsets[0] - offsets[1]])
        basis, wanted = (_standardised(v, _strata(large)) for v in (large.columns[held], wanted))
        left = wanted - basis @ np.linalg.lstsq(basis, wanted, rcond=1e-11)[0]
        if np.any(np.linalg.norm(left, axis=0) > _ROUNDING):
            return False
    return True


def _standardised(columns: Floats, strata: Ints) -> Floats:
    """(rows, columns), centred in each stratum and of unit length, without the constant ones."""
    sizes, found = np.maximum(np.bincount(strata), 1), [np.zeros(len(strata))]
    for column in columns:
        centred = column - (sum_by(strata, column) / sizes)[strata]
        if (length := np.linalg.norm(centred)) > 1e-12 * np.linalg.norm(column):
            found.append(centred / length)
    return np.column_stack(found)
