"""How many threads zfrail uses, and how long kernels stay interruptible."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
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
    process; else ``OMP_NUM_THREADS``; else the available cores, up to 8.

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
    if (chosen := _chosen.get()) is not None:
        return chosen
    if setting := os.environ.get("ZFRAIL_NUM_THREADS", "").strip():
        if not setting.isdecimal() or int(setting) < 1:
            raise OptionError(f"ZFRAIL_NUM_THREADS must be a positive number, not {setting!r}.")
        return int(setting)
    if multiprocessing.parent_process() is not None:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    setting = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(int(setting) if setting.isdecimal() else MAX_DEFAULT_THREADS, cores or 1))


def interruptibly(task: Callable[[], Result], cancel: Callable[[], None] | None = None) -> Result:
    """Run a kernel in a thread of its own, so that Ctrl-C reaches the caller at once.

    OpenMP's workers also end with that thread, which keeps a later fork() safe.
    """
    pool = ThreadPoolExecutor(1, "zfrail")
    try:
        future = pool.submit(task)
        # Windows delivers signals only between waits.
        while not wait([future], timeout=0.2).done:
            pass
    except BaseException:
        if cancel is not None:
            cancel()
        pool.shutdown(wait=False)
        raise
    pool.shutdown()
    return future.result()


def thread_map(task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Apply a task that releases the GIL to each item, in order."""
    workers = min(thread_count(), len(items)) if len(items) > 1 else 1
    if workers == 1:
        return [task(item) for item in items]
    pool = ThreadPoolExecutor(workers, "zfrail", initializer=_chosen.set, initargs=(1,))
    try:
        return list(pool.map(task, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
