"""What terms with a quadratic penalty on their own design columns have in common."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from .._arrays import Floats, Frozen


class SummaryRow(NamedTuple):
    """A Wald test that stands in the summary for a term's coefficients."""

    name: str
    coef: float
    se: float
    se2: float
    chisq: float
    df: float


@dataclass(frozen=True)
class Shrinkage(Frozen):
    """The penalty is strength * beta' matrix beta / 2 on the columns in `span`.

    The strength is given, or else solved for `df`, or else chosen by AIC. R's df also takes
    off what the effects' penalty costs the term; with `own_df` only the coefficients' counts.
    """

    label: str
    span: range
    matrix: Floats
    strength: float | None
    df: float | None
    corrected_aic: bool = False
    own_df: bool = False

    def held_at(self, strength: float) -> Self:
        return replace(self, strength=strength, df=None)

    def theta(self, strength: float) -> float:
        """The strength on the scale of the term's own `theta=`."""
        return strength

    def summary_rows(
        self, beta: Floats, cov: Floats, unpenalised_cov: Floats, df: float
    ) -> list[SummaryRow]:
        """What to print in place of the coefficients; nothing, to print those."""
        return []
