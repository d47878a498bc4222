"""The effects' whole block of the information, from one pass over the pairs of rows and times."""

import numpy as np

from ..._arrays import Floats, Ints, blocks
from .sets import DriftingSets

_CELLS_AT_ONCE = 500_000
# In the routes' unit of cost: a pair here, and one entry of the block at one time.
_PER_PAIR, _PER_ENTRY = 8.0, 0.1
# A product takes the sums and the totals of at least two kinds of column.
_PASSES_PER_PRODUCT = 4


def is_cheaper_than_products(sets: DriftingSets, size: int) -> bool:
    own = _PER_PAIR * sets.layout.pairs + _PER_ENTRY * sets.n_times * size**2
    return own < _PASSES_PER_PRODUCT * size * sets.route.cost


def block_by_pairs(
    sets: DriftingSets, expected: Floats, codes: Ints, loading: Floats | None, size: int
) -> Floats:
    """`codes` and `loading` are laid out as for PartialLikelihood."""
    from scipy import sparse

    layout, n = sets.layout, len(expected)
    values = np.ones(len(codes))
    if loading is not None:
        values[len(codes) - len(loading) :] = loading
    design = sparse.csr_matrix((values, (np.arange(len(codes)) % n, codes)), (n, size))
    block = (design.T @ sparse.diags(expected) @ design).toarray()
    deaths = (sets.weight * layout.dies * sets.final, (layout.last, np.arange(n)))
    dying = sparse.csr_matrix(deaths, (sets.n_times, n)) @ design
    weighted, z = sparse.diags(sets.weight) @ design, layout.x.T * sets.gamma
    for part in blocks(sets.n_times, _CELLS_AT_ONCE // max(n, size)):
        layout.poll()
        times, begin = np.arange(part.start, part.stop), np.searchsorted(layout.last, part.start)
        rows = begin + np.flatnonzero(layout.first[begin:] < part.stop)
        logs = sets.eta[rows, None] + np.einsum("jc,ck->jk", z[rows], layout.f[:, part])
        survives = (layout.first[rows, None] <= times) & (times < layout.end[rows, None])
        risks = np.exp(logs - sets.shift[part], out=np.zeros(logs.shape), where=survives)
        others, own = weighted[rows].T @ risks, dying[part].toarray().T
        plain, mixed, tied = sets.curvatures()[:, part]
        block -= (plain * others + mixed * own) @ others.T + (mixed * others + tied * own) @ own.T
    return (block + block.T) / 2
