import dataclasses
import pickle
import subprocess
import sys

import numpy as np
import pytest

import zfrail as zf


def test_importing_is_light():
    code = "import sys, zfrail; print([*{'matplotlib', 'rpy2', 'scipy.stats'} & {*sys.modules}])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize(
    "make",
    [
        lambda fit: fit,
        lambda fit: fit.summary(),
        lambda fit: fit.z_residuals(rng=1),
        lambda fit: fit.z_residuals(rng=1).test("aov", by="<b>x</b>"),
        lambda fit: fit.form_test("<b>x</b>"),
        lambda fit: fit.frailty_test(),
        lambda fit: zf.diagnose(fit, rng=1),
    ],
)
def test_results_are_frozen_pickle_and_print(data, make):
    formula = "Surv(time, status) ~ `<b>x</b>` + ns(o, df = 2) + factor(s) + frailty(id)"
    result = make(zf.coxph(formula, data.rename(columns={"x": "<b>x</b>"})))
    assert repr(pickle.loads(pickle.dumps(result))) == str(result)
    assert "<b>" not in result._repr_html_()
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.anything = 1


def test_a_fit_shares_nothing_with_its_data_or_its_output(fit, data):
    def state():
        return np.r_[fit.coef, fit.log_frailty, fit.residuals(), fit.form_test("o").pvalue]

    before = state()
    data.iloc[:, :] = 0
    for output in (fit.coef, fit.log_frailty):
        output.iloc[0] = 99
    assert np.array_equal(state(), before)
    assert not fit.z_residuals().values.flags.writeable


def test_comparing_without_rpy2_names_the_extra(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "rpy2", None)
    with pytest.raises(zf.MissingExtraError, match=r"\[r\]"):
        zf.r.compare(fit)
