"""One batch of the study: draw data sets, fit both models, and run the paper's seven tests."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints, blocks
from .._threads import threads
from ..design.build import from_arrays
from ..design.timeline import build_timeline
from ..diagnostics import groups, normality
from ..diagnostics.randomised import uniforms
from ..diagnostics.zresiduals import BLOCK_CELLS
from ..effects.frailty import frailty_options
from ..errors import ZfrailError
from ..model.engine import Engine
from ..model.estimate import Estimate
from ..model.residuals import cumulative_hazard, deviance, hazard_at, normal_scores
from ..model.solving import solve
from .generator import draw_columns

CLUSTERS, THETA, BINS = 20, 0.5, 10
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


class Sample(NamedTuple):
    """What the tests need of one fit. They then run on many fits at once."""

    theta: float
    z: Floats
    deviance: Floats
    censored_p: float
    by_predictor: Ints
    by_log_x2: Ints


def sample_of(fitted: Estimate, efron: Floats, by_log_x2: Ints, rng: np.random.Generator) -> Sample:
    """`efron` is each row's cumulative hazard, with ties as the fit took them."""
    status, untied = fitted.design.status, fitted.timeline.events.max() == 1
    hazard = efron if untied else cumulative_hazard(fitted, "breslow")
    z, censored = normal_scores(-hazard), (~status).nonzero()[0]
    drawn = uniforms(1, len(censored), rng)[0]
    censored_p = normality.censored_shapiro_francia(z, status)[1]
    z[censored] = normal_scores(np.log(drawn) - hazard[censored])
    by_predictor = groups.bin_codes(fitted.linear_predictor(), BINS)[0]
    return Sample(fitted.theta, z, deviance(efron, status), censored_p, by_predictor, by_log_x2)


def pvalues_of(samples: Sequence[Sample]) -> Floats:
    """(samples, TESTS)"""
    _, z, deviances, censored_p, *groupings = map(np.array, zip(*samples, strict=True))
    return np.column_stack([
        normality.shapiro_wilk(z)[1],
        normality.shapiro_francia(z)[1],
        normality.kolmogorov_smirnov(z)[1],
        censored_p,
        normality.shapiro_wilk(deviances)[1],
        *(groups.anova(z, codes)[1] for codes in groupings),
    ])  # fmt: skip


def paper_pvalues(fitted: Estimate, log_x2: Floats, rng: np.random.Generator) -> list[float]:
    """For one fit, in the order of TESTS, from one randomisation."""
    by_log_x2 = groups.bin_codes(log_x2, BINS)[0]
    return list(pvalues_of([sample_of(fitted, cumulative_hazard(fitted), by_log_x2, rng)])[0])


def _samples(batch: Batch, dataset: int) -> Iterator[Sample | str]:
    """One for each model, or why it failed.

    Each data set has a random stream of its own, so no result depends on who computes it.
    """
    key = batch.size, round(1e6 * batch.censoring), dataset
    rng = np.random.default_rng(np.random.SeedSequence(batch.seed, spawn_key=key))
    data = draw_columns(CLUSTERS, batch.size, batch.rate, THETA, rng)
    x1, x2, x3 = (data.pop(name) for name in ("x1", "x2", "x3"))
    columns = np.array([x1, np.log(x2), x3])
    try:
        true = from_arrays(columns.T, data, frailty_options(), "efron")
    except ZfrailError as error:
        yield from [str(error)] * len(MODELS)
        return
    timeline, by_log_x2 = build_timeline(true), groups.bin_codes(columns[1], BINS)[0]
    for design in (true, replace(true, columns=np.array([x1, x2, x3]))):
        try:
            fitted = solve(engine := Engine(design, timeline))
            failure = " ".join(message for message, _ in fitted.cautions)
            yield (
                sample_of(fitted, hazard_at(engine), by_log_x2, rng)
                if fitted.converged
                else failure
            )
        except ZfrailError as error:
            yield str(error)


def _outcomes(found: list[Sample | str]) -> list[tuple[float | str, ...]]:
    samples = [one for one in found if isinstance(one, Sample)]
    try:
        pvalues = iter(pvalues_of(samples).tolist() if samples else ())
    except ZfrailError as error:
        singly = [[one] for one in found] if len(found) > 1 else [[str(error)]]
        return [row for part in singly for row in _outcomes(list(part))]
    failed = (np.nan,) * (1 + len(TESTS))
    return [
        (one.theta, *next(pvalues), "") if isinstance(one, Sample) else (*failed, one)
        for one in found
    ]


def run_batch(batch: Batch) -> tuple[Batch, pd.DataFrame]:
    outcomes = []
    with threads(1):
        for part in blocks(len(batch.datasets), BLOCK_CELLS // (2 * CLUSTERS * batch.size)):
            outcomes += _outcomes(
                [one for at in batch.datasets[part] for one in _samples(batch, at)]
            )
    labels = [(batch.size, batch.censoring, at, model) for at in batch.datasets for model in MODELS]
    rows = [(*label, *outcome) for label, outcome in zip(labels, outcomes, strict=True)]
    return batch, pd.DataFrame(rows, columns=list(COLUMNS))
