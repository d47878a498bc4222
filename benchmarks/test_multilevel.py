"""Multilevel fits, in multiples of R's coxph without the random terms on the same rows."""

import tracemalloc
from functools import lru_cache

import numpy as np
import pytest

import zfrail as zf
from zfrail.simulation.multilevel import COEFFICIENTS

from .peers import run_in_r, timed_in_r
from .workloads import MULTILEVEL

PLAIN = "Surv(time, status) ~ x1 + x2"
TRUTH = np.array(list(COEFFICIENTS.values()))


@lru_cache(maxsize=1)
def table(work):
    return zf.simulation.simulate_multilevel(work.rows, work.levels, work.theta, rng=1)


@pytest.mark.parametrize(
    ("work", "who"),
    [
        pytest.param(work, who, id=f"{work.name}: {who}", marks=marks)
        for work in MULTILEVEL
        for who, marks in [("R", [timed_in_r]), ("formula", [])]
    ],
)
def test_fit(benchmark, record, work, who):
    record(work.name, who, rows=work.rows)
    with zf.threads(1):
        (_plain_in_r if who == "R" else _multilevel)(benchmark, work)


def _plain_in_r(benchmark, work):
    answer = run_in_r(benchmark, _rounds(work), "peer_coxph", PLAIN, table(work))
    assert answer["coef"] == pytest.approx(zf.coxph(PLAIN, table(work)).coef, rel=1e-5)


def _rounds(work):
    return max(200_000 // work.rows, 2)


def _multilevel(benchmark, work):
    arguments, rounds = (f"{PLAIN} + {work.terms}", table(work)), _rounds(work)
    fit = benchmark.pedantic(zf.coxph, arguments, rounds=rounds, warmup_rounds=int(rounds > 2))
    assert fit.converged
    assert np.all(np.abs(fit.coef - TRUTH) < 4 * fit.se)
    variances = fit.variance_components.query("kind == 'variance'").groupby("group").estimate
    for group, theta in work.theta.items():
        truth, levels = np.atleast_2d(theta).diagonal(), len(fit.random_effects[group])
        # About the standard error of a variance component.
        error = (2 / levels) ** 0.5 * (truth + levels / fit.n_events)
        assert np.all(np.abs(variances.get_group(group) - truth) < 4 * error)
    if work.rows >= 1_000_000:
        tracemalloc.start()
        zf.coxph(*arguments)
        benchmark.extra_info["bytes"] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
