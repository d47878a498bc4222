"""What fits to times seen at visits refuse, and when an ordinary fit points to them."""

import re

import pandas as pd
import pytest

import zfrail as zf

from .visits import INTERVALS, grouped, visited

GROUPED = "Surv(time, status) ~ x + z"
VISITS = visited(3, 40, 6, theta=1)


def test_heavy_ties_get_a_note_and_no_warning():
    (note,) = zf.coxph(GROUPED, VISITS).summary().notes
    advised = re.search(r'ties="(\w+)"', note)[1]
    assert zf.coxph(GROUPED, VISITS, ties=advised).summary().notes == ()
    counted = VISITS.groupby(["time", "status", "z"]).size().rename("n").reset_index()
    assert zf.coxph("Surv(time, status) ~ z", counted, weights="n").summary().notes == (note,)
    assert zf.coxph(GROUPED, VISITS.assign(time=VISITS.event.round(2))).summary().notes == ()


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        (
            'Surv(right, left, type = "interval2") ~ x',
            {},
            zf.DataError,
            "right must not be above left, but is in 136 rows",
        ),
        (
            'Surv(right, right, type = "interval2") ~ x',
            {},
            zf.DataError,
            "Both right and right are missing in 104 rows",
        ),
        ('Surv(left - 1, right, type = "interval2") ~ x', {}, zf.DataError, "must not be negative"),
        ('Surv(left, log(right - 9), type = "interval2") ~ x', {}, zf.DataError, "log"),
        (
            'Surv(left, empty, type = "interval2") ~ x',
            {},
            zf.DataError,
            "no events: empty is missing",
        ),
        (
            'Surv(0 * left, 0 * right, type = "interval2") ~ x',
            {},
            zf.DataError,
            "event at time zero",
        ),
        ('Surv(time, time < 0, type = "left") ~ x', {}, zf.DataError, "every row as left-censored"),
        ('Surv(left, right, status, type = "interval") ~ x', {}, zf.FormulaError, "interval2"),
        ('Surv(left, right, status, type = "interval2") ~ x', {}, zf.FormulaError, "Entry times"),
        ('Surv(left, type = "interval2") ~ x', {}, zf.FormulaError, r"written Surv\(left, right"),
        (GROUPED, {"baseline": "gompertz"}, zf.OptionError, "'weibull', 'spline'"),
        (
            f"{INTERVALS} ~ x + frailty.t(id)",
            {},
            zf.OptionError,
            "gamma or gaussian frailty, not t",
        ),
        (f"{INTERVALS} ~ x + frailty(id, df = 3)", {}, zf.OptionError, "no df"),
        (f"{INTERVALS} ~ x + frailty(id, theta = 500)", {}, zf.OptionError, "at most 100"),
        (
            f"{INTERVALS} ~ x + (1 + x | id)",
            {},
            zf.OptionError,
            r"Keep one term, as in \(1 \| id\)",
        ),
        (f"{INTERVALS} ~ x + (1 | id/z)", {}, zf.OptionError, "no nested"),
        (f"{INTERVALS} ~ pspline(x)", {}, zf.OptionError, r"ns\(x, df = 3\)"),
        (f"{INTERVALS} ~ x + tt(x, log(t))", {}, zf.OptionError, "exact time"),
        (
            f"{INTERVALS} ~ x + frailty(id) + cluster(z)",
            {},
            zf.OptionError,
            "splits clusters of id",
        ),
        (f"{INTERVALS} ~ x + cluster(id)", {"cov_type": "adjusted"}, zf.OptionError, "rule out"),
    ],
)
def test_refusals_name_the_cause(formula, options, error, message):
    data = VISITS.assign(empty=None)
    with pytest.raises(error, match=message):
        zf.coxph(
            formula,
            data.dropna(subset="right") if "Surv(right, left" in formula else data,
            **options,
        )


def test_too_many_times_for_a_free_baseline():
    data = visited(1, 1000, 1).assign(time=lambda d: d.event, status=1, s=lambda d: d.index)
    with pytest.raises(zf.LimitError, match=r'1,000 distinct event times .* baseline="spline"'):
        grouped("x", data)
    assert grouped("x", data, baseline="spline").converged
    with pytest.raises(zf.LimitError, match="2,000 strata"):
        grouped("x + strata(s)", pd.concat([data, data.assign(s=-1 - data.s)]), baseline="weibull")
