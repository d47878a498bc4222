"""Read and check a kinship matrix, and take its square root family by family."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints
from .._options import MAX_CELLS
from ..errors import DataError, LimitError
from ..formula.tables import is_table, to_pandas
from ..formula.values import as_column, as_numbers, level_name, match_labels

# Relative to the largest entry: what rounding to a file's six digits can explain.
_ROUNDING = 1e-6
# The matrix, its root and two matrices of the fit, each with an entry for every related pair.
_MAX_PAIRS = MAX_CELLS // 4
# Past this share of entries, dense products are the faster.
_DENSE_SHARE = 0.125


@dataclass(frozen=True)
class Kinship:
    """matrix = root root', over the levels that the data hold. Both are SciPy sparse or dense."""

    matrix: Any
    root: Any

    @property
    def is_dense(self) -> bool:
        return isinstance(self.root, np.ndarray)

    @property
    def scale(self) -> float:
        """The mean variance of an effect, per unit of the variance component."""
        return float(self.matrix.diagonal().mean())


def read_kinship(given: Any, group: str, labels: pd.Index) -> Kinship:
    from scipy import sparse

    what = f"The kinship matrix of {group}"
    if not is_table(given):
        raise DataError(
            f"{what} must be a square DataFrame labelled on both axes, or a table of three "
            f"columns (id, id, value), not {type(given).__name__}."
        )
    table = to_pandas(given)
    read = _from_square if _is_square(table) else _from_pairs
    first, second, values = read(table, labels, what)
    listed = np.zeros(len(labels), bool)
    listed[first[first == second]] = True
    if not listed.all():
        absent = labels[~listed]
        shown = ", ".join(map(level_name, absent[:5])) + ", ..." * (len(absent) > 5)
        raise DataError(
            f"{what} lacks {len(absent):,} of the data's ids: {shown}. Every id needs its entry "
            "with itself, such as 1."
        )
    # SciPy 1.11 finds the families only with 32-bit indices.
    places = first.astype(np.intc), second.astype(np.intc)
    matrix = sparse.csr_array((values, places), (len(labels),) * 2)
    matrix.eliminate_zeros()
    if not matrix.nnz:
        raise DataError(f"{what} is zero throughout.")
    return _with_root(matrix, labels, what)


def _is_square(table: pd.DataFrame) -> bool:
    """Three pairs make a table of three by three too, but its columns are not called by ids."""
    if table.shape[0] != table.shape[1]:
        return False
    return table.shape[1] != 3 or bool(np.any(_positions(table.columns, table.index) >= 0))


def _positions(ids: Any, labels: pd.Index) -> Ints:
    return match_labels(as_column(ids, "An id of the kinship matrix"), labels)


def _finite(values: Any, what: str) -> Floats:
    numbers = as_numbers(as_column(values, what), what)
    if not np.isfinite(numbers).all():
        raise DataError(f"{what} has missing or infinite values. Write 0 for unrelated pairs.")
    return numbers


