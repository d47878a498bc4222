"""Does a smooth baseline follow the data? A likelihood-ratio test against a richer spline."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special

from ...coarse.baseline import strata_of
from ...coarse.estimate import CoarseEstimate
from ...coarse.solving import solve
from ..added_columns import crowding
from ..finding import Advice, Check, Finding
from ..pictures import Scatter
from ..subject import Subject

_VISITS = (
    "Whether the visits depend on the event, as when symptoms bring a patient in, was not "
    "examined: the data cannot show it."
)
_SHOWN_TIMES = 60


def run(subject: Subject) -> Iterator[Finding | str]:
    fitted = subject.checked
    assert isinstance(fitted, CoarseEstimate)
    if np.any(fitted.spans.failed & ~fitted.spans.exact):
        yield _VISITS
    richer = fitted.baseline.refined(fitted.spans, strata_of(fitted.design))
    if richer is None:  # it takes any value at each visit already
        return
    if subject.units is not None:
        yield (
            "The shape of the baseline was not examined: its test takes the rows for independent, "
            "which the robust errors do not."
        )
        return
    rival = solve(fitted.design, fitted.spans, richer, fitted.timeline)
    if not rival.sound or rival.df <= fitted.df:
        yield Finding("", note="The data are too few to fit a richer baseline.")
        return
    ratio = max(2 * (rival.marginal_loglik - fitted.marginal_loglik), 0) / crowding(fitted)
    pvalue = float(special.chdtrc(rival.df - fitted.df, ratio))
    yield Finding("", pvalue, advise=partial(_advice, fitted, rival))


def _advice(fitted: CoarseEstimate, rival: CoarseEstimate) -> Advice:
    note = 'The baseline hazard is not Weibull. Refit with baseline="spline".'
    if fitted.baseline.kind == "spline":
        note = "The baseline hazard bends more sharply than the spline can, so the curves are off."
    if (used := ~fitted.aliased & ~fitted.unbounded).any():
        moves = np.abs(rival.beta - fitted.beta)[used] / np.sqrt(fitted.cov.diagonal()[used])
        note += (
            f" A richer baseline moves the coefficients by up to {moves.max():.2g} standard errors."
        )
    failed, strata = np.flatnonzero(fitted.spans.failed), strata_of(fitted.design)
    failed = failed[np.argsort(fitted.spans.right[failed])]
    rows = failed[np.linspace(0, len(failed) - 1, _SHOWN_TIMES).astype(int)]
    times, own = fitted.spans.right[rows], None if strata is None else strata[rows]
    ours, theirs = (
        np.exp(-np.exp(np.minimum(fit.hazard.log_at(times, own), 9))) for fit in (fitted, rival)
    )
    return Advice(
        note,
        (),
        Scatter("Time", "Survival: richer baseline less the model's", times, theirs - ours),
    )


CHECK = Check(
    "baseline", 0.15, run,
    "If the model's baseline were right, the points would lie near zero.",
)  # fmt: skip
