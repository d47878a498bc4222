from pathlib import Path

import pytest
import scipy.linalg  # noqa: F401  (a BLAS can be limited only once it is loaded)
from threadpoolctl import threadpool_limits

from .summary import draw_scaling, ratio_table

RESULTS = pytest.StashKey[dict]()
OUTPUT = Path(__file__).parents[1] / "build/bench"


@pytest.fixture(autouse=True)
def one_blas_thread(monkeypatch):
    """For NumPy, SciPy and R in this process, and for any command that a benchmark starts."""
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.setenv(variable, "1")
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture
def record(request, benchmark):
    """Name a benchmark, so that its median time enters the ratios."""
    named = []

    def name(work, who, **details):
        benchmark.group = work
        benchmark.extra_info.update(details)
        named.append((work, who))

    yield name
    if benchmark.stats is not None and benchmark.stats.stats.data:
        found = benchmark.extra_info | {"seconds": benchmark.stats.stats.median}
        request.config.stash.setdefault(RESULTS, {})[named[0]] = found


def pytest_terminal_summary(terminalreporter, config):
    results = config.stash.get(RESULTS, {})
    lines = ratio_table(results)
    terminalreporter.section("ratios of median times")
    for line in lines:
        terminalreporter.line(line)
    if results:
        OUTPUT.mkdir(parents=True, exist_ok=True)
        (OUTPUT / "ratios.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
        draw_scaling(results, OUTPUT / "scaling.png")
