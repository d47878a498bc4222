import shutil
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

import zfrail as zf
from zfrail.simulation import load_study, run_study, store, trial

from .samples import REFERENCE

SMALL = {"datasets": 60, "sizes": [10, 20], "censoring": [0.5]}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*.csv")}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    run_study(folder := tmp_path_factory.mktemp("study"), jobs=1, **SMALL)
    return folder


@pytest.mark.parametrize(("share", "rate"), [(0.2, 0.0686), (0.5, 0.246), (0.8, 0.773)])
def test_the_censoring_rate_is_solved_for(share, rate):
    assert zf.simulation.censoring_rate(share) == pytest.approx(rate, rel=0.005)
    data = zf.simulation.simulate(50_000, 2, censoring=share, rng=1)
    assert 1 - data.status.mean() == pytest.approx(share, abs=0.006)


def test_the_studys_pvalues_are_the_public_tests():
    data = zf.simulation.simulate(rng=1)
    fit = zf.coxph(zf.simulation.WRONG_MODEL, data)
    z = fit.z_residuals(rng=2)
    # R's shapiro.test of fit.residuals("deviance"). SciPy 1.11's is in single precision.
    of_deviance = 1.6905676e-11
    expected = [z.test(name).pvalues[0] for name in ("sw", "sf", "ks")]
    expected += [fit.censored_sf_test().pvalue, of_deviance]
    expected += [z.test("aov", by=by).pvalues[0] for by in ("lp", "log(x2)")]
    found = trial.paper_pvalues(fit._estimate, np.log(data.x2.to_numpy()), np.random.default_rng(2))
    assert found == pytest.approx(expected, rel=1e-4, abs=0)


@pytest.mark.parametrize(("size", "censoring"), [(10, 0.5), (1, 0.8)])
def test_fits_that_are_tested_together_give_what_each_does_alone(size, censoring):
    def run(datasets):
        rate = zf.simulation.censoring_rate(censoring)
        return trial.run_batch(trial.Batch(0, size, censoring, rate, datasets))[1]

    with warnings.catch_warnings(action="ignore", category=zf.DataWarning):
        together, alone = run(range(12)), pd.concat([run(range(k, k + 1)) for k in range(12)])
    pd.testing.assert_frame_equal(together, alone.reset_index(drop=True), check_exact=True)
    assert (together.failure != "").any() == (size == 1)


def test_the_table_and_figures(finished):
    rates = pd.read_csv(finished / "rates.csv").set_index(["model", "size", "test"])
    true, wrong = (rates.loc[model, 20, "Z-AOV-log(x2)"] for model in ("true", "wrong"))
    assert true.rate < 0.1 < 0.9 < wrong.rate
    row = rates.loc["wrong", 10, "Z-AOV-LP"]
    assert row.mc_se == pytest.approx((row.rejected * (60 - row.rejected) / 60**3) ** 0.5)
    assert [(finished / name).read_bytes()[1:4] for name in store.FIGURES] == [b"PNG"] * 2


def test_it_resumes_after_a_kill_with_more_workers(finished, tmp_path):
    code = (
        "import os, sys, zfrail as zf\n"
        "kill = lambda done, total: done >= 100 and os.kill(os.getpid(), 9)\n"
        f"zf.simulation.run_study(sys.argv[1], jobs=1, progress=kill, **{SMALL})"
    )
    assert subprocess.run([sys.executable, "-c", code, tmp_path]).returncode != 0
    counts = []
    run_study(tmp_path, jobs=2, progress=lambda done, total: counts.append(done), **SMALL)
    assert counts == [100, 110, 120]
    assert contents(tmp_path) == contents(finished)


def test_dask_gives_the_same_numbers(finished, tmp_path):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster:
        run_study(tmp_path, scheduler=cluster.scheduler_address, **SMALL)
    assert contents(tmp_path) == contents(finished)


@pytest.mark.parametrize("change", [{"rng": 1}, {"datasets": 61}, {"sizes": [10]}])
def test_other_settings_are_refused(finished, change):
    before = contents(finished)
    with pytest.raises(zf.OptionError, match="different settings"):
        run_study(finished, **SMALL | change)
    assert contents(finished) == before


def test_a_strangers_files_and_damaged_ones_are_left_alone(finished, tmp_path):
    (tmp_path / "rates.csv").write_text("mine")
    with pytest.raises(zf.OptionError, match="is no study"):
        run_study(tmp_path, **SMALL)
    copy = shutil.copytree(finished, tmp_path / "copy")
    batch = copy / "batches/10-0.5-0.csv"
    batch.write_bytes(batch.read_bytes()[:-9])
    with pytest.raises(zf.DataError, match="damaged"):
        load_study(copy)


def test_failed_fits_are_counted(tmp_path):
    rates = run_study(tmp_path, datasets=20, sizes=[2], censoring=[0.9], jobs=1)
    failures = pd.read_csv(tmp_path / "batches/2-0.9-0.csv").groupby("model").failure.count()
    assert failures.min() > 0
    assert rates.failed.tolist() == failures[rates.model].tolist()
    assert rates.rate.tolist() == (rates.rejected / (20 - rates.failed)).tolist()


def test_format_1_still_opens():
    folder = REFERENCE / "study-format-1"
    stored = pd.read_csv(folder / "rates.csv").drop(columns="format")
    pd.testing.assert_frame_equal(load_study(folder), stored, check_dtype=False)


def test_a_rerun_replaces_its_own_files_and_keeps_others(finished, tmp_path):
    copy = shutil.copytree(finished, tmp_path / "copy")
    rates, figure = copy / "rates.csv", copy / "rejection-rates.png"
    rates.write_bytes(rates.read_bytes()[:200])
    figure.write_text("mine")
    with pytest.warns(zf.ZfrailWarning, match="rejection-rates.kept-1.png"):
        run_study(copy, **SMALL)
    assert [path.read_text() for path in copy.glob("*.kept-*")] == ["mine"]
    assert contents(copy) == contents(finished)
