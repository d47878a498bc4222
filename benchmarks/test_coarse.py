"""Times seen at five visits, with a gaussian frailty: against glmer, and against a plain coxph."""

import tracemalloc
from functools import lru_cache
from pathlib import Path

import numpy as np
import pytest

import zfrail as zf
from tests.visits import BETA, INTERVALS, visited
from validation import live

from .peers import run_in_r, timed_in_r

for script in ("validation/coarse.R", "benchmarks/coarse.R"):
    live.source(Path(__file__).parents[1] / script)

TERMS = "x + z + frailty.gaussian(id)"
# Each kind of fit: its response, its options, and whether each row has its own visits.
FITS = {
    "grouped": ("Surv(time, status)", {"ties": "grouped"}, False),
    "intervals": (INTERVALS, {}, True),
}


def work(pairs):
    return f"{pairs:,} pairs at five visits"


@lru_cache(maxsize=1)
def table(pairs, irregular):
    return visited(1, pairs, 2, irregular=irregular)


def fit_to(pairs, kind):
    response, options, irregular = FITS[kind]
    with zf.threads(1):
        return zf.coxph(f"{response} ~ {TERMS}", table(pairs, irregular), **options)


@pytest.mark.parametrize(
    ("pairs", "kind"), [(300, "grouped"), *((n, kind) for n in (50_000, 500_000) for kind in FITS)]
)
def test_fit(benchmark, record, pairs, kind):
    record(work(pairs), kind, rows=2 * pairs)
    table(pairs, FITS[kind][2])
    rounds = int(np.clip(150_000 // pairs, 1, 50))
    fit = benchmark.pedantic(fit_to, (pairs, kind), rounds=rounds, warmup_rounds=int(rounds > 3))
    assert fit.converged
    assert np.all(np.abs(fit.coef - BETA) < 4 * fit.se)
    assert fit.theta == pytest.approx(0.5, abs=12 / pairs**0.5)
    if pairs > 300:
        tracemalloc.start()
        fit_to(pairs, kind)
        benchmark.extra_info["bytes"] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()


@timed_in_r
def test_glmer(benchmark, record):
    record(work(300), "glmer")
    answer, fit = run_in_r(benchmark, 3, "peer_glmer", table(300, False)), fit_to(300, "grouped")
    assert np.r_[fit.coef, fit.theta] == pytest.approx(
        np.r_[answer["coef"], answer["theta"]], abs=1e-3
    )


@timed_in_r
def test_plain_coxph(benchmark, record):
    record(work(500_000), "R")
    answer = run_in_r(
        benchmark, 1, "peer_coxph", "Surv(time, status) ~ x + z", table(500_000, False)
    )
    assert np.all((answer["coef"] / BETA > 0.5) & (answer["coef"] / BETA < 1))  # ties attenuate
