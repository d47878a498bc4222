"""The options of a frailty term."""

from dataclasses import dataclass
from typing import Any

from .. import _options
from ..errors import OptionError
from .family import Family
from .gamma import Gamma
from .gaussian import Gaussian
from .student import Student

FAMILIES: dict[str, type[Family]] = {kind.name: kind for kind in (Gamma, Gaussian, Student)}
DISTRIBUTIONS = tuple(FAMILIES)
# A model without a frailty behaves as one of variance zero.
NO_FRAILTY = Gamma(0.0)
MAX_THETA = 1e4


@dataclass(frozen=True)
class Frailty:
    """`rule` is "em" (marginal likelihood), "reml", "aic", "df" or "fixed"."""

    distribution: str
    rule: str
    theta: float | None
    df: float | None
    sparse: bool | None
    tail_df: float

    @property
    def family(self) -> type[Family]:
        return FAMILIES[self.distribution]

    def prior(self, theta: float) -> Family:
        return self.family(theta, self.tail_df)


def _expand(name: str, value: object, allowed: tuple[str, ...]) -> str:
    fits = [item for item in allowed if isinstance(value, str) and item.startswith(value)]
    return _options.choice(name, fits[0] if len(fits) == 1 else value, allowed)


def frailty_options(
    distribution: Any = "gamma",
    theta: Any = None,
    df: Any = None,
    sparse: Any = None,
    method: Any = None,
    tdf: Any = None,
    eps: Any = None,
) -> Frailty:
    """Check the options. R's `eps` is accepted and has no use: theta is always converged."""
    distribution = _expand("distribution", distribution, DISTRIBUTIONS)
    rules: tuple[str, ...]
    if theta is not None and df is not None:
        raise OptionError("Give theta or df for the frailty, not both.")
    if theta is not None:
        rules, theta = ("fixed",), _options.non_negative("theta", theta)
        if theta > MAX_THETA or 0 < theta < 1e-100:
            raise OptionError(f"theta must be 0 or between 1e-100 and {MAX_THETA:g}, not {theta}.")
    elif df is not None and _options.non_negative("df", df) > 0:
        rules, df = ("df",), float(df)
    elif df is not None:
        # As in R's gaussian and t frailties, df = 0 asks for the choice by AIC.
        rules, df = ("aic",), None
    else:
        rules = FAMILIES[distribution].rules
    tailed = FAMILIES[distribution].has_tail_df
    if tdf is not None and (not tailed or _options.non_negative("tdf", tdf) <= 2):
        raise OptionError("tdf belongs to the t distribution and must be above 2.")
    return Frailty(
        distribution,
        rules[0] if method is None else _expand("method, with these options,", method, rules),
        theta,
        df,
        None if sparse is None else _options.flag("sparse", sparse),
        5.0 if tdf is None else float(tdf),
    )
