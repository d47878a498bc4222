"""The two matrices that describe any set of multilevel terms: eta gains Z b, and b = Lambda v."""

import itertools
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Floats, Ints
from ...effects.multilevel import RandomTerm

Terms = tuple[RandomTerm, ...]


def spans(terms: Terms) -> list[slice]:
    """Where each term's effects lie among all."""
    edges = [0, *itertools.accumulate(term.size for term in terms)]
    return list(itertools.starmap(slice, itertools.pairwise(edges)))


class Layers:
    """Z for some rows: a layer for each standardised column, the intercepts first."""

    def __init__(self, terms: Terms, rows: Ints | slice = slice(None)) -> None:
        intercepts, slopes, loadings = [], [], []
        for term, span in zip(terms, spans(terms), strict=True):
            starts = np.arange(span.start, span.stop, len(term.labels), dtype=np.intc)
            codes = list(starts[:, None] + term.codes[rows].astype(np.intc, copy=False))
            intercepts += codes[: term.has_intercept]
            if not term.is_intercept:
                slopes += codes[term.has_intercept :]
                loadings += list(
                    term.basis[term.has_intercept :] @ term.values(term.slopes[:, rows])
                )
        self.codes = np.array(intercepts + slopes)
        self.loadings = np.array(loadings).reshape(-1, self.codes.shape[1])
        self.size = sum(term.size for term in terms)

    def sparse(self, rows: Ints | slice = slice(None)) -> Any:
        from scipy import sparse

        codes, loadings = self.codes[:, rows], self.loadings[:, rows]
        values = np.ones(codes.shape[::-1])
        values[:, len(codes) - len(loadings) :] = loadings.T
        starts = np.arange(0, codes.size + 1, len(codes))
        shape = codes.shape[1], self.size
        return sparse.csr_matrix((values.ravel(), codes.T.ravel(), starts), shape)

    @cached_property
    def matrix(self) -> Any:
        return self.sparse()


class Root:
    """Lambda for some covariances of the standardised columns. Effects run along the last axis."""

    def __init__(self, terms: Terms, covariances: tuple[Floats, ...]) -> None:
        self.terms, self.covariances, self.spans = terms, covariances, spans(terms)
        self.roots = [_square_root(covariance) for covariance in covariances]

    def _by_term(self, matrices: list[Floats], values: Floats, kinship: str) -> Floats:
        out = np.empty(values.shape)
        for term, span, matrix in zip(self.terms, self.spans, matrices, strict=True):
            part = values[..., span]
            if term.kinship is not None and kinship:
                related = term.kinship
                by = related.matrix if kinship == "matrix" else related.root
                part = ((by.T if kinship == "transposed" else by) @ part.T).T
            if len(matrix) == 1:
                np.multiply(part, matrix[0, 0], out=out[..., span])
            else:
                columns = part.reshape(*part.shape[:-1], len(matrix), len(term.labels))
                out[..., span] = (matrix @ columns).reshape(part.shape)
        return out

    def times(self, spherical: Floats) -> Floats:
        return self._by_term(self.roots, spherical, "root")

    def transposed(self, effects: Floats) -> Floats:
        return self._by_term(self.roots, effects, "transposed")

    def congruence(self, matrix: Floats, out: Floats) -> None:
        """out = Lambda' matrix Lambda."""
        if all(len(term.columns) == 1 and term.kinship is None for term in self.terms):
            scale = self.times(np.ones(len(matrix)))
            np.multiply(matrix, scale, out=out)
            out *= scale[:, None]
        else:
            out[:] = self.transposed(np.ascontiguousarray(self.transposed(matrix).T))

    def natural(self, spherical: Floats) -> Floats:
        """The effects of the columns as the formula has them."""
        return self._by_term(self._natural_roots(), spherical, "root")

    def _natural_roots(self) -> list[Floats]:
        return [term.basis.T @ root for term, root in zip(self.terms, self.roots, strict=True)]

    def covariance_times(self, covariances: list[Floats], effects: Floats) -> Floats:
        return self._by_term(covariances, effects, "matrix")

    def carried(self, old: "Root", spherical: Floats) -> Floats:
        """The v that keeps the effects that `old` gave, as far as these covariances allow."""
        pairs = zip(self.roots, old.roots, strict=True)
        return self._by_term(
            [_pseudo_inverse(new) @ before for new, before in pairs], spherical, ""
        )

    def sparse(self, natural: bool = False, pattern: bool = False) -> Any:
        """With `pattern`, ones wherever any covariance could give an entry."""
        from scipy import sparse

        entries, columns, lengths = [], [], []
        roots = self._natural_roots() if natural else self.roots
        for term, span, root in zip(self.terms, self.spans, roots, strict=True):
            levels, width = len(term.labels), len(root)
            if term.kinship is None:
                own = np.arange(levels)[:, None] + levels * np.arange(width)
                entries.append(np.repeat(root, levels, axis=0).ravel())
                columns.append(np.tile(span.start + own.ravel(), width))
                lengths.append(np.full(term.size, width))
            else:
                related = sparse.csr_matrix(term.kinship.root)
                entries.append(root[0, 0] * related.data)
                columns.append(span.start + related.indices)
                lengths.append(np.diff(related.indptr))
        values, size = np.concatenate(entries), self.spans[-1].stop
        starts = np.append(0, np.cumsum(np.concatenate(lengths)))
        values = np.ones(len(values)) if pattern else values
        return sparse.csr_matrix((values, np.concatenate(columns), starts), (size, size))


def _square_root(covariance: Floats) -> Floats:
    """The symmetric one, which moves smoothly with the covariance."""
    if len(covariance) == 1:
        return np.sqrt(np.maximum(covariance, 0))
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def _pseudo_inverse(root: Floats) -> Floats:
    if len(root) == 1:
        return 1 / root if root[0, 0] > 0 else root
    return np.asarray(np.linalg.pinv(root, 1e-6, hermitian=True), float)
