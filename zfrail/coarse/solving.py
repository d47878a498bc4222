"""Run a whole fit by the marginal likelihood."""

import numpy as np

from .._arrays import Flags, Floats
from ..design.checked import Design
from ..design.timeline import Timeline, build_timeline
from ..model.separation import all_of_factors
from .baseline import Baseline, choose_baseline
from .cautions import cautions_about, only_levels
from .covariance import inverse_information, life_table_information
from .estimate import CoarseEstimate
from .hazards import Hazard
from .intercept import frailty_of, require_supported
from .likelihood import Likelihood
from .newton import Optimum
from .posteriors import Posteriors
from .search import Search
from .spans import Spans, spans_of

# A coefficient is unbounded if a step that gains nothing still moves the log hazard by this much,
# or if its variance, times the data's weight, is so large that the step has underflowed.
_DRIFT, _VAST_VARIANCE = 1e-3, 1e13
# With a log-likelihood this close to zero every row's outcome is certain, and nothing is fixed.
_CERTAIN = 1e-4


def estimate(design: Design) -> CoarseEstimate:
    """Fit the design. Nothing is warned of here; see `cautions`."""
    require_supported(design)
    spans = spans_of(design)
    return solve(design, spans, choose_baseline(design, spans), build_timeline(design))


def solve(design: Design, spans: Spans, baseline: Baseline, timeline: Timeline) -> CoarseEstimate:
    likelihood, frailty = Likelihood(design, spans, baseline), frailty_of(design)
    search, p, scale = Search(likelihood), likelihood.p, likelihood.scale
    fixed = 0.0 if frailty is None else frailty.theta
    optimum = search.best() if fixed is None else search.at(fixed)
    state, estimated = optimum.state, np.append(~search.aliased[:-1], fixed is None)
    theta = state.theta if fixed is None else fixed
    life_table = baseline.kind == "free" and not spans.own_visits and theta == 0
    informed = life_table_information(likelihood, state) if life_table else state
    covariance = inverse_information(likelihood, informed, estimated)

    certain = -state.loglik < _CERTAIN * likelihood.unit and not spans.exact.any()
    unbounded = estimated[:p] & (certain | _running_off(optimum, covariance, spans)[:p])
    sound = (
        optimum.converged and not (certain and unbounded.any()) and only_levels(design, unbounded)
    )
    converged = sound and (not unbounded.any() or all_of_factors(design, unbounded))
    coefficients, beta = baseline.coefficients(state.point[p:-1]), state.point[:p] / scale
    hazard = Hazard(baseline, coefficients, beta, likelihood.centre, likelihood.offset_centre)
    u = u_variance = np.zeros(sum(map(len, design.groupings)))
    if theta > 0:
        u, u_variance = Posteriors(design, hazard.of_rows(design, spans), theta).modes()
    cov = covariance[:p, :p] / scale / scale[:, None]
    return CoarseEstimate(
        design=design,
        timeline=timeline,
        theta=theta,
        beta=beta,
        u=u,
        cov=cov,
        unpenalised_cov=cov,
        u_variance=u_variance,
        centre=likelihood.centre,
        aliased=search.aliased[:p],
        unbounded=unbounded,
        loglik=state.loglik,
        null_loglik=search.null_loglik,
        marginal_loglik=state.loglik,
        frailty_df=float(estimated[-1]),
        frailty_wald=float(1 / covariance[-1, -1]) if covariance[-1, -1] > 0 else 0.0,
        converged=converged,
        otherwise_converged=sound and not converged,
        cautions=cautions_about(design, search.aliased, unbounded, optimum),
        spans=spans,
        hazard=hazard,
        point=state.point,
        estimated=estimated,
        covariance=covariance,
        scale=scale,
        plain_loglik=search.plain.state.loglik,
    )


def _running_off(optimum: Optimum, covariance: Floats, spans: Spans) -> Flags:
    vast = covariance.diagonal() * spans.weight.sum() > _VAST_VARIANCE
    return vast | (np.abs(optimum.drift) > _DRIFT)
