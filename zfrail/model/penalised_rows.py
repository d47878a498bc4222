"""The summary's tests of a penalised term, under any kind of standard error."""

import numpy as np

from ..effects.shrinkage import Shrinkage, SummaryRow
from .assumptions import uses_sandwich
from .estimate import Estimate


def penalised_rows(estimate: Estimate, term: Shrinkage, df: float) -> list[SummaryRow]:
    """A sandwich has next to no variance where the penalty rules, so it must not be inverted.

    The line is fitted under the model's covariance and gets the sandwich's error. What is left is
    the model's statistic over its mean design effect, after Rao and Scott (1981).
    """
    beta, own = estimate.beta[term.span], np.ix_(term.span, term.span)
    shown, expected = estimate.reported.cov[own], estimate.unpenalised_cov[own]
    if not uses_sandwich(estimate):
        return term.summary_rows(beta, shown, expected, df)
    model = estimate.cov[own]
    if not (rows := term.summary_rows(beta, model, expected, df)):
        return rows
    (line, rest), se = rows, term.summary_rows(beta, model, shown, df)[0].se2
    precision = np.linalg.pinv(model, hermitian=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        on_line = np.square(np.divide([se, line.se2], line.se))
        seen, usual = np.sum(precision * [shown, expected], axis=(1, 2)) - on_line
        linear, nonlinear = np.divide(line.coef, se) ** 2, rest.chisq * usual / seen
    return [line._replace(se=se, chisq=float(linear)), rest._replace(chisq=float(nonlinear))]
