import numpy as np
import pytest
from scipy import stats

import zfrail as zf


@pytest.fixture
def model(data):
    def fitted(right, table=data, **options):
        return zf.coxph(f"Surv(time, status) ~ {right}", table, **options)

    return fitted


@pytest.mark.parametrize("rest", ["", " + strata(s) + offset(o)", " + frailty(id)"])
def test_term_by_term_is_a_sequence_of_fits(model, rest):
    fits = [model(right + rest, weights="w") for right in ("1", "x", "x + factor(w)")]
    table, logliks = zf.anova(fits[-1]), [fit.marginal_loglik for fit in fits]
    assert list(table) == ["loglik", "chisq", "df", "pvalue"]
    assert list(table.index) == ["NULL", "x", "factor(w)"]
    assert list(table.loglik) == pytest.approx(logliks)
    assert list(table.pvalue[1:]) == pytest.approx(stats.chi2.sf(2 * np.diff(logliks), [1, 2]))
    assert zf.anova(*fits).to_numpy() == pytest.approx(table.to_numpy(), nan_ok=True)


@pytest.mark.parametrize("distribution", ["gamma", "gaussian", "t"])
def test_a_frailty_gets_the_boundary_mixture(model, distribution):
    plain, frail = model("x"), model(f'x + frailty(id, "{distribution}")')
    test = frail.frailty_test()
    for table in (zf.anova(plain, frail), zf.anova(frail, plain)):
        assert list(table.iloc[1, 1:]) == pytest.approx([test.statistic, 1, test.pvalue], rel=1e-5)


def test_a_variance_with_a_coefficient_or_from_a_fixed_value(model):
    row = zf.anova(model("x"), model("x + z + frailty(id)")).iloc[1]
    assert row.pvalue == pytest.approx(stats.chi2.sf(row.chisq, [1, 2]).mean())
    row = zf.anova(model("x + frailty(id, theta = 2)"), model("x + frailty(id)")).iloc[1]
    assert row.pvalue == pytest.approx(stats.chi2.sf(row.chisq, 1))
    assert zf.anova(model("x"), model("x + frailty(s)")).pvalue.iloc[1] == 1


def test_a_spline_counts_its_effective_df(model):
    table = zf.anova(model("x + frailty(id)"), model("pspline(x, df = 3) + frailty(id)"))
    assert table.df.iloc[1] == pytest.approx(2)


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("x + z + frailty(id)", {"ties": "breslow"}, "differ in ties"),
        ("x + z + frailty(id)", {"weights": "w"}, "differ in weights"),
        ("x + z + strata(s) + frailty(id)", {}, "different strata"),
        ('x + z + frailty(id, "gaussian")', {}, "different kinds"),
        ("x + z + o", {}, "lacks effects of id"),
        ("x + z + o + frailty(id, theta = 1)", {}, "is fixed in one fit"),
        ("x + z + frailty(id)", {"cov_type": "robust"}, "takes the rows for independent"),
    ],
)
def test_likelihoods_that_cannot_be_compared(model, right, options, message):
    with pytest.raises(zf.OptionError if "weights" not in options else zf.DataError, match=message):
        zf.anova(model("x + frailty(id)"), model(right, **options))


def test_other_rows_and_other_things_are_refused(model, data):
    with pytest.raises(zf.DataError, match="different rows, 180 and 179"):
        zf.anova(model("x"), model("x + z", data[1:]))
    with pytest.raises(zf.DataError, match="different rows"):
        zf.anova(model("x", data[:-1]), model("x + z", data[1:]))
    with pytest.raises(zf.OptionError, match="not list"):
        zf.anova([model("x")])
    with pytest.raises(zf.OptionError, match='cov_type="model"'):
        zf.anova(model("x + cluster(id)"))
    assert zf.anova(model("x + cluster(id)", cov_type="model")).equals(zf.anova(model("x")))


def test_nesting_is_judged_by_the_columns(model):
    for small, large in [("s", "factor(s)"), ("offset(o)", "o"), ("I(x + z)", "x + z")]:
        assert zf.anova(model(small), model(large)).df.iloc[1] == 1
    with pytest.warns(zf.ReliabilityWarning, match="not nested"):
        zf.anova(model("x"), model("z + o"))
    assert np.isnan(zf.anova(model("x"), model("x")).pvalue).all()
