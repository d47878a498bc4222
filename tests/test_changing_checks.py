"""The diagnostics beside tt()."""

import numpy as np
import pandas as pd
import pytest

import zfrail as zf
from zfrail.diagnostics.ties import with_imputed_times

from .splitting import split

REPAIRED = "Surv(time, status) ~ x + z + tt(x, log(t))"


def changing(rows=600, seed=0):
    """The hazard is exp(0.5 x + 0.5 z) t^(0.6 x)."""
    rng = np.random.default_rng(seed)
    x, z, limit = rng.uniform(-1, 1, rows), rng.normal(size=rows), rng.uniform(0, 6, rows)
    power = 1 + 0.6 * x
    time = (rng.exponential(size=rows) * power / np.exp(0.5 * x + 0.5 * z)) ** (1 / power)
    return pd.DataFrame({"time": np.minimum(time, limit), "status": time <= limit, "x": x, "z": z})


def test_the_true_model_passes_the_checks_that_the_constant_one_fails():
    data = changing()
    constant = zf.diagnose(zf.coxph("Surv(time, status) ~ x + z", data), rng=1)
    assert "problem" in set(constant.table.verdict)
    assert "problem" not in set(zf.diagnose(zf.coxph(REPAIRED, data), rng=1).table.verdict)


def test_the_score_tests_are_those_of_split_rows():
    data = changing(120).assign(z=lambda d: d.z.round().clip(-2, 2), start=0.0)
    long = split(data, a=lambda d, t: d.x * np.log(t))
    fit, plain = zf.coxph(REPAIRED, data), zf.coxph("Surv(start, time, status) ~ x + z + a", long)
    np.testing.assert_allclose(*(one.ph_test().loc[["x", "z"]] for one in (fit, plain)), 1e-7)
    # Three values leave the same shapes to test, whatever their ranks.
    three = np.sign(data.z)
    ours, theirs = fit.form_test(three), plain.form_test(three[long.row].to_numpy())
    assert ours.statistic == pytest.approx(theirs.statistic, 1e-7)


def test_a_shape_holds_a_changing_effect_at_its_mean():
    data = changing(300)
    fit = zf.coxph(REPAIRED, data)
    slope = fit.coef.x + fit.coef.iloc[2] * np.log(data.time[data.status]).mean()
    shape = fit.form_test("x").shape
    np.testing.assert_allclose(shape.model, slope * (shape.index - data.x.mean()), atol=1e-12)
    for found in (shape, fit.form_test("lp").shape):
        assert np.mean((found.lower < found.model) & (found.model < found.upper)) > 0.8


@pytest.mark.parametrize("method", ["conditional", "posterior", "predictive", "held out"])
def test_z_residuals_follow_the_changing_effect(method):
    data = changing(1500)
    spreads = []
    for formula in (REPAIRED, "Surv(time, status) ~ x + z"):
        fit = zf.coxph(formula, data)
        held_out = method == "held out"
        z = (
            fit.cv_z_residuals(folds=4, rng=1)
            if held_out
            else fit.z_residuals(rng=1, method=method)
        )
        spreads.append([np.std(z.values[side]) for side in (data.x < -0.5, data.x > 0.5)])
    np.testing.assert_allclose(spreads[0], 1, atol=0.1)
    assert np.all(np.abs(np.subtract(spreads[1], 1)) > 0.15)


def test_imputed_times_keep_the_function_of_the_recorded_ones():
    data = changing().assign(time=lambda d: np.ceil(4 * d.time) / 4)
    fitted = zf.coxph(REPAIRED, data)._estimate
    imputed, _ = with_imputed_times(fitted, np.random.default_rng(0))
    used = imputed.design.drifts[0].at(imputed.design.time[data.status])
    np.testing.assert_allclose(used, np.log(data.time[data.status]))
    assert np.all(np.abs(imputed.beta - fitted.beta) < np.sqrt(fitted.cov.diagonal()))
