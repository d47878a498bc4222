"""What the summary says of a fit by the marginal likelihood."""

import numpy as np

from .._text import plural
from ..model.inference import chi_squared
from ..model.summary import Description, describe
from .bases import Spline
from .estimate import CoarseEstimate
from .intercept import frailty_of


def _kinds_of_row(estimate: CoarseEstimate) -> str:
    spans = estimate.spans
    if not spans.own_visits:
        intervals = plural(len(np.unique(spans.last)), "interval")
        return f"grouped times, {intervals}" if estimate.design.ties == "grouped" else "exact times"
    early = spans.failed & ~spans.exact & (spans.left <= 0)
    counts = {
        "exact": spans.exact.sum(),
        "left-censored": early.sum(),
        "interval-censored": np.sum(spans.failed & ~spans.exact & ~early),
    }
    return ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)


def _baseline_line(estimate: CoarseEstimate) -> str:
    baseline, hazard = estimate.baseline, estimate.hazard
    size = int(estimate.estimated[len(estimate.beta) : -1].sum()) + baseline.n_fatal
    line = f"{baseline.kind.capitalize()} baseline with {plural(size, 'parameter')}"
    basis = baseline.bases[0]
    if baseline.kind == "weibull" and len(baseline.bases) == 1 and size == 2:
        assert isinstance(basis, Spline)
        line += f", shape {np.diff(hazard.coefficients)[0] / np.diff(basis.knots)[0]:.4g}"
    return line


@describe.register
def _describe(estimate: CoarseEstimate) -> Description:
    frailty, title, lines = frailty_of(estimate.design), "Cox model", [_baseline_line(estimate)]
    if frailty is not None:
        title = f"Cox model with shared {frailty.distribution} frailty"
        rule = "maximum marginal likelihood" if frailty.theta is None else "fixed"
        lines.append(f"Frailty variance theta = {estimate.theta:.6g} ({rule})")
    name = "Log-likelihood" if frailty is None else "Marginal log-likelihood (quadrature)"
    lines.append(f"{name} {estimate.loglik:.3f}, AIC {2 * (estimate.df - estimate.loglik):.3f}")
    if frailty is None or frailty.theta is None:
        gain = 2 * (estimate.loglik - estimate.null_loglik)
        df = sum(estimate.term_df().values()) + estimate.frailty_df
        lines.append(str(chi_squared("Likelihood-ratio test against no effects", gain, df)))
    return Description(title, _kinds_of_row(estimate), lines)
