"""Run a whole fit, and hold its numbers."""

import math
import threading
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Flags, Floats, Frozen
from .._threads import interruptibly, thread_count
from ..design.checked import Design
from ..design.frailty import Frailty
from ..design.timeline import Timeline, build_timeline
from ..errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    ReliabilityWarning,
    ZfrailWarning,
)
from .covariance import SUSPECT, UNUSABLE, Covariance
from .engine import Engine
from .mixing import Prior
from .search import Search

Caution = tuple[str, type[ZfrailWarning]]
Hint = tuple[Floats, Floats, float]
# Smaller fits end too soon to need threads or interrupting.
_LONG_FIT = 100_000
# Frailty df per event. On simulated pairs AIC takes 0.45 to 1, and up to doubles the coefficients.
_MAX_AIC_DF = 0.35


@dataclass(frozen=True)
class Estimate(Frozen):
    """Aliased columns have coefficient and variance zero here."""

    design: Design
    timeline: Timeline
    theta: float
    beta: Floats
    u: Floats
    cov: Floats
    unpenalised_cov: Floats
    u_variance: Floats
    centre: Floats
    aliased: Flags
    unbounded: Flags
    loglik: float
    null_loglik: float
    marginal_loglik: float
    frailty_df: float
    frailty_wald: float
    converged: bool
    cautions: tuple[Caution, ...]

    @property
    def hint(self) -> Hint:
        return self.beta, self.u, self.theta

    @property
    def prior(self) -> Prior:
        frailty = self.design.frailty
        if frailty is None:
            return Prior("gamma", 0.0, 0.0)
        return Prior(frailty.distribution, self.theta, frailty.tail_df)

    @property
    def fixed_frailty(self) -> Frailty | None:
        """The options for a refit at this theta."""
        frailty = self.design.frailty
        return frailty and replace(frailty, rule="fixed", theta=self.theta, df=None)

    @property
    def cheap_frailty(self) -> Frailty | None:
        """The options for a refit: the same, unless the rule for theta takes dozens of fits."""
        frailty = self.design.frailty
        return frailty if frailty is None or frailty.rule in ("em", "reml") else self.fixed_frailty

    def engine(self, ties: str | None = None) -> Engine:
        """A new engine, at this estimate."""
        engine = Engine(self.design, self.timeline, ties=ties)
        engine.move_to(*self.hint)
        return engine

    def term_df(self) -> dict[str, float]:
        found = {}
        for term, span in self.design.terms.items():
            used = [at for at in span if not self.aliased[at]]
            found[term] = float(len(used))
            if self.theta > 0 and used:
                unit = np.sqrt(self.cov.diagonal()[used])
                whole, part = (
                    cov[np.ix_(used, used)] / unit / unit[:, None]
                    for cov in (self.cov, self.unpenalised_cov)
                )
                found[term] = float(np.trace(np.linalg.lstsq(whole, part, rcond=1e-15)[0]))
        return found

    @property
    def df(self) -> float:
        return sum(self.term_df().values()) + self.frailty_df

    def fixed_predictor(self) -> Floats:
        """x beta + offset. Summed by column, so that equal rows get equal bits."""
        predictor = np.zeros(self.design.n)
        for coefficient, column in zip(self.beta, self.design.columns, strict=True):
            predictor += coefficient * column
        return predictor if self.design.offset is None else predictor + self.design.offset

    def row_frailty(self) -> Floats:
        cluster = self.design.cluster
        return np.zeros(self.design.n) if cluster is None else self.u[cluster.codes]

    def linear_predictor(self) -> Floats:
        return self.fixed_predictor() + self.row_frailty()


def estimate(
    design: Design, hint: Hint | None = None, timeline: Timeline | None = None
) -> Estimate:
    """Fit the design. Nothing is warned of here; see `cautions`."""
    exact = design.cluster is not None and not design.sparse
    passes = len(design.columns) + 1 + (len(design.cluster or ()) if exact else 0)
    if design.n * passes < _LONG_FIT:
        return _solve(Engine(design, timeline or build_timeline(design)), hint)

    engines: list[Engine] = []
    threads, cancelled = thread_count(), threading.Event()

    def task() -> Estimate:
        engines.append(Engine(design, timeline or build_timeline(design, threads), threads))
        if cancelled.is_set():
            cancel()
        return _solve(engines[0], hint)

    def cancel() -> None:
        cancelled.set()
        for engine in engines:
            engine.likelihood.cancelled = True

    return interruptibly(task, cancel)


