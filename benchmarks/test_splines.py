"""A spline beside a frailty, with its df and theta both searched for."""

import numpy as np
import pytest

import zfrail as zf

from .peers import run_in_r, timed_in_r
from .workloads import MEDIUM, table

WORK = f"{MEDIUM.name}, pspline"
FORMULA = "Surv(time, status) ~ pspline(x1) + log_x2 + x3 + frailty(cluster)"


def check(coef):
    assert np.asarray(coef)[-2:] == pytest.approx([-2, 0.5], abs=0.1)


@timed_in_r
def test_r(benchmark, record):
    record(WORK, "R")
    check(run_in_r(benchmark, 3, "peer_coxph", FORMULA, table(MEDIUM))["coef"])


def test_zfrail(benchmark, record):
    record(WORK, "formula")
    with zf.threads(1):
        fit = benchmark.pedantic(zf.coxph, (FORMULA, table(MEDIUM)), rounds=20, warmup_rounds=1)
    check(fit.coef)
    assert fit.converged
    assert fit.summary().term_df.iloc[0] == pytest.approx(4)
