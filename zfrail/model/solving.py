"""Run a whole fit by the partial likelihood, whatever its terms."""

import math
import threading
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from .._arrays import Floats, some
from .._threads import interruptibly, thread_count
from ..design.checked import Design
from ..design.timeline import Timeline, build_timeline
from ..errors import DataError
from . import cautions as say
from .covariance import Covariance
from .engine import Engine, Hint
from .estimate import Caution, Estimate
from .multilevel.engine import MultilevelEngine
from .multilevel.fitter import MultilevelFitter
from .separation import all_of_factors, explain_unbounded
from .shared import SharedFitter
from .smoothing import Smoothing
from .smoothing_df import with_df_checked

# Smaller fits end too soon to need threads or interrupting.
_LONG_FIT = 100_000
# A pass over the rows fills about this many columns of the effects' information.
_EFFECTS_PER_PASS = 50
# A variance this far above the inverse of its column's information belongs to an infinite estimate.
_UNBOUNDED_VARIANCE = 1e9


class Fitter(Protocol):
    def fit(self) -> Covariance: ...
    def estimate(
        self, covariance: Covariance, bounded: bool, cautions: tuple[Caution, ...], **fields: Any
    ) -> Estimate: ...


@with_df_checked
def estimate(
    design: Design, hint: Hint | None = None, timeline: Timeline | None = None
) -> Estimate:
    """Fit the design. Nothing is warned of here; see `cautions`."""
    kind = MultilevelEngine if design.random else Engine
    exact = design.cluster is not None and not design.sparse
    passes = len(design.columns) + 1 + (len(design.cluster or ()) if exact else 0)
    passes += sum(term.size for term in design.random) // _EFFECTS_PER_PASS
    if design.n * passes < _LONG_FIT:
        return solve(kind(design, timeline or build_timeline(design)), hint)

    engines: list[Engine] = []
    threads, cancelled = thread_count(), threading.Event()

    def task() -> Estimate:
        engines.append(kind(design, timeline or build_timeline(design, threads), threads))
        if cancelled.is_set():
            cancel()
        return solve(engines[0], hint)

    def cancel() -> None:
        cancelled.set()
        for engine in engines:
            engine.likelihood.cancelled = True

    return interruptibly(task, cancel)


def solve(engine: Engine, hint: Hint | None = None) -> Estimate:
    """Without effects of several levels, the engine is left at the estimate."""
    design = engine.design
    if not math.isfinite(engine.null_loglik):
        raise DataError("The offsets or weights span too wide a range to compute with.")
    smoothing = Smoothing(engine, hint.strengths if hint else ()) if design.shrunk else None
    fitter: Fitter = (
        MultilevelFitter(engine, hint)
        if isinstance(engine, MultilevelEngine)
        else SharedFitter(engine, hint)
    )
    covariance, tuned = (fitter.fit(), True) if smoothing is None else smoothing.run(fitter.fit)

    cov, unpenalised = (_placed(engine, v) for v in (covariance.matrix, covariance.unpenalised))
    cautions, sound = say.aliased_cautions(design, engine.aliased), True
    unbounded = np.asarray(engine.newton.preconditioner.flat).astype(bool)
    if some(unbounded):
        unbounded |= cov.diagonal() * np.asarray(engine.likelihood.magnitude) > _UNBOUNDED_VARIANCE
        sound, explanation = explain_unbounded(engine, unbounded)
        cautions += explanation
    blame = None if covariance.blame is None else _placed(engine, covariance.blame)
    cautions += say.sparse_cautions(design, _placed(engine, covariance.inflation), blame)
    if not tuned:
        cautions += say.search_cautions("the penalties had not reached the df asked for", True)
    scale = engine.scale
    fitted = fitter.estimate(
        covariance,
        sound and tuned,
        cautions,
        design=design,
        timeline=engine.timeline,
        beta=engine.point[: engine.p] / scale,
        cov=cov / scale / scale[:, None],
        unpenalised_cov=unpenalised / scale / scale[:, None],
        centre=engine.centre,
        aliased=engine.aliased.copy(),
        unbounded=unbounded,
        loglik=engine.likelihood.value,
        null_loglik=engine.null_loglik,
        strengths=engine.strengths,
    )
    if fitted.converged and some(unbounded) and not all_of_factors(design, unbounded):
        return replace(fitted, converged=False, otherwise_converged=True)
    return fitted


def _placed(engine: Engine, values: Floats) -> Floats:
    """A vector or matrix over the estimable columns, with zeros put in for the others."""
    if len(values) == engine.p:
        return values
    whole = np.zeros((engine.p,) * values.ndim)
    whole[np.ix_(*[engine.estimable] * values.ndim)] = values
    return whole
