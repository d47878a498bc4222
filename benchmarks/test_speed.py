"""Each benchmark checks the answer that it times. None asserts a time: the summary gives ratios."""

import tracemalloc

import numpy as np
import pytest

import zfrail as zf
from zfrail.simulation.trial import Batch, run_batch

from .peers import run_in_r, timed_in_r
from .workloads import (
    LARGE,
    MEDIUM,
    MILLION,
    PAIRS,
    SMALL,
    TEN_MILLION,
    TRUTH,
    VARIATIONS,
    arrays,
    table,
)

# The second is the package survival's, on pairs.
pytestmark = pytest.mark.filterwarnings(
    "ignore::zfrail.ReliabilityWarning", "ignore:Inner loop failed"
)
LEUKEMIA = "Surv(time, status) ~ age + sex + log(wbc + 0.001) + tpi + frailty(district)"
STUDY_CELLS, STUDY_DATASETS = [(10, 0.8), (40, 0.5), (70, 0.0), (100, 0.2)], 25


def contest(work, *contenders):
    """Rivals run one after the other, since a shared machine's speed drifts."""
    return [
        pytest.param(work, who, id=f"{work.name}: {who}", marks=[timed_in_r] * who.startswith("R"))
        for who in contenders
    ]


CONTESTS = [
    *contest(SMALL, "R", "formula", "arrays", "survival"),
    *(
        case
        for work in (MEDIUM, LARGE, PAIRS)
        for case in contest(work, "R", "formula", "survival")
    ),
    *(case for work in VARIATIONS for case in contest(work, "R", "formula")),
    *contest(MILLION, "plain", "R coxph.fit", "two threads", "arrays"),
    *contest(TEN_MILLION, "arrays"),
]


@pytest.mark.parametrize(("work", "who"), CONTESTS)
def test_fit(benchmark, record, work, who):
    record(work.name, who, rows=work.rows)
    runner = {"R": _r, "R coxph.fit": _bare_r, "survival": _rust, "plain": _plain}.get(who, _ours)
    with zf.threads(2 if who == "two threads" else 1):
        runner(benchmark, work, who)


def _ours(benchmark, work, who):
    by_formula = who == "formula"
    function = zf.coxph if by_formula else zf.coxph_arrays
    arguments = (work.formula, table(work)) if by_formula else arrays(work)
    rounds = max(work.rounds(700_000), 7 if work.rows <= MILLION.rows else 2)
    fit = benchmark.pedantic(function, arguments, rounds=rounds, warmup_rounds=int(rounds > 2))
    assert fit.converged
    if not work.variation:
        assert np.all(np.abs(fit.coef - TRUTH) < 4 * fit.se)
        # About the standard error of a variance component.
        error = (2 / work.clusters) ** 0.5 * (0.5 + work.clusters / fit.n_events)
        assert fit.theta == pytest.approx(0.5, abs=4 * error)
    if who == "arrays":
        tracemalloc.start()
        function(*arguments)
        benchmark.extra_info["bytes"] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()


def _agrees(work, coef):
    """The peers stop short of theta, so their coefficients are only near."""
    fit = zf.coxph(work.formula, table(work))
    assert np.all(np.abs(fit.coef - coef) < 2 * fit.se)
    return fit


def _r(benchmark, work, _):
    rounds = work.rounds(30_000) if work.clusters < 1000 else 1
    answer = run_in_r(benchmark, rounds, "peer_coxph", work.formula, table(work))
    assert _agrees(work, answer["coef"]).marginal_loglik >= answer["marginal"] - 1e-6


def _rust(benchmark, work, _):
    import survival

    rounds = work.rounds(60_000) if work.clusters < 1000 else 1
    fit = benchmark.pedantic(survival.coxph, (work.formula, table(work)), rounds=rounds)
    _agrees(work, fit.coefficients)


def _plain(benchmark, work, _):
    fit = benchmark.pedantic(zf.coxph_arrays, arrays(work)[:3], rounds=7, warmup_rounds=1)
    assert fit.converged
    assert np.all(np.abs(fit.coef) < np.abs(TRUTH))  # an ignored frailty attenuates


def _bare_r(benchmark, work, _):
    answer = run_in_r(benchmark, 7, "peer_bare", table(work))
    assert zf.coxph_arrays(*arrays(work)[:3]).coef.to_numpy() == pytest.approx(answer["coef"], 1e-5)


@pytest.mark.parametrize("who", [pytest.param("R", marks=timed_in_r), "formula"])
def test_leukemia(benchmark, record, who):
    record("leukemia", who)
    data = zf.datasets.leukemia().query("age < 60")

    def analyse():
        z = zf.coxph(LEUKEMIA, data).z_residuals(replicates=1000, rng=1)
        tests = [
            z.test("sw"),
            z.test("sf"),
            *(z.test("aov", by=by) for by in ("lp", "log(wbc + 0.001)")),
        ]
        return [test.p_min for test in tests]

    if who == "R":
        found = run_in_r(benchmark, 3, "peer_leukemia", LEUKEMIA, data)["p_min"]
    else:
        with zf.threads(1):
            found = benchmark.pedantic(analyse, rounds=50, warmup_rounds=1)
    assert found[:3] == pytest.approx([0.579, 0.781, 0.978], abs=0.04)
    assert found[3] < 1e-4


@pytest.mark.parametrize("who", [pytest.param("R", marks=timed_in_r), "arrays"])
def test_study(benchmark, record, who):
    record("study", who)
    rates = [zf.simulation.censoring_rate(share) for _, share in STUDY_CELLS]

    def loop():
        cells = zip(STUDY_CELLS, rates, strict=True)
        tables = [
            run_batch(Batch(0, *cell, rate, range(STUDY_DATASETS)))[1] for cell, rate in cells
        ]
        return np.mean(
            [t["Z-AOV-log(x2)"].to_numpy().reshape(-1, 2) < 0.05 for t in tables], (0, 1)
        )

    if who == "R":
        cells = np.array(STUDY_CELLS)[:, 0], np.array(rates)
        true, wrong = run_in_r(benchmark, 1, "peer_study", *cells, STUDY_DATASETS)["rejected"]
    else:
        true, wrong = benchmark.pedantic(loop, rounds=5, warmup_rounds=1)
    assert true < 0.1
    assert wrong > 0.7
