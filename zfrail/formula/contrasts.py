"""Turn terms into design columns, with R's treatment contrasts, order and names."""

import itertools
import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._options import check_levels, check_width
from ..errors import DataError, FormulaError, LimitError
from .cells import refuse_disguised_numbers
from .expressions import require_finite
from .syntax import Call, Name, Node
from .tables import describe_rows
from .terms import BARS, Term, is_call
from .values import as_numbers, encode, is_categorical, is_logical, level_name, match_labels

# R's limit. Far beyond it, the polynomials are no longer orthogonal in double precision.
_MAX_ORDERED_LEVELS = 95


@dataclass(frozen=True)
class Encoding:
    """What the fitted data decided: each factor's levels, and so the design's columns."""

    terms: tuple[Term, ...]
    levels: dict[Node, pd.Index]
    # For each term and each of its variables, the levels or matrix columns that it contributes.
    parts: tuple[tuple[range, ...], ...]
    names: tuple[str, ...]
    columns_of: dict[str, range]

    def columns(self, values: dict[Node, Any], index: pd.Index) -> Floats:
        """The design as (columns, rows)."""
        prepared = {node: self._prepare(node, value, index) for node, value in values.items()}
        design = np.empty((len(self.names), len(index)))
        rows = iter(design)
        for term, parts in zip(self.terms, self.parts, strict=True):
            for picks in _combinations(parts):
                row = next(rows)
                row[:] = 1
                for node, pick, part in zip(term, picks, parts, strict=True):
                    if node not in self.levels:
                        row *= prepared[node][pick]
                    elif part.start and is_polynomial(node):
                        row *= _polynomial_contrasts(part.stop)[pick][prepared[node]]
                    else:
                        row *= prepared[node] == pick
        return design

    def _prepare(self, node: Node, value: Any, index: pd.Index) -> np.ndarray:
        if node not in self.levels:
            numbers = as_numbers(value, str(node), index)
            require_finite(numbers, str(node), index)
            return numbers.T if numbers.ndim == 2 else numbers[None]
        codes = match_labels(value, self.levels[node])
        if (codes < 0).any():
            rows = describe_rows(index, codes < 0, np.asarray(value, object))
            known = ", ".join(map(level_name, self.levels[node][:10]))
            raise DataError(f"{node} has a level that the fit never saw in {rows}. Known: {known}.")
        return codes


def is_polynomial(node: Node) -> bool:
    """Whether a factor's contrasts are polynomials. Ordered columns keep treatment contrasts."""
    if isinstance(node, Call) and node.function == "cut":
        given = {key[:3]: str(value) for key, value in node.keywords}
        return given.get("ord") in ("TRUE", "T") and given.get("lab") not in ("FALSE", "F")
    return is_call(node, "ordered", "as.ordered")


@cache
def _polynomial_contrasts(levels: int) -> Floats:
    """Row k is the orthonormal polynomial of degree k on equally spaced levels."""
    scores = np.linspace(-1, 1, levels)
    rows = np.full((levels, levels), levels**-0.5)
    for degree in range(1, levels):
        row = scores * rows[degree - 1]
        for _ in range(2):  # once leaves too much rounding at high degrees
            row -= rows[:degree] @ row @ rows[:degree]
        rows[degree] = row / np.linalg.norm(row)
    return rows


def _combinations(parts: tuple[range, ...]) -> list[tuple[int, ...]]:
    """The first variable changes fastest."""
    return [picks[::-1] for picks in itertools.product(*reversed(parts))]


def learn_encoding(
    terms: tuple[Term, ...],
    values: dict[Node, Any],
    index: pd.Index,
    names: dict[Node, list[str]] | None = None,
    intercept: bool = True,
) -> Encoding:
    """`names` gives matrix-valued variables their columns' full names.

    Without an intercept the first factor keeps all its levels, as in R's 0 + f.
    """
    for node in values:
        if is_call(node, *BARS):
            raise FormulaError(f"({node}) is a random effect, and must be a term of its own.")
    own_names = names or {}
    levels = {
        node: _levels(node, value, index) for node, value in values.items() if is_categorical(value)
    }
    found: list[str] = []
    all_parts, columns_of = [], {}
    earlier: list[set[Node]] = [set(), *({node} for node in values if is_call(node, "strata"))]
    for term in terms:
        parts = []
        for node in term:
            if node in levels:
                # The first level is left out if the rest of the term is already in the model.
                contrasted = any(set(term) - {node} <= other for other in earlier)
                if contrasted and not intercept:
                    contrasted, intercept = False, True
                parts.append(range(contrasted and len(levels[node]) > 1, len(levels[node])))
            else:
                parts.append(range(values[node].shape[1] if values[node].ndim == 2 else 1))
        label, first = ":".join(map(str, term)), len(found)
        check_width(len(index), first + math.prod(map(len, parts)), f"With {label}, the model")
        for picks in _combinations(tuple(parts)):
            found.append(
                ":".join(
                    own_names[node][pick]
                    if node in own_names
                    else _column_name(node, pick, part, levels.get(node), values[node])
                    for node, pick, part in zip(term, picks, parts, strict=True)
                )
            )
        all_parts.append(tuple(parts))
        columns_of[label] = range(first, len(found))
        earlier.append(set(term))
    return Encoding(terms, levels, tuple(all_parts), distinct_names(found), columns_of)


def _column_name(node: Node, pick: int, part: range, levels: pd.Index | None, value: Any) -> str:
    name = node.name if isinstance(node, Name) else str(node)
    if part.start and is_polynomial(node):
        return name + (f"^{pick}" if pick > 3 else "." + "LQC"[pick - 1])
    if levels is not None:
        return name + level_name(levels[pick])
    suffixes = getattr(value, "suffixes", None)
    return f"{name}{suffixes[pick] if suffixes else pick + 1}" if len(part) > 1 else name


def distinct_names(names: list[str]) -> tuple[str, ...]:
    """Level 1 of x and a column x1 would share a name; the later one becomes x1.1."""
    taken: dict[str, None] = {}
    for name in names:
        candidate, copies = name, 0
        while candidate in taken:
            copies += 1
            candidate = f"{name}.{copies}"
        taken[candidate] = None
    return tuple(taken)


def _levels(node: Node, value: Any, index: pd.Index) -> pd.Index:
    if is_logical(value):
        return pd.Index([False, True])
    if is_polynomial(node):
        # The scale is that of all the declared levels.
        if len(value.categories) > _MAX_ORDERED_LEVELS:
            raise LimitError(
                f"{node} has {len(value.categories):,} levels, and polynomial contrasts are "
                f"limited to {_MAX_ORDERED_LEVELS}. Use a spline, such as ns()."
            )
        return value.categories
    if isinstance(node, Name):
        refuse_disguised_numbers(node, value, index)
    labels = encode(value)[1]
    check_levels(str(node), len(labels), len(index))
    return labels
