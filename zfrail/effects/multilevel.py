"""Gaussian effects for the levels of a group: an intercept, slopes, or related individuals.

A term's effects are laid out column by column, b = Lambda v, with v standard normal. Its columns
are standardised first, so that neither the search nor its tolerances depend on a slope's units.
"""

import itertools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._arrays import Flags, Floats, Frozen, Ints
from ..errors import DataError, OptionError
from .frailty import MAX_THETA
from .kinship import Kinship

INTERCEPT = "(Intercept)"
# A standardised column with less than this share of its own repeats the earlier ones.
_COLLINEAR = 1e-13
# An eigenvalue this far below a covariance's largest is zero.
_SINGULAR = 1e-7


class Component(NamedTuple):
    """The variance of column `row`, or its correlation with `column`."""

    group: str
    term: str
    kind: str
    estimate: float
    row: int = 0
    column: int = 0


@dataclass(frozen=True)
class RandomTerm(Frozen):
    """All the effects of one group. Columns in one of the `blocks` are correlated."""

    name: str
    codes: Ints
    labels: pd.Index
    columns: tuple[str, ...]
    slopes: Floats  # (columns less the intercept, rows)
    blocks: tuple[range, ...]
    # The standardised columns are basis @ columns; the intercept stays as it is.
    basis: Floats
    kinship: Kinship | None = None
    fixed: Floats | None = None

    @property
    def has_intercept(self) -> bool:
        return len(self.slopes) < len(self.columns)

    @property
    def is_intercept(self) -> bool:
        return not len(self.slopes)

    @property
    def written(self) -> list[str]:
        """The left side of its bar."""
        return [str(int(self.has_intercept)), *self.columns[self.has_intercept :]]

    @property
    def size(self) -> int:
        return len(self.columns) * len(self.labels)

    def values(self, slopes: Floats | None = None) -> Floats:
        """(columns, rows), for the fitted rows or from other rows' slopes."""
        slopes = self.slopes if slopes is None else slopes
        return np.vstack([np.ones(slopes.shape[1]), slopes]) if self.has_intercept else slopes

    def subset(self, rows: Flags) -> Self:
        return replace(self, codes=self.codes[rows], slopes=self.slopes[:, rows])

    def standardised(self, covariance: Floats) -> Floats:
        inverse = np.linalg.inv(self.basis)
        return inverse.T @ covariance @ inverse

    def natural(self, covariance: Floats) -> Floats:
        return self.basis.T @ covariance @ self.basis

    def on_rows(self, effects: Floats, codes: Ints, slopes: Floats) -> Floats:
        """What the effects add to some rows. The code -1 is a level with no effect."""
        table = np.pad(effects.reshape(len(self.columns), -1), ((0, 0), (0, 1)))
        return np.einsum("cj,cj->j", table[:, codes], self.values(slopes))

    def prior_variance(self, covariance: Floats, slopes: Floats) -> Floats:
        """Of what a new level would add to some rows."""
        values, scale = self.values(slopes), 1.0 if self.kinship is None else self.kinship.scale
        return scale * np.maximum(np.einsum("cj,cj->j", covariance @ values, values), 0)

    def components(self, covariance: Floats) -> list[Component]:
        sd = np.sqrt(covariance.diagonal())
        found = [
            Component(self.name, name, "variance", float(covariance[at, at]), at, at)
            for at, name in enumerate(self.columns)
        ]
        for block in self.blocks:
            for i, j in itertools.combinations(block, 2):
                value = covariance[i, j] / (sd[i] * sd[j]) if sd[i] * sd[j] else np.nan
                if self._rank(covariance, block) == 1 or abs(value) > 1:
                    value = np.sign(value)
                names = f"{self.columns[i]}, {self.columns[j]}"
                found.append(Component(self.name, names, "correlation", float(value), i, j))
        return found

    def _rank(self, covariance: Floats, block: range) -> int:
        """Judged on standardised columns: an uncentred slope has a correlation near 1 anyway."""
        values = np.linalg.eigvalsh(self.standardised(covariance)[np.ix_(block, block)])
        return int(np.sum(values > _SINGULAR * values[-1]))

    def boundary_notes(self, covariance: Floats) -> list[str]:
        """Estimates on the edge of what a covariance can be."""
        notes = []
        for found in self.components(covariance) if self.fixed is None else ():
            where = self.name if self.is_intercept else f"{found.term} in {self.name}"
            if found.kind == "variance" and found.estimate == 0:
                notes.append(
                    f"The variance of {where} is 0, on the boundary: the levels differ by no more "
                    "than chance. The fit is that of the model without this term."
                )
            elif found.kind == "correlation" and abs(found.estimate) == 1:
                notes.append(
                    f"The correlation of {where} is {found.estimate:+g}, on the boundary: the data "
                    "support only one way in which the levels differ. Write || for no correlation."
                )
        for block in self.blocks if self.fixed is None and not notes else ():
            if self._rank(covariance, block) < len(block):
                notes.append(
                    f"The covariance of {self.name} is singular, on the boundary: the data support "
                    "fewer effects than it has. Drop a slope, or write || for no correlation."
                )
        return notes

    def held_at(self, given: Any) -> Self:
        """With the covariance fixed at what the user gave."""
        width = len(self.columns)
        wanted = "a variance" if width == 1 else f"a {width} by {width} covariance matrix"
        wanted = f"theta of {self.name} must be {wanted}, for {', '.join(self.columns)}"
        if isinstance(given, pd.DataFrame) and {*given} == {*given.index} == {*self.columns}:
            given = given.loc[list(self.columns), list(self.columns)]
        try:
            matrix = np.array(given, float)
        except (TypeError, ValueError):
            matrix = np.empty(0)
        if matrix.ndim < 2 and matrix.size == width == len(self.blocks):
            matrix = np.diag(matrix.ravel())
        if isinstance(given, bool | str) or matrix.shape != (width, width):
            raise OptionError(f"{wanted}, not {given!r}.")
        if not np.isfinite(matrix).all() or np.any(matrix.diagonal() < 0):
            raise OptionError(f"{wanted}: variances are finite and not negative.")
        sd = np.sqrt(matrix.diagonal())
        if np.any(np.abs(matrix - matrix.T) > 1e-8 * sd * sd[:, None]):
            raise OptionError(f"{wanted}, but is not symmetric.")
        matrix, sd = (matrix + matrix.T) / 2, np.maximum(sd, 1e-150)
        if np.linalg.eigvalsh(matrix / sd / sd[:, None])[0] < -1e-8:
            raise OptionError(f"{wanted}, but is not positive semi-definite.")
        owner = np.repeat(np.arange(len(self.blocks)), [len(block) for block in self.blocks])
        if matrix[owner != owner[:, None]].any():
            raise OptionError(f"{wanted}, with 0 where the formula has no correlation.")
        if np.trace(self.standardised(matrix)) > MAX_THETA:
            raise OptionError(f"{wanted}, and may add a variance of at most {MAX_THETA:g}.")
        return replace(self, fixed=matrix)


def standardising_basis(
    name: str, columns: tuple[str, ...], values: Floats, blocks: tuple[range, ...]
) -> Floats:
    """Lower triangular: it gives the columns of each block unit second moments and no others."""
    basis = np.zeros((len(columns),) * 2)
    for block in blocks:
        part = values[block.start : block.stop]
        size = np.abs(part).max(axis=1)
        size[size == 0] = 1
        upper = np.zeros((len(block),) * 2)
        found = np.linalg.qr((part / size[:, None]).T / np.sqrt(part.shape[1]), "r")
        upper[: len(found)] = found
        repeated = upper.diagonal() ** 2 <= _COLLINEAR * np.sum(upper**2, axis=0)
        if repeated.any():
            raise DataError(
                f"The slope of {columns[block[np.argmax(repeated)]]} in {name} cannot be told "
                "apart from the group's other effects: it is constant, or collinear with them."
            )
        lower = (upper * np.sign(upper.diagonal())[:, None]).T
        basis[np.ix_(block, block)] = np.tril(np.linalg.inv(lower)) / size
    if columns[0] == INTERCEPT:
        basis[0, 0] = 1
    return basis
