"""Z-residuals of rows that the model was fitted without."""

from dataclasses import replace
from functools import singledispatch
from typing import Any

import numpy as np

from .._arrays import Flags, Floats, Ints
from .._options import count
from .._text import plural
from ..design.checked import Design
from ..errors import ConvergenceWarning, DataError, LimitError, OptionError, warn
from ..model.baseline import Baseline
from ..model.estimate import Estimate
from ..model.posterior import posterior_of
from ..model.solving import estimate
from .covariates import Covariates
from .randomised import across_jumps, uniforms
from .soundness import doubts_about
from .zresiduals import ZResiduals

MAX_FOLDS = 20_000


def assign_folds(design: Design, folds: Any, rng: np.random.Generator) -> Ints:
    """Deal the events out first, cluster by cluster, so that every refit sees its share."""
    if isinstance(folds, str) and folds != "loo":
        raise OptionError(f'folds must be a number or "loo", not {folds!r}.')
    number = design.n if isinstance(folds, str) else count("folds", folds, 2)
    if number > design.n:
        raise OptionError(f"folds must be at most the number of rows, {design.n:,}.")
    if number > MAX_FOLDS:
        raise LimitError(f"{number:,} refits are past the limit of {MAX_FOLDS:,}. Use folds=10.")
    if design.status.sum() < 2:
        raise DataError("Cross-validation needs at least two events.")
    cluster = (groups.codes for groups in sorted(design.groupings, key=len, reverse=True))
    order = np.lexsort((rng.random(design.n), *cluster, design.status))
    fold = np.empty(design.n, np.intp)
    fold[order] = np.arange(design.n) % number
    return fold


def _refit(whole: Estimate, training: Flags) -> Estimate:
    """A rare level can separate the training rows; its column then gives no prediction."""
    design, hint = whole.design.subset(training), None if whole.unbounded.any() else whole.hint
    design = replace(design, shrunk=whole.cheap(design).shrunk)
    fitted = estimate(design, hint)
    while fitted.unbounded.any():
        design = replace(design, columns=np.where(fitted.unbounded[:, None], 0, design.columns))
        fitted = estimate(design)
    return fitted


def _held_out_hazard(whole: Estimate, fitted: Estimate, rows: Ints) -> Floats:
    """(2, rows) at u = 0. An event between training events may lie anywhere in the next jump."""
    design, timeline, baseline = whole.design, fitted.timeline, Baseline(fitted, "efron")
    strata = None if design.strata is None else design.strata.codes[rows]
    stop, status = whole.timeline.stop[rows], design.status[rows]
    # Refits merge rounding error into the smallest of their own times, which may be a larger one.
    last = timeline.last_event(stop * (1 + 1e-12), strata)
    tied = status & (last >= 0) & (timeline.times[last] >= stop * (1 - 1e-12))
    own = 0 if strata is None else strata
    following = np.where(last < 0, np.searchsorted(timeline.time_strata, own), last + 1)
    has_next = np.append(timeline.time_strata, -1)[following] == own
    jump = np.where(tied | ~has_next, last, following)

    offset = None if design.offset is None else design.offset[rows]
    columns = design.columns[:, rows]

    def cumulative(at: Ints) -> Floats:
        return np.exp(np.minimum(baseline.log_cumhaz(columns, offset, at), 300))

    previous = np.maximum(jump - 1, -1)
    earlier = np.where(timeline.time_strata[previous] == timeline.time_strata[jump], previous, -1)
    before = cumulative(np.where(tied, earlier, last))
    # A stratum with no training event says nothing: the residual is then pure noise.
    size = np.where(jump < 0, 40.0, cumulative(jump) - cumulative(earlier))
    if whole.timeline.start is not None:
        entry = timeline.last_event(whole.timeline.start[rows] * (1 + 1e-12), strata)
        before = np.maximum(before - cumulative(entry), 0)
    return np.array([before, before + size * status])


@singledispatch
def cv_residuals(
    whole: Estimate, folds: Any, method: str, replicates: int, rng: np.random.Generator
) -> ZResiduals:
    design, failed = whole.design, 0
    fold, log_survival = assign_folds(design, folds, rng), np.empty((2, design.n))
    for number in range(fold.max() + 1):
        rows, fitted = np.flatnonzero(fold == number), _refit(whole, fold != number)
        failed += not fitted.converged
        hazard = _held_out_hazard(whole, fitted, rows)
        if fitted.has_effects:
            held_out, posterior = design.subset(fold == number), posterior_of(fitted)
            hazard = -posterior.held_out_log_survival(hazard, held_out, method != "conditional")
        log_survival[:, rows] = -hazard
    if failed:
        warn(
            f"{plural(failed, 'refit')} of {fold.max() + 1:,} did not converge.", ConvergenceWarning
        )
    z = across_jumps(log_survival, design.status, uniforms(replicates, design.n, rng))
    covariates = Covariates.of(whole, whole.fixed_predictor())
    doubts = doubts_about(whole, method)
    return ZResiduals(f"cross-validated, {method}", design.status, z, covariates, doubts)
