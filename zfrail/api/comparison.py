"""Compare nested fits."""

import pandas as pd

from ..errors import OptionError
from ..model.anova import between, by_term
from .result import CoxFit


def anova(fit: CoxFit, *others: CoxFit) -> pd.DataFrame:
    """Likelihood-ratio tests: of one fit's terms in order, or of each fit against the one before.

    Random effects are integrated out, and term by term they stay in every model. Where two fits
    differ by a variance, the p-value allows for its being on the boundary.

    Parameters
    ----------
    fit, *others : CoxFit
        Nested fits to the same rows, without robust errors.

    Returns
    -------
    pandas.DataFrame
        `loglik`, `chisq`, `df` and `pvalue`. The first row has only `loglik`.
    """
    for given in (fit, *others):
        if not isinstance(given, CoxFit):
            raise OptionError(
                f"anova takes fits, as in anova(small, large), not {type(given).__name__}."
            )
    if not others:
        return by_term(fit._estimate)
    return between([given._estimate for given in (fit, *others)])
