"""cluster(id) on start-stop rows: recurrent events of 20,000 people, five rows each."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import zfrail as zf
from validation import live

from .peers import run_in_r, timed_in_r

WORK, PEOPLE, SPELLS = "cluster(id), 100,000 start-stop rows", 20_000, 5
FORMULA = "Surv(start, stop, status) ~ x1 + x2 + x3 + cluster(id)"
live.robjects.r("""peer_robust <- function(formula, data) timed(
  list(se = unname(sqrt(diag(coxph(as.formula(formula), data)$var))))
)""")


@cache
def spells():
    rng, shape = np.random.default_rng(1), (PEOPLE, SPELLS)
    x1, x2 = rng.normal(size=shape), rng.normal(size=(PEOPLE, 1))
    x3, frailty = rng.integers(0, 2, (PEOPLE, 1)), rng.gamma(2, 0.5, (PEOPLE, 1))
    event = rng.exponential(size=shape) / (frailty * np.exp(0.5 * x1 - 0.5 * x2 + 0.5 * x3))
    visit = rng.exponential(size=shape)
    stop = np.cumsum(0.001 + np.minimum(event, visit), axis=1)
    columns = {
        "start": np.pad(stop, ((0, 0), (1, 0)))[:, :-1], "stop": stop, "status": event < visit,
        "x1": x1, "x2": x2, "x3": x3, "id": np.arange(PEOPLE)[:, None],
    }  # fmt: skip
    return pd.DataFrame({name: np.broadcast_to(v, shape).ravel() for name, v in columns.items()})


@timed_in_r
def test_in_r(benchmark, record):
    record(WORK, "R")
    theirs = run_in_r(benchmark, 1, "peer_robust", FORMULA, spells())
    assert theirs["se"] == pytest.approx(zf.coxph(FORMULA, spells()).se, rel=1e-6)


def test_formula(benchmark, record):
    record(WORK, "formula")
    with zf.threads(1):
        fit = benchmark.pedantic(zf.coxph, (FORMULA, spells()), rounds=11, warmup_rounds=1)
    assert fit.converged
    assert fit.cov_type == "robust"
