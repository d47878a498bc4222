"""Run the command line on a file, and compare what it prints with a tidy file's fit."""

import contextlib
import io
import json
from functools import cache
from typing import NamedTuple

import pandas as pd
import pytest

import zfrail as zf
from zfrail.cli import main

from .samples import REFERENCE

FILES = REFERENCE / "files"
MODEL = "Surv(time, status) ~ age + arm + frailty(site)"
TRIAL = pd.read_csv(FILES / "clean.csv")
GAPS = TRIAL.index.isin([3, 20, 41])


class Outcome(NamedTuple):
    status: int
    record: dict
    said: str

    @property
    def numbers(self):
        assert self.status == 0, self.said
        counts = [self.record[key] for key in ("theta", "n", "n_events", "n_clusters")]
        return [*self.record["coef"].values(), *counts]

    def refuses(self, *words):
        return self.status == 2 and all(word in self.said for word in words)

    def says(self, *words):
        return self.status == 0 and all(word in self.said for word in words)


def fit_file(path, formula=MODEL, *flags):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main(["fit", str(path), "--formula", formula, "--json", *map(str, flags)])
    lines = [line for line in err.getvalue().splitlines() if line.split()[1].endswith(":")]
    return Outcome(status, json.loads(out.getvalue() or "{}"), "\n".join(lines))


def numbers_of(table, formula=MODEL):
    """From the Python API, so that no reader has a part in them."""
    fit = zf.coxph(formula, table)
    counts = [fit.n, fit.n_events, len(fit.log_frailty)]
    return pytest.approx([*fit.coef, fit.theta, *counts], rel=1e-6)


@cache
def clean(with_gaps=False):
    return numbers_of(TRIAL[~GAPS] if with_gaps else TRIAL)
