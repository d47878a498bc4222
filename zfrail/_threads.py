"""How many threads zfrail uses, and how long kernels stay interruptible."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TypeVar

from ._options import count
from .errors import OptionError

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_DEFAULT_THREADS = 8
_chosen: ContextVar[int | None] = ContextVar("zfrail_threads", default=None)


@contextmanager
def threads(n: int) -> Iterator[None]:
    """Use at most `n` threads inside a ``with`` block. Results do not depend on `n`.

    Outside such a block the number is ``ZFRAIL_NUM_THREADS`` if that is set; else 1 in a worker
    process; else ``OMP_NUM_THREADS``; else the available cores, up to 8. threadpoolctl's
    limits do not apply.

    Parameters
    ----------
    n : int
        Number of threads. It applies to the calling thread only.
    """
    token = _chosen.set(count("n", n))
    try:
        yield
    finally:
        _chosen.reset(token)


def thread_count() -> int:
    if not threading.main_thread().is_alive():  # Python then refuses work for new threads
        return 1
    if (chosen := _chosen.get()) is not None:
        return chosen
    if setting := os.environ.get("ZFRAIL_NUM_THREADS", "").strip():
        if not setting.isdecimal() or int(setting) < 1:
            raise OptionError(f"ZFRAIL_NUM_THREADS must be a positive number, not {setting!r}.")
        return int(setting)
    if multiprocessing.parent_process() is not None:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # A list gives one number for each level of nesting, the outermost first.
    setting = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return max(1, min(int(setting) if setting.isdecimal() else MAX_DEFAULT_THREADS, cores or 1))


def _pool(workers: int, initializer: Callable[[], object] | None = None) -> Executor:
    # Imported here, since the import itself fails once the main thread has ended.
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(workers, "zfrail", initializer)


def interruptibly(task: Callable[[], Result], cancel: Callable[[], None] | None = None) -> Result:
    """Run a kernel in a thread of its own, so that Ctrl-C reaches the caller at once.

    OpenMP's workers also end with that thread, which keeps a later fork() safe.
    """
    pool, future = None, None
    try:
        with suppress(RuntimeError):  # the main thread has ended
            future = (pool := _pool(1)).submit(task)
        # Windows delivers signals only between waits.
        while future is not None and not wait([future], timeout=0.2).done:
            pass
    except BaseException:
        if cancel is not None:
            cancel()
        if pool is not None:
            pool.shutdown(wait=False)
        raise
    if pool is not None:
        pool.shutdown()
    return task() if future is None else future.result()


def thread_map(task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Apply a task that releases the GIL to each item, in order."""
    workers = min(thread_count(), len(items)) if len(items) > 1 else 1
    if workers == 1:
        return [task(item) for item in items]
    pool = None
    futures: list[Future[Result]] = []
    try:
        with suppress(RuntimeError):  # the main thread has just ended: the rest is done here
            pool = _pool(workers, lambda: _chosen.set(1))
            for item in items:
                futures.append(pool.submit(task, item))
        done = [future.result() for future in futures]
        return done + [task(item) for item in items[len(done) :]]
    finally:
        if pool is not None:
            pool.shutdown(wait=False, cancel_futures=True)