def _solve(engine: Engine, hint: Hint | None) -> Estimate:
    design, frailty = engine.design, engine.design.frailty
    if not math.isfinite(engine.null_loglik):
        raise DataError("The offsets or weights span too wide a range to compute with.")
    search = Search(engine, hint)

    def attempt() -> tuple[float, bool, bool, Covariance]:
        theta, found = (0.0, True) if frailty is None else search.choose(frailty)
        return theta, found, search.fit_at(theta), search.variances.at(theta, UNUSABLE)

    theta, found, settled, covariance = attempt()
    inflation = _placed(engine, covariance.inflation)
    if frailty and frailty.rule not in ("em", "fixed") and inflation.max(initial=0) > UNUSABLE:
        # These rules rest on the variances, so they must not rest on the faulty ones.
        search.variances.exact_coefficients = True
        theta, found, settled, covariance = attempt()

    cov, unpenalised = (_placed(engine, v) for v in (covariance.matrix, covariance.unpenalised))
    unbounded = np.asarray(engine.newton.preconditioner.flat).astype(bool)
    if unbounded.any():
        unbounded |= cov.diagonal() * np.asarray(engine.likelihood.magnitude) > 1e9
    scale = engine.scale
    return Estimate(
        design=design,
        timeline=engine.timeline,
        theta=float(theta),
        beta=engine.point[: engine.p] / scale,
        u=engine.u.copy(),
        cov=cov / scale / scale[:, None],
        unpenalised_cov=unpenalised / scale / scale[:, None],
        u_variance=covariance.u_variance,
        centre=engine.centre,
        aliased=engine.aliased.copy(),
        unbounded=unbounded,
        loglik=engine.likelihood.value,
        null_loglik=engine.null_loglik,
        marginal_loglik=search.marginal.at(theta),
        frailty_df=covariance.frailty_df,
        frailty_wald=covariance.wald,
        converged=found and settled and not unbounded.any(),
        cautions=_column_cautions(engine, unbounded, inflation)
        + _search_cautions(engine, theta, found, settled, covariance.frailty_df),
    )


def _placed(engine: Engine, values: Floats) -> Floats:
    """A vector or matrix over the estimable columns, with zeros put in for the others."""
    if len(values) == engine.p:
        return values
    whole = np.zeros((engine.p,) * values.ndim)
    whole[np.ix_(*[engine.estimable] * values.ndim)] = values
    return whole


def _column_cautions(engine: Engine, unbounded: Flags, inflation: Floats) -> tuple[Caution, ...]:
    cautions: list[Caution] = []

    def about(columns: Flags, message: str, category: type[ZfrailWarning]) -> None:
        if columns.any():
            names = [name for name, hit in zip(engine.design.names, columns, strict=True) if hit]
            cautions.append((message.format(", ".join(names)), category))

    about(
        engine.aliased,
        "No coefficient (NaN) for {}: constant among the rows at risk, or collinear with "
        "earlier columns.",
        DataWarning,
    )
    about(
        unbounded,
        "The estimate for {} is unbounded: it separates events from survivors, so the likelihood "
        "rises without limit. Its value, error and p-value mean nothing; merge levels or drop it. "
        "One value that is millions of times too large has the same effect.",
        ConvergenceWarning,
    )
    if inflation.max(initial=0) > UNUSABLE:
        about(
            inflation > UNUSABLE,
            "R's sparse approximation fails for {}, which varies mostly between clusters. "
            "The standard errors are the exact ones, as with sparse=False, and df follows them.",
            ReliabilityWarning,
        )
    else:
        about(
            inflation > SUSPECT,
            "The standard error of {} follows R's sparse approximation, which overstates it by "
            "more than 25% here. Use sparse=False for the exact one.",
            ReliabilityWarning,
        )
    return tuple(cautions)


def _search_cautions(
    engine: Engine, theta: float, found: bool, settled: bool, frailty_df: float
) -> tuple[Caution, ...]:
    cautions: list[Caution] = []
    frailty = engine.design.frailty
    if frailty and frailty.rule == "aic" and frailty_df > _MAX_AIC_DF * engine.event_weight.sum():
        message = (
            "The clusters are small, and there the choice of theta by AIC overfits: theta and the "
            "coefficients can be far too large. Fix theta, or use a gamma or gaussian frailty "
            "with its default rule."
        )
        cautions.append((message, ReliabilityWarning))
    if not found:
        message = f"The fit has not converged: the search for theta stopped at {theta:.6g}."
        cautions.append((message, ConvergenceWarning))
    if not settled:
        message = "The fit has not converged: the coefficients were still moving when it stopped."
        cautions.append((message, ConvergenceWarning))
    return tuple(cautions)
