"""Run the paper's study on joblib or Dask."""

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import pandas as pd

from .._options import count, non_negative
from .._threads import thread_count
from ..diagnostics.normality import MAX_ROYSTON
from ..errors import LimitError, OptionError, missing_extra
from .generator import censoring_rate
from .store import FIGURES, RATES, Settings, Store, write_table
from .trial import CLUSTERS, MODELS, Batch, run_batch

MAX_DATASETS = 1_000_000
Finished = Iterator[tuple[Batch, pd.DataFrame]]


def run_study(
    out: str | os.PathLike[str],
    *,
    datasets: int = 1000,
    sizes: Sequence[int] = tuple(range(10, 101, 10)),
    censoring: Sequence[float] = (0.0, 0.2, 0.5, 0.8),
    rng: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> pd.DataFrame:
    """Measure how often the paper's tests reject the true and the wrong model.

    Run again with the same settings, it resumes. The numbers do not depend on the workers.

    Parameters
    ----------
    out : path
        The folder for the p-values, ``rates.csv`` and the two figures.
    datasets : int
        Data sets for each cluster size and share of censoring.
    sizes, censoring : sequence
        Rows in each of the 20 clusters, and expected shares of censored rows.
    rng : int
        The seed. It is stored, so it cannot be a Generator.
    jobs : int, optional
        Worker processes; by default as many as `zfrail.threads` allows threads.
    scheduler : str, optional
        The address of a Dask scheduler to use instead. Its workers need the same zfrail.
    progress : callable, optional
        Called with the number of data sets done, and their total.

    Returns
    -------
    pandas.DataFrame
        One row per model, censoring, size and test: ``datasets``, how many of their fits
        ``failed``, how many were ``rejected`` at 5%, the ``rate`` among the fits that did not
        fail, and its Monte Carlo standard error ``mc_se``.
    """
    settings = _checked(datasets, sizes, censoring, rng)
    if jobs is not None and scheduler is not None:
        raise OptionError("Give jobs or scheduler, not both: a Dask cluster has its own workers.")
    workers = thread_count() if jobs is None else count("jobs", jobs)
    store, batches = Store.start_or_resume(Path(out), settings), settings.batches()
    waiting = [batch for batch in batches if not store.path(batch).exists()]
    total = sum(len(batch.datasets) for batch in batches)
    done, report = (
        total - sum(len(batch.datasets) for batch in waiting),
        progress or (lambda *_: None),
    )
    report(done, total)
    if waiting:
        finished = (
            _on_joblib(waiting, workers) if scheduler is None else _on_dask(waiting, scheduler)
        )
        for batch, table in finished:
            store.save(batch, table)
            report(done := done + len(batch.datasets), total)
    rates = store.rates()
    write_table(store.folder / RATES, rates)
    _draw(store.folder, rates)
    return rates


def _checked(
    datasets: int, sizes: Sequence[int], censoring: Sequence[float], seed: int
) -> Settings:
    settings = Settings(
        count("the seed", seed, 0),
        count("datasets", datasets),
        sorted({count("a size", size) for size in sizes}),
        sorted({non_negative("censoring", share) for share in censoring}),
    )
    if not settings.sizes or not settings.censoring:
        raise OptionError("A study needs at least one size and one share of censoring.")
    if settings.datasets > MAX_DATASETS or CLUSTERS * settings.sizes[-1] > MAX_ROYSTON:
        raise LimitError(
            f"A study is limited to {MAX_DATASETS:,} data sets a cell, and to clusters of "
            f"{MAX_ROYSTON // CLUSTERS} rows."
        )
    censoring_rate(settings.censoring[-1])  # refuses a share that is too large
    return settings


def _on_joblib(batches: list[Batch], workers: int) -> Finished:
    from joblib import Parallel, delayed

    pool = Parallel(min(workers, len(batches)), return_as="generator_unordered", batch_size=1)
    yield from pool(map(delayed(run_batch), batches))


def _on_dask(batches: list[Batch], scheduler: str) -> Finished:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise missing_extra("A Dask scheduler", "distributed", "dask") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OptionError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        for future in as_completed(client.map(run_batch, batches, pure=False), loop=client.loop):
            yield future.result()


def _draw(folder: Path, rates: pd.DataFrame) -> None:
    from .. import plots
    from ..plots.canvas import detached_axes, save

    for name, tests in FIGURES.items():
        axes = detached_axes(rates.censoring.nunique(), len(MODELS), size=(4.6, 2.6))
        save(plots.rejection_rates(rates, tests=tests, ax=axes), folder / name)
