"""The whole command, from the start of Python to the printed fit, on one table in two formats."""

import json
import subprocess
import sys

import pytest

import zfrail as zf

WORK = "20,000 rows from the command line"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("files"), zf.simulation.simulate(400, 50, rng=1)
    data = data.assign(cluster=data.cluster.map("site {}".format))
    data.to_csv(folder / "data.csv", index=False)
    data.to_excel(folder / "data.xlsx", index=False)
    return folder, zf.coxph(zf.simulation.TRUE_MODEL, data)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_fit_from_a_file(benchmark, record, saved, suffix):
    record(WORK, suffix)
    folder, expected = saved
    command = [sys.executable, "-m", "zfrail", "fit", folder / f"data.{suffix}", "--json"]
    command += ["--formula", zf.simulation.TRUE_MODEL]
    printed = benchmark.pedantic(subprocess.check_output, [command], rounds=5, warmup_rounds=1)
    assert json.loads(printed)["n"] == 20_000
    assert json.loads(printed)["coef"] == pytest.approx(expected.coef.to_dict())
