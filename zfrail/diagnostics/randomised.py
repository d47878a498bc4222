"""Make Z-residuals from a fit, or from any model's survival probabilities."""

from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Flags, Floats, blocks
from .._options import Seed, check_cells, count, generator
from .._threads import thread_map
from ..design.build import aligned
from ..design.columns import Column
from ..design.status import read_status
from ..errors import DataError
from ..formula.tables import describe_rows, snapshot, to_pandas
from ..formula.values import as_column, as_numbers
from ..model.estimate import Estimate
from ..model.posterior import posterior_of
from ..model.residuals import cumulative_hazard, normal_scores
from .covariates import Covariates
from .soundness import doubts_about
from .zresiduals import BLOCK_CELLS, Doubts, ZResiduals

METHODS = ("conditional", "posterior", "predictive")


def uniforms(replicates: int, rows: int, rng: np.random.Generator) -> Floats:
    """Strictly between 0 and 1, so that no residual is infinite."""
    drawn = rng.random((replicates, rows))
    return np.maximum(drawn, 2.0**-54, out=drawn)


def _blocks(matrix: Floats) -> list[slice]:
    return blocks(len(matrix), BLOCK_CELLS // max(matrix.shape[1], 1))


def paper_residuals(
    log_survival: Floats, status: Flags, replicates: int, rng: np.random.Generator
) -> Floats:
    """S for an event and U S for a censored row, as normal scores."""
    censored = np.flatnonzero(~status)
    z, drawn = np.empty((replicates, len(status))), uniforms(replicates, len(censored), rng)
    fixed, bound = normal_scores(log_survival), log_survival[censored]

    def fill(part: slice) -> None:
        z[part] = fixed
        z[part, censored] = normal_scores(np.log(drawn[part]) + bound)

    thread_map(fill, _blocks(z))
    return z


def across_jumps(log_survival: Floats, status: Flags, drawn: Floats) -> Floats:
    """S drawn uniformly between log_survival[0] and, for an event, log_survival[1]; else zero."""
    before, after = log_survival
    fall = np.where(status, np.expm1(after - before), -1)
    return normal_scores(np.minimum(before + np.log1p(drawn * fall), -5e-324))


def checked_replicates(replicates: Any, rows: int) -> int:
    replicates = count("replicates", replicates)
    check_cells(rows, replicates, "replicates")
    return replicates


@singledispatch
def fit_residuals(
    estimate: Estimate, method: str, replicates: int, rng: np.random.Generator
) -> ZResiduals:
    status = estimate.design.status
    doubts = doubts_about(estimate, method)
    if method == "conditional":
        z = paper_residuals(-cumulative_hazard(estimate, "breslow"), status, replicates, rng)
        covariates = Covariates.of(estimate, estimate.linear_predictor())
        return ZResiduals(method, status, z, covariates, doubts)

    posterior, z = posterior_of(estimate), uniforms(replicates, len(status), rng)
    drawn = posterior.draw(replicates, rng) if method == "posterior" else None
    if drawn is None:
        fixed = posterior.predictive_log_survival()

    def fill(part: slice) -> None:
        if drawn is None:
            z[part] = across_jumps(fixed, status, z[part])
        else:
            z[part] = across_jumps(-posterior.hazard[:, None] * drawn.ratios(part), status, z[part])

    thread_map(fill, _blocks(z))
    covariates = Covariates.of(estimate, estimate.fixed_predictor())
    return ZResiduals(method, status, z, covariates, doubts, drawn)


def z_residuals(
    log_survival: Any, status: Any, *, replicates: int = 1, rng: Seed = None, data: Any = None
) -> ZResiduals:
    """Z-residuals for any survival model.

    Parameters
    ----------
    log_survival : array_like
        The log of each row's fitted survival probability at its own time: minus its cumulative
        hazard.
    status : array_like
        1 or True for an event, 0 or False for a censored row.
    replicates : int
        Number of randomisations of the censored rows.
    rng : int or numpy.random.Generator, optional
    data : table, optional
        The same rows, so that tests and plots can take a column's name as ``by``.
    """
    table = None if data is None else snapshot(to_pandas(data))
    rows = len(as_column(log_survival, "log_survival"))
    if not rows or (table is not None and len(table) != rows):
        raise DataError(f"log_survival has {rows:,} values; it needs one for each row of the data.")
    indexed = [
        v.index for v in (table, log_survival, status) if isinstance(v, pd.Series | pd.DataFrame)
    ]
    index = next((found for found in indexed if len(found) == rows), pd.RangeIndex(rows))
    logs = as_numbers(aligned(log_survival, "log_survival", index), "log_survival", index)
    events, _ = read_status(Column("status", aligned(status, "status", index)), index)
    if np.any(bad := ~((logs <= 0) & (logs > -np.inf)) | (events & (logs == 0))):
        raise DataError(
            "log_survival must be the log of a probability: finite, not above 0, and below 0 for "
            f"an event. It is not in {describe_rows(index, bad, logs)}."
        )
    z = paper_residuals(logs, events, checked_replicates(replicates, rows), generator(rng))
    return ZResiduals("conditional", events, z, Covariates(index, table=table), Doubts())
