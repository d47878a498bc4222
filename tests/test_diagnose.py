import json

import numpy as np
import pytest
from scipy import stats

import zfrail as zf
from zfrail.diagnostics.normality import jarque_bera
from zfrail.diagnostics.pvalues import holm

from .designs import FAULTS, TRUE_MODELS, Design
from .samples import clustered, model_text, with_frailty


def problems(found):
    return set(map(tuple, found.table.query("verdict == 'problem'")[["check", "term"]].to_numpy()))


def test_holm():
    assert holm(np.array([0.04, 0.01, 0.5, 0.011])) == pytest.approx([0.08, 0.04, 0.5, 0.04])


def test_jarque_bera():
    z = np.random.default_rng(0).normal(size=(1, 500))
    assert np.ravel(jarque_bera(z, None)) == pytest.approx(tuple(stats.jarque_bera(z[0])))


@pytest.mark.parametrize(
    "name",
    ["20 × 40", "400 × 2, no censoring", "20 × 40, times rounded up to 0.25", "200 × 5, gaussian",
     "200 people, recurrent events"],
)  # fmt: skip
def test_false_alarms(name):
    """A small version of validation/calibration.py."""
    rng = np.random.default_rng(1)
    fits = [TRUE_MODELS[name].fit(rng)[1] for _ in range(60)]
    verdicts = [set(zf.diagnose(fit, rng=rng).table.verdict) for fit in fits]
    assert not any("withheld" in found for found in verdicts)
    assert sum("problem" in found for found in verdicts) <= stats.binom.ppf(0.99, 60, 0.05)
    assert stats.kstest([fit.form_test("x2").pvalue for fit in fits], "uniform").pvalue > 0.01


def test_power_with_few_events():
    rng = np.random.default_rng(1)
    fits = [FAULTS["the same, 80% censored"].fit(rng)[1] for _ in range(60)]
    assert np.mean([fit.form_test("x2").pvalue < 0.05 for fit in fits]) >= 0.9


def test_the_logarithm_is_found_past_5000_rows():
    found = zf.diagnose(
        zf.coxph(zf.simulation.WRONG_MODEL, zf.simulation.simulate(100, 60, rng=1)), rng=1
    )
    assert found.sentences[1].startswith("x2 is the wrong form. Better forms, best first: log(x2)")
    assert set(found.alternatives["x2"].form) == {"as fitted", "log", "square root", "spline"}


def test_a_reversing_effect():
    _, fit = Design(20, 150, reversing=True).fit(np.random.default_rng(1))
    assert ("proportional hazards", "x3") in problems(zf.diagnose(fit, rng=1))


def test_an_outlying_row_is_named():
    data = zf.simulation.simulate(rng=1).rename(index="patient {}".format)
    data.loc[data.x2.idxmax(), ["time", "status"]] = 1e-6, 1
    found = zf.diagnose(zf.coxph(zf.simulation.TRUE_MODEL, data), rng=1)
    assert found.outlying_rows.iloc[0].name == data.x2.idxmax()
    assert f"1 row: {data.x2.idxmax()} (early event)" in str(found)


def test_an_outlying_cluster_is_named():
    data = zf.simulation.simulate(100, 20, theta=0.05, censoring=0.2, rng=1)
    data.loc[data.cluster == 7, "time"] /= 2.5
    found = zf.diagnose(zf.coxph(zf.simulation.TRUE_MODEL, data), rng=1)
    assert "1 cluster: 7 (many events)" in " ".join(found.sentences)


def test_the_shape_recovers_a_sine():
    _, fit = Design(50, 200, omitted="sine").fit(np.random.default_rng(1))
    shape = fit.form_test("x1").shape
    truth = shape.index - 0.5 + 0.3 * np.sin(2 * np.pi * shape.index)
    assert np.mean((shape.lower < truth) & (truth < shape.upper)) > 0.8
    assert np.max(shape.upper - shape.lower) < 0.4
    assert np.diff(shape.model) == pytest.approx(fit.coef.x1 * np.diff(shape.index))


def test_imputation_undoes_the_bias_of_coarse_times_and_ignores_the_order_of_rows():
    design = Design(20, 200, rounding=0.5)
    data, fit = design.fit(np.random.default_rng(1))
    test = fit.form_test("x1")
    assert test.imputed
    assert abs(test._estimate.beta[1] + 2) < 0.1 < abs(fit.coef["log(x2)"] + 2) / 2
    shuffled = data.sample(frac=1, random_state=1).assign(cluster=lambda d: 7 * d.cluster % 20)
    assert zf.coxph(design.formula, shuffled).form_test("x1").pvalue == pytest.approx(
        test.pvalue, 1e-4
    )


def test_variables_without_a_form(fit, data):
    for by, message in [
        ("z", "so few distinct values"),
        ("factor(s)", "categorical"),
        (0 * data.x, "few distinct"),
    ]:
        with pytest.raises(zf.DataError, match=message):
            fit.form_test(by)


def test_a_variable_with_gaps_is_tested_on_a_refit(fit, data):
    with pytest.warns(zf.DataWarning, match="missing in 10 rows"):
        test = fit.form_test(data.o.mask(data.index < 10))
    assert test.pvalue == pytest.approx(
        zf.coxph(fit.formula, data[10:]).form_test("o").pvalue, 1e-5
    )


@pytest.mark.filterwarnings("ignore::zfrail.ReliabilityWarning")
@pytest.mark.parametrize("digits", [0, 3])
@pytest.mark.parametrize("distribution", ["gamma", "gaussian", "t"])
@pytest.mark.parametrize(
    ("covariates", "forms"),
    [("1", []), ("ns(x, df = 3) * z", ["ns(x, df = 3)"]), ("x + I(x^2) + factor(w)", ["x"]),
     ("I(x * o) + w", ["I(x * o)", "w", "linear predictor"])],
)  # fmt: skip
def test_every_kind_of_model(covariates, forms, distribution, digits):
    model = model_text(start=True, strata=True, offset=True, covariates=covariates)
    fit = zf.coxph(
        with_frailty(model, distribution), clustered(1, 15, 20, digits), weights="1 + s / 2"
    )
    table = zf.diagnose(fit, rng=1).table
    assert table.term[table.check == "functional form"].tolist() == forms
    assert table.pvalue.between(0, 1).all()


def test_too_few_events_give_no_verdict():
    found = zf.diagnose(zf.coxph_arrays([3, 1, 2], [1, 1, 1], [1, 1, 0]))
    assert found.sentences == (
        "No verdict.",
        "There are too few events to judge: 3, where 10 are needed.",
    )
    assert {check["pvalue"] for check in json.loads(found.to_json())["checks"]} == {None}


@pytest.mark.parametrize("rng", [None, np.random.default_rng(5)])
def test_the_recorded_seed_repeats_it(fit, rng):
    first = zf.diagnose(fit, rng=rng)
    assert zf.diagnose(fit, rng=first.seed).to_json() == first.to_json()
