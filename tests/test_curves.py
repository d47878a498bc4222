"""Survival curves with bands, and the plot of an effect."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import zfrail as zf
from zfrail.plots.canvas import detached_axes

from .commands import FILES, TRIAL, fit_file
from .commands import MODEL as TRIAL_MODEL
from .dense_errors import Dense, indicators
from .samples import clustered, model_text

MODEL, TIMES, Z = "Surv(time, status) ~ x + z", np.array([1.5, 2.5, 4.0]), special.ndtri(0.975)
ALL = {"start": True, "strata": True, "weights": True}


@pytest.fixture
def small():
    return clustered(3, 8, 6)


def fitted(data, term, options):
    weights = "w" if options else None
    return zf.coxph(model_text(**options) + term, data, ties="breslow", weights=weights)


def bands(curves):
    return curves[["survival", "lower", "upper"]].to_numpy().T


def log_log(log_hazard, variance, quantile=Z):
    margin = quantile * np.sqrt(variance.ravel())
    return np.exp(-np.exp(log_hazard.ravel() + np.outer([0, 1, -1], margin)))


@pytest.mark.parametrize("options", [{}, ALL])
def test_a_plain_band_is_symmetric_in_log_survival(small, options):
    log_hazard, variance = Dense(small, **options).log_hazard(
        small[:4], np.empty((4, 0)), TIMES, bool(options)
    )
    factors = np.maximum(1 + np.outer([0, Z, -Z], np.sqrt(variance.ravel())), 0)
    curves = fitted(small, "", options).survival_curves(small[:4], times=TIMES)
    assert bands(curves) == pytest.approx(np.exp(-np.exp(log_hazard.ravel()) * factors), abs=1e-7)


@pytest.mark.parametrize("options", [{}, ALL])
def test_conditional_and_marginal_bands_at_a_fixed_theta(small, options):
    fit, new = fitted(small, " + frailty(id, theta = 0.5)", options), small[:4]
    dense, own = (
        Dense(small, [(indicators(small.id), 0.5)], **options),
        indicators(new.id, small.id),
    )
    expected = log_log(*dense.log_hazard(new, own, TIMES, bool(options)))
    assert bands(fit.survival_curves(new, times=TIMES)) == pytest.approx(expected, abs=1e-7)

    log_hazard, variance = dense.log_hazard(new, 0 * own, TIMES, bool(options))
    scaled = 0.5 * np.exp(log_hazard)
    slope = scaled / (1 + scaled) / np.log1p(scaled)
    expected = log_log(np.log(np.log1p(scaled) / 0.5), variance * slope**2)
    marginal = fit.survival_curves(new.drop(columns="id"), times=TIMES, marginal=True)
    assert bands(marginal) == pytest.approx(expected, abs=1e-4)
    with pytest.warns(zf.DataWarning, match="never saw"):
        assert bands(fit.survival_curves(new.assign(id=99), times=TIMES)) == pytest.approx(
            bands(marginal)
        )


def test_bands_between_the_knots():
    data = clustered(1, 40, 12, digits=5)
    fit = zf.coxph(MODEL + " + frailty(id, theta = 1)", data)
    whole = fit.survival_curves(data[:1]).query("survival < 1")[::9]
    exact = pd.concat(
        [
            fit.survival_curves(data[:1], times=part)
            for part in np.array_split(whole.time.to_numpy(), 2)
        ]
    )
    widths = [np.log(np.log(found.lower) / np.log(found.upper)) for found in (whole, exact)]
    assert widths[0].to_numpy() == pytest.approx(widths[1], rel=5e-4)


def test_an_estimated_theta_widens_the_band(fit, data):
    held = zf.coxph(f"{MODEL} + frailty(id, theta = {fit.theta})", data)
    for marginal in (False, True):
        free, fixed = (
            f.survival_curves(data[:3], times=TIMES, marginal=marginal) for f in (fit, held)
        )
        assert free.survival.to_numpy() == pytest.approx(fixed.survival)
        assert np.all((free.lower < fixed.lower) & (fixed.upper < free.upper))


def test_rows_keep_their_labels_and_their_stratums_times(data):
    fit = zf.coxph(model_text(strata=True), data)
    new = pd.DataFrame({"x": [0, 1, np.nan], "z": 1, "s": [2, 0, 1]}, ["b", "a", "c"])
    with pytest.warns(zf.DataWarning, match="missing"):
        curves = fit.survival_curves(new)
    assert list(curves) == ["row", "time", "survival", "lower", "upper"]
    assert list(curves.row.unique()) == ["b", "a", "c"]
    assert list(curves.time[curves.row == "b"]) == sorted(set(data.time[data.s == 2]))
    assert np.isnan(bands(curves[curves.row == "c"])).all()
    ends = bands(fit.survival_curves(new[:1], times=[1e9, 0]))
    assert np.array_equal(ends.T, [bands(curves[curves.row == "b"])[:, -1], [1, 1, 1]])
    arrays = zf.coxph_arrays(data.time, data.status, data[["x", "z"]], strata=data.s)
    same = arrays.survival_curves(new[:2], strata=new.s[:2])
    assert bands(same) == pytest.approx(bands(curves.dropna()))
    with pytest.raises(zf.OptionError, match="times must not be negative"):
        fit.survival_curves(new[:1], times=[-1])


def test_robust_bands_say_what_they_leave_out(data):
    with pytest.warns(zf.ReliabilityWarning, match="not in the baseline"):
        zf.coxph(MODEL + " + cluster(id)", data).survival_curves(data[:1])
    weights = data.w * 10.5
    with pytest.warns(zf.ReliabilityWarning, match="weights' scale"):
        zf.coxph(MODEL, data, weights=weights).survival_curves(data[:1])
    events = weights[data.status == 1]
    rescaled = zf.coxph(MODEL, data, weights=weights * events.sum() / (events**2).sum())
    assert len(rescaled.survival_curves(data[:1]))


def drawn(fit, term):
    ax = zf.plots.effect(fit, term, ax=detached_axes(1, 1)[0, 0])
    return ax, *ax.lines[0].get_data()


def test_effect_follows_every_term_of_a_variable(data):
    data = data.assign(x=np.exp(data.x))
    fit = zf.coxph("Surv(time, status) ~ log(x) * z + x + cluster(id)", data)
    ax, x, ratio = drawn(fit, "x")
    middle = data.x.quantile(0.5, interpolation="lower")
    contrasts = np.column_stack([np.log(x / middle), 0 * x, x - middle, 0 * x])
    assert np.log(ratio) == pytest.approx(contrasts @ fit.coef)
    assert ax.get_title().endswith("at z = 0")
    band, last = ax.collections[0].get_paths()[0].vertices, contrasts[-1]
    top = np.log(band[band[:, 0] == x[-1], 1].max())
    assert top == pytest.approx(last @ fit.coef + Z * np.sqrt(last @ fit.cov @ last))


def test_effect_of_a_spline_a_factor_and_a_column(data):
    data = data.assign(g=pd.Categorical.from_codes(data.w - 1, ["low", "mid", "high"]))
    fit = zf.coxph("Surv(time, status) ~ pspline(x) + factor(s) + g + frailty(id)", data)
    _, x, ratio = drawn(fit, "pspline(x)")
    predicted = fit.predict_linear_predictor(data.iloc[[0] * len(x)].assign(x=x))
    assert np.ptp(np.log(ratio) - predicted) < 1e-9
    ratios = fit.summary().table.hazard_ratio
    assert drawn(fit, "s")[2] == pytest.approx([1, *ratios[-4:-2]])
    assert drawn(fit, "g")[2] == pytest.approx([1, *ratios[-2:]])
    arrays = zf.coxph_arrays(data.time, data.status, data[["x", "z"]])
    assert drawn(arrays, "z")[2] == pytest.approx([1, np.exp(arrays.coef.z)])
    with pytest.raises(zf.OptionError, match="no variable or term 'o'"):
        drawn(fit, "o")


def test_effect_within_a_stratum_and_against_a_chosen_reference(data):
    right = "x:strata(z) + strata(z) + relevel(factor(s), '1')"
    fit = zf.coxph(f"Surv(time, status) ~ {right}", data)
    ax, _, ratio = drawn(fit, "s")
    assert ax.get_title() == "Against s = 1"
    assert np.log(ratio) == pytest.approx([0, *fit.coef[:2]])
    _, x, ratio = drawn(fit, "x")
    assert np.diff(np.log(ratio)) / np.diff(x) == pytest.approx(fit.coef.iloc[2])


def test_no_rows_give_no_curves(fit, data):
    assert fit.survival_curves(data[:0]).shape == (0, 5)


@pytest.mark.parametrize("marginal", [False, True])
def test_curves_and_anova_from_the_command_line(tmp_path, marginal):
    new = TRIAL[["age", "arm", "site"][: 3 - marginal]][:1]
    new.to_csv(tmp_path / "new.csv", index=False)
    flags = ["--anova", "--curves", str(tmp_path / "new.csv"), "--times", "1", "5"]
    record = fit_file(FILES / "clean.csv", TRIAL_MODEL, *flags, *["--marginal"] * marginal).record
    fit = zf.coxph(TRIAL_MODEL, TRIAL)
    expected = fit.survival_curves(new, times=[1, 5], marginal=marginal)
    assert bands(pd.DataFrame(record["curves"])) == pytest.approx(bands(expected))
    assert record["anova"][2] == pytest.approx({"term": "arm", **zf.anova(fit).loc["arm"]})
    assert "give --curves" in fit_file(FILES / "clean.csv", TRIAL_MODEL, "--marginal").said
