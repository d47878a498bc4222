"""Data so small that the answers are algebra."""

import math

import numpy as np
import pytest
from pytest import approx  # noqa: PT013
from scipy import stats

import zfrail as zf

pytestmark = pytest.mark.filterwarnings("ignore::zfrail.ReliabilityWarning")


def test_three_deaths():
    # With r = e^b the likelihood is r / (2r + 1) * 1 / (r + 1), which peaks at r^2 = 1/2.
    fit, r = zf.coxph_arrays([3, 1, 2], [1, 1, 1], [1, 1, 0]), 0.5**0.5
    assert fit.coef.item() == approx(math.log(r))
    assert fit.loglik == approx(math.log(r / (2 * r + 1) / (r + 1)))
    assert fit.se.item() ** -2 == approx(2 * r / (2 * r + 1) ** 2 + r / (r + 1) ** 2)
    hazard = np.cumsum([1 / (2 * r + 1), 1 / (r + 1), 1 / r])
    assert fit.baseline_cumhaz().to_dict() == approx(dict(zip([1, 2, 3], hazard, strict=True)))
    exposure = hazard[[2, 0, 1]] * [r, r, 1]
    assert fit.residuals().to_numpy() == approx(1 - exposure)
    assert fit.z_residuals().values[:, 0] == approx(-stats.norm.ppf(np.exp(-exposure)))
    assert fit.concordance == approx(1.5 / 3)


@pytest.mark.parametrize(("ties", "r"), [("breslow", 2), ("efron", 6**0.5)])
def test_two_tied_deaths(ties, r):
    # Breslow: r / (r + 2)^2. Efron: r / ((r + 2) (r + 3) / 2).
    fit = zf.coxph_arrays([1, 1, 2], [1, 1, 0], [1, 0, 0], ties=ties)
    assert fit.coef.item() == approx(math.log(r))
    assert fit.baseline_cumhaz().iloc[0] == approx(2 / (r + 2))
    assert fit.baseline_cumhaz("efron").iloc[0] == approx(1 / (r + 2) + 2 / (r + 3))
    assert fit.residuals("cox-snell").to_numpy() == approx(np.array([r, 1, 1]) * 2 / (r + 2))


def test_a_row_is_not_at_risk_at_its_own_start():
    fit = zf.coxph_arrays([1, 2, 3], [1, 1, 0], None, start=[0, 0, 1])
    assert fit.residuals("cox-snell").to_numpy() == approx([0.5, 1, 0.5])


def test_gamma_frailty_of_two_clusters():
    # One death, in a. The frailties have mean 1, so a's score is 1 - z/2 = z - 1 at theta = 1.
    fit = zf.coxph_arrays([1, 2], [1, 0], None, ["a", "b"], theta=1)
    assert np.exp(fit.log_frailty).to_dict() == approx({"a": 4 / 3, "b": 2 / 3})
    assert fit.marginal_loglik == approx(math.log(2 / 3 * 8 / 9) + 1 - 2 * math.log(2))
    assert fit.kendall_tau == approx(1 / 3)


def test_p_min():
    assert zf.p_min([0.9, 0.04, 0.03, 0.5]) == approx(0.04 * 4 / 2)
    with pytest.raises(zf.DataError, match="between 0 and 1"):
        zf.p_min([0.2, np.nan])
