"""R's values, from reference/freeze.py, and EnvStats' for CZ-CSF."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special

import zfrail as zf
from zfrail.diagnostics.normality import censored_shapiro_francia

from .samples import (
    REFERENCE,
    censored_sf_samples,
    difference,
    extras,
    model_text,
    quantities,
    with_frailty,
)

pytestmark = pytest.mark.filterwarnings("ignore::zfrail.ReliabilityWarning")
R = json.loads((REFERENCE / "r_values.json").read_text())
DATA = pd.DataFrame(R["data"])


def assert_same(ours, theirs):
    assert list(ours["coef"].index) == theirs["names"]
    gaps = {
        name: difference(np.ravel(ours[name], "F"), theirs[name])
        for name in theirs.keys() - {"names"}
    }
    assert max(gaps.values()) < 1e-6, gaps


@pytest.mark.parametrize("case", R["frailty"])
def test_frailty_fit(case):
    def fitted(theta):
        model = with_frailty(
            model_text(**case["layout"]), case["distribution"], case["sparse"], theta
        )
        return zf.coxph(model, DATA, ties=case["layout"]["ties"])

    assert_same(quantities(fitted(case["theta"])), case["values"])
    assert difference([fitted(None).theta], case["best_theta"]) < 1e-4


@pytest.mark.parametrize("case", R["plain"])
def test_plain_fit(case):
    fit = zf.coxph(model_text(**case["layout"]), DATA, ties=case["layout"]["ties"])
    assert_same(quantities(fit) | extras(fit, DATA, "strata" in case["layout"]), case["values"])
    assert difference(np.ravel(fit.ph_test(), "F"), case["ph_test"]) < 1e-6


@pytest.mark.parametrize("right", R["formulas"])
def test_formula(right):
    fit = zf.coxph(f"Surv(time, status) ~ {right}", pd.DataFrame(R["labelled"]))
    assert_same({"coef": fit.coef, "se": fit.se}, R["formulas"][right])


@pytest.mark.parametrize("case", R["tests"])
def test_tests(case):
    z = zf.z_residuals(special.log_ndtr(-np.array(case["z"])), np.ones(len(case["z"])))
    for name, expected in case["values"].items():
        test = z.test(name, by=case["x"] if name in ("aov", "bartlett") else None)
        assert difference([test.statistics[0], test.pvalues[0]], expected) < 1e-6, name


@pytest.mark.parametrize(("values", "status", "expected"), censored_sf_samples())
def test_censored_shapiro_francia(values, status, expected):
    assert difference(censored_shapiro_francia(values, status), expected) < 1e-6
