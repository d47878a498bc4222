"""Recognise data on which a test raises false alarms. The calibration page has the evidence."""

import math
from functools import singledispatch

from ..model.estimate import Estimate
from .ties import score_distortion, tied_hazards
from .zresiduals import Doubts

# Fitted frailties shift each residual by about df / events, against noise of 1 / sqrt(events).
MAX_ABSORBED = 2.5
# Where false alarms reach about 7% on the paper's design with rounded times.
MAX_SCORE_DISTORTION = 2.0
MAX_RESIDUAL_DISTORTION = 50.0
ABSORBED = (
    "The clusters are small, so the fitted frailties have absorbed the rows' own outcomes, and "
    "this test often rejects a true model. Use zf.diagnose, or Z-residuals with "
    'method="posterior".'
)


@singledispatch
def doubts_about(fitted: Estimate, method: str) -> Doubts:
    """`method` names a kind of Z-residual, or is "score" for a score test."""
    always, overall = [], []
    hazards, weights = tied_hazards(fitted)
    coarse = score_distortion(hazards, weights, fitted.design.ties) > MAX_SCORE_DISTORTION
    if method == "conditional":
        # The paper's residual charges a tied event the whole jump.
        coarse |= float(weights @ hazards**2) > MAX_RESIDUAL_DISTORTION
        if fitted.frailty_df > MAX_ABSORBED * math.sqrt(fitted.design.status.sum()):
            overall.append(ABSORBED)
    if coarse:
        always.append(
            "The times are coarse, with many ties, and on such data this test often rejects a "
            "true model. Use zf.diagnose, which allows for the ties."
        )
    return Doubts(tuple(always), tuple(overall))
