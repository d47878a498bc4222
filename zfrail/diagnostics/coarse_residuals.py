"""Z-residuals for intervals: the survival probability is drawn between those at the two ends."""

import math
from typing import Any

import numpy as np

from .._arrays import blocks
from .._text import plural
from .._threads import thread_map
from ..coarse.estimate import CoarseEstimate
from ..coarse.held_out import held_out_log_survival, refit_on
from ..errors import ConvergenceWarning, warn
from ..model.posterior import posterior_of
from .covariates import Covariates
from .crossvalidation import assign_folds, cv_residuals
from .randomised import across_jumps, fit_residuals, uniforms
from .soundness import ABSORBED, MAX_ABSORBED, doubts_about
from .zresiduals import BLOCK_CELLS, Doubts, ZResiduals


@doubts_about.register
def _doubts(fitted: CoarseEstimate, method: str) -> Doubts:
    if method != "conditional" or not fitted.has_effects:
        return Doubts()
    absorbed = np.sum(np.maximum(1 - fitted.u_variance / fitted.theta, 0))
    if absorbed <= MAX_ABSORBED * math.sqrt(fitted.design.status.sum()):
        return Doubts()
    return Doubts((), (ABSORBED,))


@fit_residuals.register
def _residuals(
    estimate: CoarseEstimate, method: str, replicates: int, rng: np.random.Generator
) -> ZResiduals:
    if method != "conditional":
        return fit_residuals.dispatch(object)(estimate, method, replicates, rng)
    status = estimate.design.status
    log_survival = -posterior_of(estimate).hazard * np.exp(estimate.row_frailty())
    z = uniforms(replicates, len(status), rng)

    def fill(part: slice) -> None:
        z[part] = across_jumps(log_survival, status, z[part])

    thread_map(fill, blocks(replicates, BLOCK_CELLS // len(status)))
    covariates = Covariates.of(estimate, estimate.linear_predictor())
    return ZResiduals(method, status, z, covariates, doubts_about(estimate, method))


@cv_residuals.register
def _cross_validated(
    whole: CoarseEstimate, folds: Any, method: str, replicates: int, rng: np.random.Generator
) -> ZResiduals:
    design, failed = whole.design, 0
    fold, log_survival = assign_folds(design, folds, rng), np.empty((2, design.n))
    for number in range(fold.max() + 1):
        training = fold != number
        fitted = refit_on(whole, training)
        failed += not fitted.converged
        integrated = method != "conditional"
        log_survival[:, ~training] = held_out_log_survival(whole, fitted, training, integrated)
    if failed:
        warn(
            f"{plural(failed, 'refit')} of {fold.max() + 1:,} did not converge.", ConvergenceWarning
        )
    z = across_jumps(log_survival, design.status, uniforms(replicates, design.n, rng))
    covariates = Covariates.of(whole, whole.fixed_predictor())
    return ZResiduals(f"cross-validated, {method}", design.status, z, covariates, Doubts())
