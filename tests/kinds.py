"""Every kind of fit, on one small table."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

import zfrail as zf

from .visits import INTERVALS, seen_at_visits

ROWS, WARDS = 240, 24
RIGHT, START, LEFT = (
    "Surv(time, status)",
    "Surv(start, time, status)",
    'Surv(seen, known, type = "left")',
)
GROUPED = "Surv(visit, ended)"
# A fit with several groups has several effects, and one with inexact times is coarse.
IMPLIED_BY = {"several": "groups", "coarse": "inexact"}


@cache
def table():
    """Wards b lie in hospitals a, and surgeons c cross them. `none` groups rows to no purpose."""
    rng = np.random.default_rng(3)
    x, z, b = rng.normal(size=ROWS), rng.integers(0, 2, ROWS), np.arange(ROWS) % WARDS
    a, c = b // 3, rng.integers(0, 8, ROWS)
    effects = [rng.normal(0, 0.6, WARDS)[codes] for codes in (a, b, c, b)]
    event = rng.exponential(size=ROWS) / np.exp(
        0.6 * x - 0.5 * z + sum(effects[:3]) + x * effects[3] / 2
    )
    time = np.minimum(event, rng.exponential(4, ROWS)).round(3) + 0.001
    visits = seen_at_visits(event, rng, 8, end=2).rename(
        columns={"time": "visit", "status": "ended"}
    )
    uneven = seen_at_visits(event, rng, 8, irregular=True, end=2)
    made = visits.assign(
        time=time, status=(event < time) * 1, left=uneven.left, right=uneven.right,
        start=(time * rng.random(ROWS) * (rng.random(ROWS) < 0.3)).round(4) / 2,
        seen=np.maximum(event, 0.2).round(4), known=(event > 0.2) * 1,
        x=x.round(3), z=z, v=rng.normal(size=ROWS).round(3), a=a, b=b, c=c,
        s=rng.integers(0, 2, ROWS), w=rng.integers(1, 4, ROWS), o=rng.normal(0, 0.2, ROWS).round(3),
        none=np.argsort(np.argsort(time)) % 6,
    )  # fmt: skip
    made["arm"] = np.where((made.status == 0) & (made.index % 4 == 0), "c", np.where(z, "b", "a"))
    return made.assign(cluster=b, twice=2 * made.x, share=made.w / 3).set_index(made.index + 1000)


KINSHIP = pd.DataFrame((np.eye(WARDS) + np.kron(np.eye(WARDS // 3), np.ones((3, 3)))) / 2)


class Kind(NamedTuple):
    """`traits` are what the table of refusals goes by."""

    terms: str
    traits: str = ""
    response: str = RIGHT
    options: dict = {}  # noqa: RUF012  (never changed)

    @property
    def formula(self):
        return f"{self.response} ~ {self.terms}"

    def has(self, trait):
        given = self.traits.split()
        if trait == "not-gamma":
            return not {"gamma", "unclustered"} & set(given)
        return trait in given or IMPLIED_BY.get(trait) in given

    def fit(self, data=None):
        data = table() if data is None else data
        if self.has("arrays"):
            return zf.coxph_arrays(data.time, data.status, data[["x", "z"]], data.b)
        return zf.coxph(self.formula, data, **self.options)


WEIGHTED, VISITS = {"weights": "w"}, {"ties": "grouped"}
ADJUSTED, WEIBULL = {"cov_type": "adjusted"}, {"baseline": "weibull"}
KINDS = {
    "plain": Kind("x + z", "unclustered"),
    "arrays": Kind("x + z + frailty(cluster)", "arrays gamma"),
    "gamma, every option": Kind(
        "x + z + strata(s) + offset(o) + frailty(b)", "gamma", START, WEIGHTED
    ),
    "gaussian": Kind("x + z + frailty.gaussian(b)", "reml"),
    "t": Kind("x + z + frailty.t(b)", "reml"),
    "a level without events, and a collinear column": Kind(
        "x + twice + arm + frailty(b)", "gamma degenerate"
    ),
    "one intercept": Kind("x + z + (1 | b)"),
    "nested, every option": Kind(
        "x + z + strata(s) + offset(o) + (1 | a/b)", "groups", START, WEIGHTED
    ),
    "crossed, robust": Kind("x + z + (1 | a) + (1 | c) + cluster(a)", "groups robust"),
    "slopes": Kind("x + z + (1 + x | b)", "several rendered"),
    "a slope alone": Kind("x + z + (0 + x | b)", "several"),
    "kinship": Kind("x + z + (1 | b)", "", RIGHT, {"kinship": {"b": KINSHIP}, "ties": "breslow"}),
    "variance zero": Kind("x + z + (1 | none)"),
    "a fixed variance, adjusted": Kind(
        "x + z + (1 | a/b)", "groups", RIGHT, ADJUSTED | {"theta": {"a": 0.3}}
    ),
    "past the exact determinant": Kind("x + z + (1 | a/b)", "groups pooled"),
    "pspline, frailty": Kind("pspline(x, df = 3) + z + frailty(b)", "gamma spline"),
    "pspline, crossed": Kind("pspline(x, df = 3) + z + (1 | a) + (1 | c)", "groups spline"),
    "ridge": Kind("ridge(x, v, theta = 5) + z + strata(s)", "unclustered"),
    "tt": Kind("x + z + tt(x, log(t))", "unclustered tt", START),
    "tt in steps, frailty": Kind("x + z + tt(x, log(t), steps = 3) + frailty(b)", "gamma tt"),
    "tt in steps, nested": Kind("x + z + tt(x, t, steps = 2) + (1 | a/b)", "groups tt"),
    "cluster": Kind("x + z + cluster(b)", "unclustered robust", START, {"weights": "share"}),
    "robust beside a frailty": Kind(
        "x + z + frailty(b)", "gamma robust", RIGHT, {"weights": "share"}
    ),
    "adjusted": Kind("x + z + frailty(b)", "gamma", RIGHT, ADJUSTED),
    "grouped": Kind(
        "x + z + strata(s) + frailty(b)", "gamma inexact rendered", GROUPED, VISITS | WEIGHTED
    ),
    "interval": Kind("x + z + (1 | b)", "inexact", INTERVALS),
    "left, robust": Kind("x + z + cluster(b)", "unclustered inexact robust", LEFT),
    "weibull, adjusted": Kind("x + z + frailty(b)", "gamma coarse", START, WEIBULL | ADJUSTED),
}
