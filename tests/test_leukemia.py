"""The figures of Wu, Li and Feng, with further digits from R."""

import pytest

import zfrail as zf

from .samples import LEUKEMIA

PUBLISHED = {
    "wbc": (
        [0.0209840, 0.2154748, 0.0046370, 0.0228688],
        3111.669,
        0.254863,
        [0.495, 0.693, 0.703],
    ),
    "log(wbc + 0.001)": (
        [0.0207670, 0.2155981, 0.0351483, 0.0235625],
        3132.105,
        0.304519,
        [0.579, 0.781, 0.978],
    ),
}


@pytest.mark.parametrize("term", PUBLISHED)
def test_tables(aml, term):
    coef, aic, censored_sf, bounds = PUBLISHED[term]
    fit = zf.coxph(LEUKEMIA.format(term), aml)
    assert (fit.n, fit.n_events, fit.theta) == (411, 291, 0.0)
    assert fit.coef.to_numpy() == pytest.approx(coef, abs=1e-6)
    assert fit.aic == pytest.approx(aic, abs=1e-3)
    assert fit.censored_sf_test().pvalue == pytest.approx(censored_sf, abs=1e-5)
    z = fit.z_residuals(replicates=1000, rng=3)
    assert [z.test(name).p_min for name in ("sw", "sf", "aov")] == pytest.approx(bounds, abs=0.02)
    low, high = (0.016, 0.084) if term == "wbc" else (2e-6, 2e-5)
    assert low < z.test("aov", by="log(wbc + 0.001)").p_min < high


def test_the_papers_frailty_row_is_wald_where_r_stops(aml):
    formula = LEUKEMIA.format("wbc").replace("district", "district, theta = 5e-7")
    assert zf.coxph(formula, aml).summary().frailty.pvalue == pytest.approx(0.906, abs=1e-3)


def test_diagnose_flags_the_logarithm_and_points_to_the_line(aml, log_wbc_fit):
    found = zf.diagnose(log_wbc_fit, rng=1)
    flagged = found.table.query("verdict != 'ok'")
    assert flagged[["check", "term"]].to_numpy().tolist() == [
        ["functional form", "log(wbc + 0.001)"]
    ]
    best = found.alternatives["log(wbc + 0.001)"].iloc[0]
    assert (best.term, best.delta_aic) == ("wbc", pytest.approx(3111.669 - 3132.105, abs=2e-3))
    assert set(zf.diagnose(zf.coxph(LEUKEMIA.format("wbc"), aml), rng=1).table.verdict) == {"ok"}
