"""tt() with a continuous x and no tied times: R makes a row for each row and event time."""

import tracemalloc
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import zfrail as zf
from validation import live

from .peers import run_in_r, timed_in_r

live.source(Path(__file__).with_name("changing.R"))

ROWS, MANY = 5_000, 50_000
FORMULA = "Surv(time, status) ~ x + z + tt(x, log(t){})"
TRUTH = np.array([0.5, 0.3, 0.2])


def work(rows):
    return f"{rows:,} rows, tt"


@cache
def table(rows):
    """The hazard is exp(0.5 x + 0.3 z) t^(0.2 x), and about a quarter is censored."""
    rng = np.random.default_rng(0)
    x, z, limit = rng.normal(size=rows).clip(-3, 3), rng.normal(size=rows), rng.exponential(3, rows)
    power = 1 + TRUTH[2] * x
    time = (rng.exponential(size=rows) * power / np.exp(TRUTH[:2] @ [x, z])) ** (1 / power)
    status = (time <= limit).astype(int)
    return pd.DataFrame({"time": np.minimum(time, limit), "status": status, "x": x, "z": z})


@timed_in_r
def test_r(benchmark, record):
    record(work(ROWS), "R")
    answer = run_in_r(benchmark, 1, "peer_changing", table(ROWS))
    benchmark.extra_info["bytes"] = answer["bytes"].item()
    assert answer["coef"] == pytest.approx(zf.coxph(FORMULA.format(""), table(ROWS)).coef, abs=1e-4)


@pytest.mark.parametrize(
    ("rows", "who"), [(ROWS, "formula"), (MANY, "formula"), (ROWS, "steps"), (MANY, "steps")]
)
def test_zfrail(benchmark, record, rows, who):
    record(work(rows), who)
    arguments = FORMULA.format(", steps = 10" * (who == "steps")), table(rows)
    with zf.threads(1):
        fit = benchmark.pedantic(
            zf.coxph, arguments, rounds=max(50_000 // rows, 3), warmup_rounds=1
        )
        tracemalloc.start()
        zf.coxph(*arguments)
        benchmark.extra_info["bytes"] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert fit.converged
    assert np.all(np.abs(fit.coef - TRUTH) < 4 * fit.se)
