"""A set of Z-residuals, and the paper's tests on it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Flags, Floats, Frozen, Ints, blocks
from .._options import choice, count
from .._text import Printable, plural
from .._threads import thread_map
from ..errors import DataError, DataWarning, OptionError, ReliabilityWarning, warn
from ..formula.values import encode, is_categorical, level_name
from ..model.posterior import Draws
from . import groups, normality
from .covariates import Covariates, Variable, is_linear_predictor
from .pvalues import ReplicatedTest

BLOCK_CELLS = 1 << 16
_OVERALL = {
    "sw": normality.shapiro_wilk,
    "sf": normality.shapiro_francia,
    "ks": normality.kolmogorov_smirnov,
}
_GROUPED = {"aov": groups.anova, "bartlett": groups.bartlett}


@dataclass(frozen=True)
class Doubts:
    """Why tests on these residuals may raise false alarms."""

    always: tuple[str, ...] = ()
    unless_by_covariate: tuple[str, ...] = ()

    def voice(self, by_covariate: bool = False) -> None:
        for message in self.always + (() if by_covariate else self.unless_by_covariate):
            warn(message, ReliabilityWarning)


@dataclass(frozen=True, repr=False, eq=False)
class ZResiduals(Frozen, Printable):
    """Randomised residuals that are standard normal when the model is true.

    Attributes
    ----------
    method : str
        How they were made.
    status : numpy.ndarray
        True for an event.
    """

    method: str
    status: Flags
    _z: Floats  # (replicates, rows)
    _covariates: Covariates
    _doubts: Doubts
    _drawn: Draws | None = None  # the effects behind posterior residuals

    @property
    def values(self) -> Floats:
        """The residuals, rows by replicates; read-only."""
        return self._z.T

    @property
    def index(self) -> pd.Index:
        """The data's labels for the rows."""
        return self._covariates.index

    def to_frame(self) -> pd.DataFrame:
        """The residuals under the data's index, one column per replicate."""
        replicates = pd.RangeIndex(len(self._z), name="replicate")
        return pd.DataFrame(self.values, self.index, replicates, copy=True)

    def test(self, name: str, *, by: Any = None, bins: int = 10) -> ReplicatedTest:
        """Run one of the paper's tests on every replicate.

        Parameters
        ----------
        name : {"sw", "sf", "ks", "aov", "bartlett"}
            Shapiro-Wilk, Shapiro-Francia and Kolmogorov-Smirnov test for normality. The analysis
            of variance and Bartlett's test compare means and variances across groups.
        by : str or array_like
            What to group by: "lp" for the linear predictor (the default), a column, a formula
            expression or an array.
        bins : int
            Number of equal-width bins. Categories, and variables with no more distinct values
            than this, are grouped by value.
        """
        name, bins = choice("name", name, [*_OVERALL, *_GROUPED]), count("bins", bins, 2)
        if name in _OVERALL:
            if by is not None:
                raise OptionError(
                    f'"{name}" tests all rows together; by= is for "aov", "bartlett".'
                )
            result = self._run(f"Z-{name.upper()}", lambda part: _OVERALL[name](self._z[part]))
        else:
            by = "lp" if by is None and self._covariates.predictor is not None else by
            result = self._grouped_test(name, by, bins)
        self._doubts.voice(by_covariate=by is not None and not is_linear_predictor(by))
        return result

    def _variable(self, by: Any, replicate: int = 0) -> Variable:
        variable = self._covariates.find(by)
        if self._drawn is None or not is_linear_predictor(by):
            return variable
        values = variable.values + self._drawn.on_rows(slice(replicate, replicate + 1))[0]
        return Variable(variable.name, values, variable.known)

    def _grouped_test(self, name: str, by: Any, bins: int) -> ReplicatedTest:
        variable = self._variable(by)
        label = f"Z-{'AOV' if name == 'aov' else 'Bartlett'} by {variable.name}"
        codes, rows = group_codes(variable, bins)[0], variable.known
        if not rows.all():
            lost = plural(int(np.sum(~rows)), "row")
            warn(f"{label} leaves out {lost} where {variable.name} is missing.", DataWarning)

        def run(part: slice) -> tuple[Floats, Floats]:
            z = self._z[part] if rows.all() else self._z[part, rows]
            if self._drawn is None or not is_linear_predictor(by):
                return _GROUPED[name](z, codes[None])
            each = [self._variable(by, at) for at in range(part.start, part.stop)]
            return _GROUPED[name](z, np.array([group_codes(one, bins)[0] for one in each]))

        try:
            return self._run(label, run)
        except DataError as error:
            raise DataError(f"There is no {label}: {error}.") from None

    def _run(self, name: str, test: Callable[[slice], tuple[Floats, Floats]]) -> ReplicatedTest:
        parts = thread_map(test, blocks(len(self._z), BLOCK_CELLS // len(self.status)))
        return ReplicatedTest(name, *map(np.concatenate, zip(*parts, strict=True)))

    def __str__(self) -> str:
        return (
            f"Z-residuals ({self.method}): {plural(len(self.status), 'row')}, "
            f"{plural(len(self._z), 'replicate')}, {1 - self.status.mean():.0%} censored; "
            f"mean {self._z.mean():.3f}, standard deviation {self._z.std():.3f}"
        )


def group_codes(variable: Variable, bins: int) -> tuple[Ints, list[str]]:
    """The group of each row where the variable is known, and the groups' labels."""
    values = variable.values[variable.known]
    if is_categorical(values):
        codes, labels = encode(values)
        return codes, [level_name(label) for label in labels]
    return groups.bin_values(values, min(bins, len(values)))
