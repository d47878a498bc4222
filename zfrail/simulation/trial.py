"""One batch of the study: draw data sets, fit both models, and run the paper's seven tests."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._threads import threads
from ..design.build import from_arrays
from ..diagnostics import groups, normality
from ..diagnostics.randomised import paper_residuals
from ..effects.frailty import frailty_options
from ..errors import ZfrailError
from ..model.estimate import Estimate
from ..model.residuals import cumulative_hazard, deviance, normal_scores
from ..model.solving import estimate
from .generator import draw_columns

CLUSTERS, THETA = 20, 0.5
MODELS = ("true", "wrong")
TESTS = ("Z-SW", "Z-SF", "Z-KS", "CZ-CSF", "Dev-SW", "Z-AOV-LP", "Z-AOV-log(x2)")
COLUMNS = ("size", "censoring", "dataset", "model", "theta", *TESTS, "failure")


@dataclass(frozen=True)
class Batch:
    seed: int
    size: int
    censoring: float
    rate: float
    datasets: range


def paper_pvalues(fitted: Estimate, log_x2: Floats, rng: np.random.Generator) -> list[float]:
    """In the order of TESTS, from one randomisation."""
    status, hazard = fitted.design.status, cumulative_hazard(fitted, "breslow")
    z = paper_residuals(-hazard, status, 1, rng)
    efron = hazard if fitted.timeline.events.max() == 1 else cumulative_hazard(fitted)
    return [
        normality.shapiro_wilk(z)[1][0],
        normality.shapiro_francia(z)[1][0],
        normality.kolmogorov_smirnov(z)[1][0],
        normality.censored_shapiro_francia(normal_scores(-hazard), status)[1],
        normality.shapiro_wilk(deviance(efron, status)[None])[1][0],
        *(
            groups.anova(z, groups.bin_values(by, 10)[0][None])[1][0]
            for by in (fitted.linear_predictor(), log_x2)
        ),
    ]


def _outcome(
    data: dict[str, np.ndarray], model: str, rng: np.random.Generator
) -> tuple[float | str, ...]:
    log_x2 = np.log(data["x2"])
    columns = np.array([data["x1"], log_x2 if model == "true" else data["x2"], data["x3"]])
    arrays = {role: data[role] for role in ("time", "status", "cluster")}
    try:
        fitted = estimate(from_arrays(columns.T, arrays, frailty_options(), "efron"))
        if fitted.converged:
            return fitted.theta, *paper_pvalues(fitted, log_x2, rng), ""
        failure = " ".join(message for message, _ in fitted.cautions)
    except ZfrailError as error:
        failure = str(error)
    return *[np.nan] * (1 + len(TESTS)), failure


def run_batch(batch: Batch) -> tuple[Batch, pd.DataFrame]:
    """Each data set has a random stream of its own, so no result depends on who computes it."""
    rows = []
    with threads(1):
        for dataset in batch.datasets:
            key = batch.size, round(1e6 * batch.censoring), dataset
            rng = np.random.default_rng(np.random.SeedSequence(batch.seed, spawn_key=key))
            data = draw_columns(CLUSTERS, batch.size, batch.rate, THETA, rng)
            for model in MODELS:
                rows.append(
                    (batch.size, batch.censoring, dataset, model, *_outcome(data, model, rng))
                )
    return batch, pd.DataFrame(rows, columns=list(COLUMNS))
