"""Multilevel fits against coxme, which gets the same formula and the same table."""

import itertools
import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import zfrail as zf
from zfrail.r.comparison import DEFAULT, OURS, TIGHT

from . import live

live.source(Path(__file__).with_name("coxme.R"))

SIMULATED = {
    "nested": (300, {"a": 10, "a/b": 3}, {"a": 0.5, "a/b": 0.4}),
    "crossed": (300, {"a": 12, "b": 10}, {"a": 0.5, "b": 0.3}),
    "slopes": (300, {"g": 12}, {"g": [[0.5, 0.1], [0.1, 0.4]]}),
    "families": (180, {"family": 12}, {"family": 0.8}),
}
SIBLINGS = pd.DataFrame(np.kron(np.eye(12), (1 + np.eye(3)) / 2))


@cache
def table(name):
    if name not in SIMULATED:
        data = live.dataset(name, "coxme" if name == "eortc" else "survival")
        rows = {"eortc": "center <= 12", "colon": "id <= 60", "diabetic": "id < 500"}
        data = data.query(rows[name]) if name in rows else data
        return data.dropna(subset="ph.ecog") if name == "lung" else data
    rng, n = np.random.default_rng(1), SIMULATED[name][0]
    data = zf.simulation.simulate_multilevel(*SIMULATED[name], rng=rng)
    if name == "families":
        data["id"] = 3 * data.family + data.groupby("family").cumcount() % 3
    time = np.ceil(data.time.rank() / 4)
    return data.assign(
        time=time, start=np.floor(time * rng.random(n) * (rng.random(n) < 0.5)),
        s=rng.integers(0, 3, n), w=rng.integers(1, 4, n), o=rng.normal(0, 0.3, n),
    )  # fmt: skip


RIGHT, COUNTING = "Surv(time, status) ~ ", "Surv(start, time, status) ~ "
CASES = [
    ("eortc", "Surv(y, uncens) ~ trt + (1 | center/trt)", {}),
    ("lung", RIGHT + "age + (1 | ph.ecog)", {}),
    ("rats", RIGHT + "rx + (1 | litter)", {"ties": "breslow"}),
    ("cgd", "Surv(tstart, tstop, status) ~ treat + age + (1 | id)", {}),
    ("colon", RIGHT + "rx + node4 + strata(etype) + (1 | id)", {}),
    ("diabetic", RIGHT + "trt + risk + (1 | id)", {}),
    ("nested", RIGHT + "x1 + x2 + offset(o) + (1 | a/b)", {"weights": "w"}),
    ("crossed", COUNTING + "x1 + strata(s) + (1 | a) + (1 | b)", {}),
    ("slopes", COUNTING + "x1 + x2 + (1 + x1 | g)", {"weights": "w", "ties": "breslow"}),
    ("families", RIGHT + "x1 + strata(s) + (1 | id)", {"kinship": {"id": SIBLINGS}}),
]
each_case = pytest.mark.parametrize(("name", "model", "options"), CASES, ids=[c[0] for c in CASES])


def in_coxme(name, model, options, held=None):
    r, kinship = live.robjects, options.get("kinship")
    return live.call(
        "coxme_exactly", model, table(name), options.get("ties", "efron"), "weights" in options,
        r.NULL if kinship is None else kinship["id"].rename(columns=str),
        r.NULL if held is None else r.r["list"](*map(r.FloatVector, held)),
    )  # fmt: skip


def as_held(fit, model):
    """coxme lists a nest from the inside out, and a correlation between its two variances."""
    found = dict(list(fit.variance_components.groupby("group").estimate))
    for group in re.findall(r"\| (.*?)\)", model):
        own = found[group].to_numpy()
        if "/" in group:
            own = np.append(own, found[group.split("/")[0]])
        yield own[[0, 2, 1]] if len(own) == 3 else own


def label(level):
    parts = level if isinstance(level, tuple) else (level,)
    return "/".join(part if isinstance(part, str) else f"{part:g}" for part in parts)


@each_case
def test_at_the_same_variances(name, model, options, agree):
    fit = zf.coxph(model, table(name), **options)
    theirs = in_coxme(name, model, options, as_held(fit, model))
    agree("coxme: coefficients", fit.coef, theirs["coef"])
    agree("coxme: standard errors", fit.se, theirs["se"])
    agree("coxme: integrated log-likelihood", fit.marginal_loglik - theirs["loglik"], 0)
    assert theirs["effects"].keys() == fit.random_effects.keys()
    for group, effects in theirs["effects"].items():
        ours = fit.random_effects[group]
        ours = ours.set_axis(map(label, ours.index)).loc[effects["levels"]]
        agree("coxme: effects", ours, effects["values"])


@each_case
def test_the_variances_are_at_the_top_of_coxmes_likelihood(name, model, options, agree):
    """coxme's search takes minutes to converge, so one Newton step finds that top instead."""
    fit = zf.coxph(model, table(name), **options)
    held = list(as_held(fit, model))
    start, cuts = np.concatenate(held), np.cumsum([len(own) for own in held])[:-1]

    @cache
    def height(*shares):
        moved = np.split(start * np.add(1, shares), cuts)
        return in_coxme(name, model, options, moved)["loglik"].item()

    step = 2e-3
    moves, top = step * np.eye(len(start)), height(*0 * start)
    slope = np.array([height(*move) - height(*-move) for move in moves]) / (2 * step)
    bend = np.diag([height(*move) + height(*-move) - 2 * top for move in moves])
    for (i, a), (j, b) in itertools.combinations(enumerate(moves), 2):
        bend[i, j] = bend[j, i] = height(*a + b) - height(*a) - height(*b) + top
    assert np.all(np.linalg.eigvalsh(bend) < 0)
    agree("coxme: variances", np.linalg.solve(bend / step**2, slope), 0 * start, 1e-3)
    searched = in_coxme(name, model, options)["loglik"].item()
    agree("coxme: likelihood above zfrail's", max(searched - fit.marginal_loglik, 0), 0)


@pytest.mark.parametrize(
    ("name", "model", "options"),
    [
        *CASES,
        ("slopes", RIGHT + "x1 + (1 + x1 || g)", {}),
        ("crossed", RIGHT + "(1 | a) + (1 | b)", {"theta": {"b": 0.3}}),
    ],
)
def test_compare_drives_the_real_package(name, model, options, agree):
    found = zf.r.compare(zf.coxph(model, table(name), **options)).table
    agree("zf.r.compare, coxme", found[OURS], found[TIGHT])
    assert found[DEFAULT].notna().all()
