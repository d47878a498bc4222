"""Refuse variance components that no data of this layout could tell apart."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays import Floats, Ints
from ..effects.multilevel import RandomTerm
from ..errors import DataError
from .checked import Design

# Of a matrix of cosines between covariance patterns: an eigenvalue this small is rounding error.
_DEPENDENT = 1e-10
# A pattern with less than this weight in a dependence has no part in it.
_INVOLVED = 1e-3


def check_identifiable(design: Design) -> None:
    free = [term for term in design.random if term.fixed is None]
    for term in free:
        if term.has_intercept and (rival := _absorbing_term(design, term)):
            raise DataError(
                f"The intercepts of {term.name} cannot be told apart from {rival}, which gives "
                "each of its levels a hazard of its own already. Keep one of the two."
            )
    patterns = [
        (term, i, j)
        for term in free
        for block in term.blocks
        for i, j in itertools.combinations_with_replacement(block, 2)
    ]
    if len(patterns) < 2:
        return
    inner = _inner_products(free, patterns)
    size = np.sqrt(np.maximum(inner.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(inner / size / size[:, None])
    if values[0] < _DEPENDENT:
        involved = np.flatnonzero(np.abs(vectors[:, 0]) > _INVOLVED)
        groups = list(dict.fromkeys(patterns[at][0].name for at in involved))
        if len(groups) > 1:
            raise DataError(
                f"The variances of {' and '.join(groups)} cannot be told apart: they group the "
                "rows in the same way. Keep one of them, or fix one with theta=."
            )
        raise DataError(
            f"The variances and correlations of {groups[0]} cannot be told apart: its slopes "
            "hardly vary within a level. Drop a slope, or write || for no correlation."
        )


def determines(codes: Ints, other: Ints) -> bool:
    """Whether rows with one code always share the other."""
    seen = np.zeros(codes.max() + 1, other.dtype)
    seen[codes] = other
    return bool(np.array_equal(seen[codes], other))


def _absorbing_term(design: Design, term: RandomTerm) -> str:
    if design.strata is not None and determines(design.strata.codes, term.codes):
        return f"strata({design.strata.name})"
    levels = len(term.labels)
    special = {one.label for one in design.shrunk} | {one.label for one in design.drifts}
    for label, span in design.terms.items():
        # Two levels are told apart by any covariate that is set by level.
        if len(span) >= levels - 1 and label not in special:
            columns, table = design.columns[span.start : span.stop], np.zeros((len(span), levels))
            table[:, term.codes] = columns
            spanned = np.linalg.matrix_rank(table - table[:, :1]) == levels - 1
            if spanned and np.array_equal(table[:, term.codes], columns):
                return f"the term {label}"
    return ""


def _inner_products(terms: list[RandomTerm], patterns: list[tuple[RandomTerm, int, int]]) -> Floats:
    """Between the matrices of rows by rows that each component adds to the covariance of eta."""
    inner = np.zeros((len(patterns),) * 2)
    for one, other in itertools.combinations_with_replacement(terms, 2):
        cross = {(i, k): matrix for i, k, matrix in _cross_products(one, other)}
        for (a, (s, i, j)), (b, (t, k, m)) in itertools.product(enumerate(patterns), repeat=2):
            if s is one and t is other:
                inner[a, b] = inner[b, a] = sum(
                    _trace(one, cross[i, x], other, cross[j, y]) for x, y in ((k, m), (m, k))
                )
    return inner


def _cross_products(one: RandomTerm, other: RandomTerm) -> Iterator[tuple[int, int, Any]]:
    """Levels by levels, for each pair of columns."""
    from scipy import sparse

    shape = len(one.labels), len(other.labels)
    columns = (enumerate(term.basis @ term.values()) for term in (one, other))
    for (i, left), (k, right) in itertools.product(*columns):
        yield i, k, sparse.csr_array((left * right, (one.codes, other.codes)), shape)


def _trace(one: RandomTerm, left: Any, other: RandomTerm, right: Any) -> float:
    left = left if one.kinship is None else one.kinship.matrix @ left
    right = right if other.kinship is None else right @ other.kinship.matrix
    return float((left * right).sum())
