import multiprocessing
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import zfrail as zf
from zfrail._threads import thread_count, thread_map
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


@pytest.mark.parametrize("setting", ["1", "1,1", " 1 , 4"])
def test_openmps_setting_is_honoured(monkeypatch, setting):
    monkeypatch.delenv("ZFRAIL_NUM_THREADS", raising=False)
    monkeypatch.setattr("multiprocessing.parent_process", lambda: None)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert thread_count() == 1
    monkeypatch.setenv("OMP_NUM_THREADS", "3,1")
    assert thread_count() == 3


OUTLIVING = """
import threading
import zfrail as zf
from zfrail._threads import thread_count

def work():
    threading.main_thread().join()
    with zf.threads(2):
        fit = zf.coxph(zf.simulation.TRUE_MODEL, zf.simulation.simulate(1000, 50, rng=1))
        z = fit.z_residuals(replicates=2, rng=1, method="posterior")
        print(thread_count(), float(fit.theta), float(z.test("aov").pvalues[1]))

threading.Thread(target=work).start()
"""


def test_a_large_fit_in_a_thread_that_outlives_the_main_one():
    ran = subprocess.run([sys.executable, "-c", OUTLIVING], capture_output=True, text=True)
    fit = zf.coxph(zf.simulation.TRUE_MODEL, zf.simulation.simulate(1000, 50, rng=1))
    pvalue = fit.z_residuals(replicates=2, rng=1, method="posterior").test("aov").pvalues[1]
    assert (ran.stderr, ran.stdout) == ("", f"1 {fit.theta} {pvalue}\n")


def test_work_that_a_closing_pool_refuses_is_done_by_the_caller(monkeypatch):
    submit = ThreadPoolExecutor.submit

    def closing(pool, task, item):
        if item == 2:
            pool.shutdown(wait=False)
        return submit(pool, task, item)

    monkeypatch.setattr(ThreadPoolExecutor, "submit", closing)
    with zf.threads(2):
        assert thread_map(str, range(5)) == list("01234")
