"""Every kind of fit, crossed with every public use: each works, or refuses as the docs say."""

import traceback
from pathlib import Path
from typing import NamedTuple

import pytest
from matplotlib.figure import Figure

import zfrail as zf
from zfrail.model.multilevel import curvature

from .kinds import KINDS
from .uses import USES, Case

pytestmark = pytest.mark.filterwarnings("ignore::zfrail.ZfrailWarning")


class Refusal(NamedTuple):
    trait: str
    uses: list
    message: str
    documented: str


ON_THETA = ["frailty_test", "theta_interval", "theta_profile", "plots.theta_profile"]
EFFECTS = ["cluster_effects", "plots.cluster_effects"]
# The first that applies counts.
REFUSALS = [
    Refusal("unclustered", ON_THETA + EFFECTS, "ordinary Cox model", "There is no variance"),
    Refusal(
        "several", ["theta", "log_frailty", *ON_THETA], "one random intercept", "There is no one θ"
    ),
    Refusal("groups", EFFECTS, "group=", "Name one with `group=`"),
    Refusal("not-gamma", ["kendall_tau"], "gamma frailty only", "holds for gamma only"),
    Refusal(
        "robust",
        ["zf.anova", "zf.anova:between"],
        "for independent",
        "takes the rows for independent",
    ),
    Refusal(
        "tt",
        ["linear_predictor", "predict_linear_predictor"],
        "changes with time",
        "It changes with time",
    ),
    Refusal(
        "inexact",
        ["residuals:censored-z", "censored_sf_test"],
        "exact event times",
        "need exact event times",
    ),
    Refusal(
        "coarse",
        ["residuals:schoenfeld", "residuals:scaled-schoenfeld", "plots.schoenfeld"],
        "belong to the partial likelihood",
        "belong to the partial likelihood",
    ),
]


def fault_of(name, case):
    """What is wrong in one cell, if anything."""
    expected = next((r for r in REFUSALS if name in r.uses and case.kind.has(r.trait)), None)
    try:
        USES[name](case)
    except Exception as error:
        if expected and isinstance(error, zf.ZfrailError) and expected.message in str(error):
            return None
        return traceback.format_exc(limit=-2)
    return expected and f"It should have refused: {expected.message}"


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_every_use_works_or_refuses(kind, monkeypatch, tmp_path):
    if kind.has("pooled"):
        monkeypatch.setattr(curvature, "MAX_EXACT_EFFECTS", 0)
    if not kind.has("rendered"):
        # Figures are still made. To turn them into pictures takes longer than all the rest.
        monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
    case = Case(kind, tmp_path)
    assert ("approximate determinant" in str(case.fit)) == kind.has("pooled")
    faults = [f"{name}: {fault}" for name in USES if (fault := fault_of(name, case))]
    assert not faults, "\n".join(faults)


def test_no_public_name_is_left_out():
    def public(kind):
        return [name for name in dir(kind) if not name.startswith("_")]

    names = {
        *public(zf.CoxFit),
        *(f"Diagnosis.{name}" for name in public(zf.Diagnosis)),
        *(f"plots.{name}" for name in zf.plots.__all__),
        *(f"zf.{name}" for name in zf.__all__ if name.islower()),
    }
    without_a_fit = "coxph coxph_arrays datasets p_min threads z_residuals __version__"
    names -= {"plots.rejection_rates", *(f"zf.{name}" for name in without_a_fit.split())}
    assert {name.partition(":")[0] for name in USES} == names | {"pickle", "command line"}


@pytest.mark.parametrize("refusal", REFUSALS, ids=lambda refusal: refusal.trait)
def test_each_refusal_is_met_and_documented(refusal):
    assert set(refusal.uses) <= USES.keys()
    assert any(kind.has(refusal.trait) for kind in KINDS.values())
    assert refusal.documented in (Path(__file__).parents[1] / "docs/api.md").read_text("utf-8")
