"""The factor that takes over from conjugate gradients."""

import numpy as np
import pytest

import zfrail as zf
from zfrail.model.repeated_solves import RepeatedSolves

from .samples import clustered


def solves_of(terms, data, **options):
    return RepeatedSolves(
        zf.coxph(f"Surv(time, status) ~ {terms}", data, **options)._estimate.engine()
    )


@pytest.mark.filterwarnings("ignore::zfrail.ZfrailWarning")
@pytest.mark.parametrize(
    "terms",
    [
        "x + z + frailty(id)",
        "x + I(2 * x) + z + frailty(id)",
        "x + strata(z) + frailty.gaussian(id)",
        "x + z + frailty.t(id, theta = 0.5)",
        "pspline(x) + z + frailty(id)",
        "x + z + tt(x, t) + frailty(id)",
    ],
)
@pytest.mark.parametrize("weights", [None, "w"])
def test_the_factor_gives_what_conjugate_gradients_give(terms, weights):
    data = clustered(1, 20, 30)
    data["w"] = 1 + data.index % 3
    solves = solves_of(terms, data, weights=weights)
    assert solves.factor is not None
    for right in np.random.default_rng(0).normal(size=(6, len(solves.engine.point))):
        expected = solves.engine.solve(right)
        np.testing.assert_allclose(solves(right), expected, atol=1e-7 * np.abs(expected).max())


@pytest.mark.filterwarnings("ignore::zfrail.ZfrailWarning")
@pytest.mark.parametrize("terms", ["x", "x + (1 | id)", "x + frailty(id, theta = 0)"])
def test_other_fits_keep_their_own_solver(terms):
    assert solves_of(terms, clustered(1, 20, 30)).factor is None
