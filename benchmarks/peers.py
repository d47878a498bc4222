"""Run the functions of peers.R under pytest-benchmark, on R's own clock."""

from pathlib import Path

import pytest

from validation import live

live.source(Path(__file__).with_name("peers.R"))
_elapsed = [0.0]


def r_clock():
    return _elapsed[0]


timed_in_r = pytest.mark.benchmark(timer=r_clock)


def run_in_r(benchmark, rounds, function, *arguments):
    """The test must carry the mark `timed_in_r`."""
    converted = [live.to_r(argument) for argument in arguments]

    def run():
        answer = live.call(function, *converted)
        _elapsed[0] += answer["seconds"].item()
        return answer

    return benchmark.pedantic(run, rounds=rounds, warmup_rounds=min(rounds - 1, 1))
