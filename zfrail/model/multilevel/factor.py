"""Factor I + Lambda' M Lambda, for M the effects' information or something near it."""

from typing import Any

import numpy as np

from ..._arrays import Floats, Ints, blocks
from ..._ext.cholesky import Cholesky, Pattern, column_counts
from ..._options import MAX_CELLS
from ...errors import DataError, LimitError
from .elimination import sparse_order
from .structure import Root

# A fit holds two factors, an inverse and the matrix itself.
MAX_ENTRIES = MAX_CELLS // 4
# How much faster LAPACK gets through a dense matrix than the loops do through a sparse one.
_DENSE_SPEED = 30
# Operations, about a tenth of a second, past which a better order is worth looking for.
_COSTLY = 1e8
# Rows of a matrix with more entries than this, on average, go through BLAS.
_LONG_ROWS = 32


class Factor:
    """The effects sit at `place` in the factored matrix, which may have further columns."""

    def __init__(self, cholesky: Cholesky, place: Ints | None, width: int) -> None:
        self.cholesky, self.place, self.width = cholesky, place, width
        self.log_determinant = cholesky.factor()
        if not np.isfinite(self.log_determinant):
            raise DataError("The information of the effects cannot be factored. Rescale the data.")

    def solve(self, right: Floats) -> Floats:
        """Along the last axis."""
        if self.place is None:
            solved = np.array(right, order="C")
            self.cholesky.solve(solved.reshape(-1, self.width))
            return solved
        solved = np.zeros((*right.shape[:-1], self.width))
        solved[..., self.place] = right
        self.cholesky.solve(solved.reshape(-1, self.width))
        return solved[..., self.place]

    def draw(self, replicates: int, rng: np.random.Generator) -> Floats:
        """Normal vectors whose covariance is the inverse."""
        noise = rng.standard_normal((replicates, self.width))
        self.cholesky.solve(noise, half=True)
        return noise if self.place is None else noise[:, self.place]

    def variances(self, forms: Any) -> Floats:
        """f' inverse f, for each row f of a sparse matrix."""
        if self.place is None and forms.nnz > _LONG_ROWS * forms.shape[0]:
            from scipy.linalg import solve_triangular

            parts = (forms[rows].toarray().T for rows in blocks(forms.shape[0], self.width))
            halves = (solve_triangular(self.cholesky.tail.T, part, lower=True) for part in parts)
            return np.concatenate([np.einsum("ij,ij->j", half, half) for half in halves])
        columns = forms.indices if self.place is None else self.place[forms.indices]
        return self.cholesky.variances(_ints(forms.indptr), _ints(columns), forms.data)


def _ints(values: Ints) -> Ints:
    return values.astype(np.intc, copy=False)


def too_large(size: int) -> LimitError:
    return LimitError(
        f"The model is too large for memory: its {size:,} effects are so intertwined that their "
        f"factor would pass the limit of {MAX_ENTRIES:,} values. That comes of crossing groups "
        "that each have very many levels, or of many slopes. Drop a term, or merge its levels."
    )


class DenseFactoring:
    def __init__(self, size: int) -> None:
        if size**2 > MAX_ENTRIES:
            raise too_large(size)
        self.pattern = Pattern(np.zeros(size + 1, np.intc), np.empty(0, np.intc), 0)

    def factor(self, root: Root, matrix: Floats) -> Factor:
        cholesky = Cholesky(self.pattern)
        root.congruence(matrix, cholesky.tail)
        return Factor(cholesky, None, self.pattern.n)


class SparseFactoring:
    """For [A, W], with effects in its rows: the factor of I + Lambda' (A - W W') Lambda.

    That is what remains of a sparse matrix, with a column for each of W's, once those are
    eliminated. `pattern` has positive entries wherever [A, W] may have any.
    """

    def __init__(self, root: Root, pattern: Any) -> None:
        from scipy import sparse

        self.size, self.width = pattern.shape
        upper = self._spherical(root.sparse(pattern=True), pattern + sparse.eye(*pattern.shape))
        upper.resize(self.width, self.width)
        whole = (upper + upper.T).tocsr()
        # Taking the least connected first leaves no fill in a nested design.
        best = _plan(whole, np.argsort(np.diff(whole.indptr), kind="stable"))
        if best is None or best[0] > _COSTLY:
            # A term's levels share no rows, so a whole term can go first.
            forwards, extra = np.arange(self.size), np.arange(self.size, self.width)
            by_term = (np.append(order, extra) for order in (forwards, forwards[::-1]))
            plans = [best, *(_plan(whole, order) for order in (sparse_order(whole), *by_term))]
            best = min(filter(None, plans), key=lambda plan: plan[0], default=None)
        if best is None:
            raise too_large(self.size)
        _, split, self.place, ordered = best
        self.pattern = Pattern(_ints(ordered.indptr), _ints(ordered.indices), split)

    def _spherical(self, root: Any, matrix: Any) -> Any:
        from scipy import sparse

        extra = self.width - self.size
        right = sparse.block_diag([root, sparse.eye(extra)], "csr") if extra else root
        return (root.T.tocsr() @ matrix @ right).tocsr()

    def factor(self, root: Root, matrix: Any) -> Factor:
        cholesky, entries = Cholesky(self.pattern), self._spherical(root.sparse(), matrix)
        cholesky.add(_ints(entries.indptr), _ints(entries.indices), entries.data, self.place)
        return Factor(cholesky, self.place[: self.size], self.width)


def _plan(whole: Any, order: Ints) -> tuple[float, int, Ints, Any] | None:
    """The cost of this order, where its dense tail starts, each column's place, and the pattern."""
    place = np.empty(len(order), np.intc)
    place[order] = np.arange(len(order))
    ordered = whole[order]
    ordered.indices = place[ordered.indices]
    counts = column_counts(_ints(ordered.indptr), ordered.indices, MAX_ENTRIES)
    if counts is None:
        return None
    tail = np.arange(len(order), -1, -1.0)
    cost = np.append(0, np.cumsum(counts.astype(float) ** 2)) / 2 + tail**3 / 6 / _DENSE_SPEED
    split = int(np.argmin(cost))
    if counts[:split].sum() + tail[split] ** 2 > MAX_ENTRIES:
        return None
    return float(cost[split]), split, place, ordered
