"""An order of elimination that keeps the factor of a sparse symmetric matrix sparse."""

from typing import Any

import numpy as np

from ..._arrays import Ints

# Past this many neighbours, eliminating a column adds more entries than it is worth following.
_MOST_NEIGHBOURS = 48
# A graph that is crossed in so few steps has no small separators: any order fills it.
_FEW_STEPS = 6


def sparse_order(whole: Any) -> Ints:
    """Columns with few neighbours first, then what they leave, and full columns last."""
    degree = np.diff(whole.indptr)
    full = degree > 10 * np.sqrt(len(degree))  # the usual bound; such columns make the search slow
    light, heavy = np.flatnonzero(~full), np.flatnonzero(full)
    peeled, left, core = _peel(whole[light][:, light].astype(bool))
    order = np.concatenate([*peeled, left[_core_order(core)]])
    return np.concatenate([light[order], heavy[np.argsort(degree[heavy], kind="stable")]])


def _peel(graph: Any) -> tuple[list[Ints], Ints, Any]:
    """Eliminate, round by round, the columns that have fewer neighbours than any next to them.

    Gives the rounds, the columns that are left, and their graph.
    """
    from scipy import sparse

    left, rounds = np.arange(graph.shape[0]), []
    graph = sparse.csr_array(graph + sparse.eye(len(left), dtype=bool))
    tie_break = np.random.default_rng(0).random(len(left))
    while len(left):
        degree = np.diff(graph.indptr)
        rank = degree + tie_break[left]
        chosen = rank == np.minimum.reduceat(rank[graph.indices], graph.indptr[:-1])
        chosen &= degree <= min(2 * degree[degree > 1].min(initial=len(left)) + 4, _MOST_NEIGHBOURS)
        if not chosen.any():
            break
        rounds.append(left[chosen])
        rest = graph[~chosen]
        links = rest[:, chosen]
        left, graph = left[~chosen], (rest[:, ~chosen] + links @ links.T).tocsr()
    return rounds, left, graph


def _core_order(core: Any) -> Ints:
    """SuperLU's minimum degree, from a factorisation that drops everything.

    Where the factor is bound to be full, that would take minutes and gain little.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import dijkstra
    from scipy.sparse.linalg import spilu

    size, degree = core.shape[0], np.diff(core.indptr)
    graph = sparse.csc_matrix(core, dtype=float)
    graph.indices, graph.indptr = graph.indices.astype(np.intc), graph.indptr.astype(np.intc)
    if not size or np.mean(dijkstra(graph, indices=degree.argmax()) <= _FEW_STEPS) > 0.9:
        return np.argsort(degree, kind="stable")
    graph += sparse.eye(size, format="csc") * 1e3 * size
    found = spilu(graph, 0.5, 1, None, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    return np.argsort(found.perm_c)
