"""One file for each check.

Their shares of the chance of a false alarm follow how common each fault is, and how hard to see.
Wrong forms, changing effects and interactions get most. The overall and outlier checks get
least: the faults that only they find are gross, and give tiny p-values.
"""

from functools import singledispatch

from ...model.estimate import Estimate
from ..finding import Check
from . import (
    clustering,
    confounding,
    hazards,
    influence,
    interaction,
    outliers,
    overall,
    shape,
    slopes,
)


@singledispatch
def checks_for(fitted: Estimate) -> tuple[Check, ...]:
    return (
        overall.CHECK, shape.CHECK, hazards.CHECK, outliers.ROWS, outliers.CLUSTERS,
        interaction.CHECK, clustering.CHECK, slopes.CHECK, confounding.CHECK, influence.CHECK,
    )  # fmt: skip
