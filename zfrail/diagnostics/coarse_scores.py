"""Let the checks run on a fit by the marginal likelihood."""

import numpy as np

from .._arrays import Floats
from ..coarse.drift import drift_at_ends
from ..coarse.estimate import CoarseEstimate
from ..coarse.scores import Scores
from ..design.checked import Design
from ..model.engine import Hint
from ..model.estimate import Estimate
from ..model.units import sandwich_units
from .checks import baseline, checks_for
from .finding import Check
from .proportional import drift_of, drifts_to_try
from .refits import refit
from .scores import independent_units, informed_directions, scores_of
from .ties import needs_imputing


@scores_of.register(CoarseEstimate)
class MarginalScores(Scores):
    def design_effect(self, columns: Floats, by_time: Floats | None = None) -> float:
        """The mean ratio of the sandwich to the model's variance, if above 1."""
        if independent_units(self.estimate) is None:
            return 1.0
        sums, variance = self.by_unit(columns, by_time, sandwich_units(self.estimate.design).codes)
        yardstick = (
            columns**2 @ np.abs(self.weights) * (1 if by_time is None else np.mean(by_time**2))
        )
        whitening = informed_directions(variance, yardstick)
        return max(float(np.sum((whitening @ sums) ** 2)) / max(len(whitening), 1), 1.0)


@drift_of.register
def _drift(fitted: CoarseEstimate, scores: MarginalScores, transform: str) -> Floats:
    return drift_at_ends(fitted, scores.likelihood, transform)


@drifts_to_try.register
def _steady(fitted: CoarseEstimate, scores: MarginalScores) -> tuple[Floats, ...]:
    """Visits blur the time of a change, which leaves a second shape little to add."""
    return (drift_of(fitted, scores, "km"),)


@refit.register
def _refit(fitted: CoarseEstimate, design: Design, hint: Hint | None = None) -> Estimate:
    return fitted.refit(design)


@needs_imputing.register
def _never(fitted: CoarseEstimate) -> bool:
    return False


@checks_for.register
def _checks(fitted: CoarseEstimate) -> tuple[Check, ...]:
    return (*checks_for.dispatch(object)(fitted), baseline.CHECK)
