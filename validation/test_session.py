"""Starting and interrupting R. Each needs an interpreter in which R has not started."""

import subprocess
import sys
from pathlib import Path

import pytest

START = """
import os, signal, threading, time
import zfrail as zf
def fitted(clusters, size):
    return zf.coxph(zf.simulation.TRUE_MODEL, zf.simulation.simulate(clusters, size, rng=1))
small = fitted(10, 10)
def gap(_=None):
    table = zf.r.compare(small).table
    return (table.iloc[:, 0] - table.iloc[:, 1]).abs().max()
"""


def run(code):
    command = [sys.executable, "-W", "error", "-c", START + code]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.parametrize("before", ["", "import rpy2.robjects"])
def test_r_serves_threads_and_then_the_main_one(before):
    gaps = run(f"""{before}
from concurrent.futures import ThreadPoolExecutor
with ThreadPoolExecutor(3) as pool:
    print(*pool.map(gap, range(6)))
print(gap())
try:
    signal.raise_signal(signal.SIGINT)
except KeyboardInterrupt:
    print(gap())
""")
    assert len(gaps) == 8
    assert max(map(float, gaps)) < 1e-6


@pytest.mark.parametrize(
    ("before", "expected"),
    [("", "KeyboardInterrupt"), ("signal.signal(2, lambda *_: exit())", "SystemExit")],
)
def test_ctrl_c_is_raised_and_r_works_afterwards(before, expected):
    *raised, after = run(f"""{before}
gap()
large = fitted(100, 40)
for delay in (0.05, 0.15, 0.3, 0.5):
    threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        for _ in range(20):
            zf.r.compare(large)
    except BaseException as error:
        print(type(error).__name__)
print(gap())
""")
    assert raised == [expected] * 4
    assert float(after) < 1e-6
