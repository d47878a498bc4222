"""What a fit has to warn of."""

import numpy as np

from .._arrays import Flags, Floats, some
from ..design.checked import Design
from ..errors import ConvergenceWarning, DataWarning, ReliabilityWarning, ZfrailWarning
from .covariance import SUSPECT
from .estimate import Caution

# A column is at fault if the failed directions hold this share of what they do for the worst.
_AT_FAULT = 0.25


def about(
    design: Design, columns: Flags, message: str, category: type[ZfrailWarning]
) -> tuple[Caution, ...]:
    """The message with the columns' names put in, if there are any."""
    if not some(columns):
        return ()
    names = [name for name, hit in zip(design.names, columns, strict=True) if hit]
    return ((message.format(", ".join(names)), category),)


def aliased_cautions(design: Design, aliased: Flags) -> tuple[Caution, ...]:
    message = (
        "No coefficient (NaN) for {}: constant among the rows at risk, or collinear with "
        "earlier columns."
    )
    return about(design, aliased, message, DataWarning)


def unbounded_cautions(design: Design, unbounded: Flags) -> tuple[Caution, ...]:
    message = (
        "The estimate for {} is unbounded: it separates events from survivors, so the likelihood "
        "rises without limit. Its value, error and p-value mean nothing; merge levels or drop it. "
        "One value that is millions of times too large has the same effect."
    )
    return about(design, unbounded, message, ConvergenceWarning)


def sparse_cautions(design: Design, inflation: Floats, blame: Floats | None) -> tuple[Caution, ...]:
    if blame is not None:
        message = (
            "R's sparse approximation fails for {}, which varies mostly between clusters. "
            "The standard errors are the exact ones, as with sparse=False, and df follows them."
        )
        return about(design, blame >= _AT_FAULT * np.max(blame), message, ReliabilityWarning)
    message = (
        "The standard error of {} follows R's sparse approximation, which overstates it by "
        "more than 25% here. Use sparse=False for the exact one."
    )
    return about(design, inflation > SUSPECT, message, ReliabilityWarning)


def search_cautions(stopped: str, settled: bool) -> tuple[Caution, ...]:
    """`stopped` says where the search for the variances ended, if it did not converge."""
    reasons = [stopped, "the coefficients were still moving when it stopped" * (not settled)]
    return tuple(
        (f"The fit has not converged: {why}.", ConvergenceWarning) for why in reasons if why
    )
