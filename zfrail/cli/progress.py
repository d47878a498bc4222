"""Messages on standard error."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

PATIENCE, INTERVAL = 2.0, 10.0


def say(message: str) -> None:
    print(f"zfrail: {message}", file=sys.stderr, flush=True)


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Say what is going on, if it goes on for long."""
    finished, started = threading.Event(), time.monotonic()

    def remind() -> None:
        pause = PATIENCE
        while not finished.wait(pause):
            say(f"{name} ({time.monotonic() - started:.0f} s)")
            pause = INTERVAL

    threading.Thread(target=remind, daemon=True).start()
    try:
        yield
    finally:
        finished.set()


class Counter:
    """Reports a count at its start, at its end, and now and then between."""

    def __init__(self, noun: str) -> None:
        self.noun, self.first = noun, -1
        self.started = self.said = time.monotonic()

    def __call__(self, done: int, total: int) -> None:
        now, left = time.monotonic(), ""
        if self.first < 0:
            self.first = done
        elif done < total:
            if now - self.said < (PATIENCE if sys.stderr.isatty() else INTERVAL):
                return
            left = (
                f", about {(now - self.started) * (total - done) / (done - self.first):.0f} s left"
            )
        self.said = now
        say(f"{done:,} of {total:,} {self.noun} done{left}")
