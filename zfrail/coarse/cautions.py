"""What a fit by the marginal likelihood has to warn of."""

import numpy as np

from .._arrays import Flags
from ..design.checked import Design
from ..errors import DataWarning
from ..model.cautions import aliased_cautions, search_cautions, unbounded_cautions
from ..model.estimate import Caution
from .intercept import MAX_THETA
from .newton import Optimum

_ARBITRARY_SHAPE = (
    "The times are too few to fix the baseline's shape, so it is arbitrary between and beyond "
    "them. The coefficients do not depend on it."
)


def cautions_about(
    design: Design, aliased: Flags, unbounded: Flags, optimum: Optimum
) -> tuple[Caution, ...]:
    p, theta = len(design.names), optimum.state.theta
    cautions = aliased_cautions(design, aliased[:p]) + unbounded_cautions(design, unbounded)
    if aliased[p:].any():
        cautions += ((_ARBITRARY_SHAPE, DataWarning),)
    if not optimum.converged and theta > MAX_THETA / 4:
        stopped = (
            f"the likelihood was still rising at theta = {theta:.4g}, as it does when the clusters "
            "are too small or too few to tell a frailty from the baseline"
        )
        return cautions + search_cautions(stopped, True)
    return cautions + search_cautions("", optimum.converged)


def only_levels(design: Design, unbounded: Flags) -> bool:
    """Whether each unbounded column has two values, and so only sets some rows apart."""
    return all(len(np.unique(column)) <= 2 for column in design.columns[unbounded])