def _from_square(table: pd.DataFrame, labels: pd.Index, what: str) -> tuple[Ints, Ints, Floats]:
    if table.index.has_duplicates or table.columns.has_duplicates:
        raise DataError(f"{what} lists an id more than once on an axis.")
    # Column names have become text, where 7.0 no longer matches 7.
    as_text = {str(label): at for at, label in enumerate(table.index)}
    order = _positions(table.columns, table.index)
    order = np.array([as_text.get(str(name), at) for name, at in zip(table, order, strict=True)])
    if np.any(order < 0):
        raise DataError(
            f"{what} must have the same ids on both axes, but the column "
            f"{table.columns[int(np.argmin(order))]!r} has no row. Make the ids its index."
        )
    level = _positions(table.index, labels)
    rows, columns = np.flatnonzero(level >= 0), np.flatnonzero(level[order] >= 0)
    _check_pairs(len(rows) ** 2 // 4, what)
    values = _finite(table.to_numpy()[np.ix_(rows, columns)].ravel(), what)
    square = values.reshape(len(rows), len(rows))[:, np.argsort(order[columns])]
    uneven = np.abs(square - square.T) > _ROUNDING * np.abs(square).max(initial=0)
    if uneven.any():
        i, j = np.argwhere(uneven)[0]
        raise _asymmetric(what, labels[level[rows[[i, j]]]], square[i, j], square[j, i])
    square = (square + square.T) / 2
    first, second = np.nonzero((square != 0) | np.eye(len(rows), dtype=bool))
    return level[rows[first]], level[rows[second]], square[first, second]


def _from_pairs(table: pd.DataFrame, labels: pd.Index, what: str) -> tuple[Ints, Ints, Floats]:
    if table.shape[1] != 3:
        raise DataError(
            f"{what} has {table.shape[0]:,} rows and {table.shape[1]:,} columns. It must be "
            "square, with the ids as its index, or have three columns: id, id and value."
        )
    first, second = (_positions(table.iloc[:, at], labels) for at in (0, 1))
    wanted = (first >= 0) & (second >= 0)
    values = _finite(table.iloc[:, 2], what)[wanted]
    low, high = np.sort([first[wanted], second[wanted]], axis=0).astype(np.int64)
    _, one, same = np.unique(low * len(labels) + high, return_index=True, return_inverse=True)
    uneven = np.abs(values - values[one][same]) > _ROUNDING * np.abs(values).max(initial=0)
    if uneven.any():
        at = np.argmax(uneven)
        raise _asymmetric(what, labels[[low[at], high[at]]], values[one][same][at], values[at])
    low, high, values = low[one], high[one], values[one]
    apart = low != high
    return np.r_[low, high[apart]], np.r_[high, low[apart]], np.r_[values, values[apart]]


def _asymmetric(what: str, ids: pd.Index, one: float, other: float) -> DataError:
    return DataError(
        f"{what} is not symmetric: the pair {level_name(ids[0])} and {level_name(ids[1])} has "
        f"both {one:g} and {other:g}."
    )


def _check_pairs(pairs: int, what: str) -> None:
    if pairs > _MAX_PAIRS:
        raise LimitError(
            f"{what} links so many ids that it is too large for memory: the squares of the "
            f"families' sizes may add up to {_MAX_PAIRS:,}. Set distant relations to 0, and "
            "give the pairs as a table of three columns."
        )


def _with_root(matrix: Any, labels: pd.Index, what: str) -> Kinship:
    """Families of one size are factored together."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    family = connected_components(matrix, directed=False)[1]
    size = np.bincount(family)[family].astype(np.int64)
    _check_pairs(int(size.sum()), what)
    order, parts = np.lexsort((family, size)), []
    for width in np.unique(size):
        members = order[size[order] == width]
        entries = matrix[members][:, members].tocoo()
        stack = np.zeros((len(members) // width, width, width))
        stack[entries.row // width, entries.row % width, entries.col % width] = entries.data
        members = members.reshape(-1, width)
        roots = _roots(stack, members, labels, what)
        block, row, column = np.nonzero(roots)
        parts.append((roots[block, row, column], members[block, row], members[block, column]))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    root = sparse.csr_array((values, (rows, columns)), matrix.shape)
    if size.sum() > _DENSE_SHARE * len(labels) ** 2:
        return Kinship(matrix.toarray(), root.toarray())
    return Kinship(matrix, root)


def _roots(stack: Floats, members: Ints, labels: pd.Index, what: str) -> Floats:
    try:
        return np.asarray(np.linalg.cholesky(stack), float)
    except np.linalg.LinAlgError:  # as with identical twins, who make it singular
        values, vectors = np.linalg.eigh(stack)
    negative = values[:, 0] < -_ROUNDING * stack.shape[1] * np.abs(stack).max()
    if negative.any():
        at = np.argmax(negative)
        worst = members[at][np.argsort(-np.abs(vectors[at, :, 0]))[:3]]
        raise DataError(
            f"{what} is indefinite, not positive semi-definite, so it is no covariance: it has the "
            f"eigenvalue {values[at, 0]:.3g}. Look at the entries of "
            f"{', '.join(map(level_name, labels[worst]))}."
        )
    return vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
