import multiprocessing
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import zfrail as zf
from zfrail._threads import thread_count
from zfrail.model.engine import Engine


def numbers(data):
    fit = zf.coxph(zf.simulation.TRUE_MODEL, data)
    z = fit.z_residuals(replicates=6, rng=1, method="posterior")
    return np.r_[
        fit.theta, fit.coef, fit.se, fit.log_frailty, z.values.ravel(), z.test("aov").pvalues
    ]


def test_any_number_of_threads_gives_the_same_bits():
    data, found = zf.simulation.simulate(3000, 25, rng=1), []
    for n in (1, 2, 3):
        with zf.threads(n):
            found.append(numbers(data))
    assert np.array_equal(found[0], found[1])
    assert np.array_equal(found[0], found[2])


def test_fits_in_parallel_threads_equal_fits_alone():
    tables = [
        zf.simulation.simulate(clusters, 40, rng=seed)
        for seed in range(4)
        for clusters in (20, 900)
    ]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(numbers, tables))
    assert all(map(np.array_equal, together, map(numbers, tables)))


def test_the_control(monkeypatch):
    monkeypatch.delenv("ZFRAIL_NUM_THREADS", raising=False)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(thread_count).result() == 1
    monkeypatch.setenv("ZFRAIL_NUM_THREADS", "3")
    with zf.threads(5):
        assert thread_count() == 5
    assert thread_count() == 3
    monkeypatch.setenv("ZFRAIL_NUM_THREADS", "many")
    with pytest.raises(zf.OptionError, match="ZFRAIL_NUM_THREADS"):
        thread_count()


def test_ctrl_c_reaches_the_caller_and_stops_the_kernel(monkeypatch):
    """The fit is made endless, so only the interrupt can end it."""
    maximise, ended = Engine.maximise, threading.Event()

    def endless(engine, theta, tolerance=0.0):
        signal.raise_signal(signal.SIGINT)
        deadline = time.monotonic() + 120
        try:
            while time.monotonic() < deadline:
                maximise(engine, theta, tolerance)
        finally:
            if engine.likelihood.cancelled:
                ended.set()

    monkeypatch.setattr(Engine, "maximise", endless)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            zf.coxph(zf.simulation.TRUE_MODEL, zf.simulation.simulate(1000, 50, rng=1))
    finally:
        signal.signal(signal.SIGINT, handler)
    assert ended.wait(120)
