"""ridge(): coefficients that are shrunk towards zero."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._options import flag, non_negative
from ..errors import OptionError
from .shrinkage import Shrinkage


@dataclass(frozen=True)
class RidgeColumns:
    """`weights` are the columns' variances, or ones."""

    weights: Floats
    strength: float | None
    df: float | None

    def __call__(self, x: Floats) -> Floats:
        return x

    def names(self, label: str, arguments: list[str]) -> list[str]:
        if len(arguments) == len(self.weights):
            return [f"ridge({argument})" for argument in arguments]
        return [f"{label}{at + 1}" for at in range(len(self.weights))]

    def term(self, label: str, span: range, columns: Floats) -> Shrinkage:
        return Shrinkage(label, span, np.diag(self.weights), self.strength, self.df)


def learn_ridge(
    x: Floats, theta: Any = None, df: Any = None, eps: Any = None, scale: Any = True
) -> RidgeColumns:
    """`x` is (rows, columns). R's `eps` has no use: df is solved exactly."""
    width, weights = x.shape[1], np.ones(x.shape[1])
    if theta is not None and df is not None:
        raise OptionError("Give theta or df for ridge(), not both.")
    if flag("scale", scale):
        known = (column[np.isfinite(column)] for column in x.T)
        weights = np.array([part.var(ddof=1) if len(part) > 1 else 0.0 for part in known])
    if theta is not None:
        return RidgeColumns(weights, non_negative("theta", theta), None)
    df = width / 2 if df is None else non_negative("df", df)
    if not 0 < df <= width:
        raise OptionError(f"df of ridge() must be above 0 and at most {width}, not {df:g}.")
    return RidgeColumns(weights, 0.0, None) if df == width else RidgeColumns(weights, None, df)
