"""Where the grid turns to a brute-force version, R contradicts itself. These show it."""

import numpy as np

from tests.samples import difference, repeated

from . import live
from .cases import table

MODEL, DATA = "Surv(time, status) ~ x + z", table("simulated", False)


def r_fit(model, data, ties, weighted):
    return live.call("r_quantities", model, data, ties, weighted, "gamma", True, 0.4)


def test_weights_differ_from_repeated_rows():
    weighted, long = (
        r_fit(MODEL, DATA, "breslow", True),
        r_fit(MODEL, repeated(DATA), "breslow", False),
    )
    assert difference(weighted["coef"], long["coef"]) < 1e-6
    assert difference(weighted["frailty_se"], long["frailty_se"]) > 1e-3
    assert difference(weighted["marginal_loglik"], long["marginal_loglik"]) > 1e-3


def test_a_start_of_zero_changes_a_weighted_efron_fit():
    entering = r_fit("Surv(0 * time, time, status) ~ x + z", DATA, "efron", True)
    assert (
        difference(entering["log_frailty"], r_fit(MODEL, DATA, "efron", True)["log_frailty"]) > 1e-2
    )


def test_stratified_martingale_residuals_do_not_sum_to_zero():
    residuals = live.robjects.r(
        "function(d) residuals(coxph(Surv(time, status) ~ x + strata(s) + frailty(id), d))"
    )(live.to_r(DATA))
    assert np.abs(np.bincount(DATA.s, np.array(residuals))).max() > 0.1


def test_cox_zph_takes_frailties_as_known_yet_counts_their_df():
    penalised, offset = live.robjects.r("""function(d) {
      fit <- coxph(Surv(time, status) ~ x + z + frailty(id, theta = 0.4), d)
      d$u <- fit$frail[d$id + 1]
      held <- coxph(Surv(time, status) ~ x + z + offset(u), d)
      list(cox.zph(fit)$table["GLOBAL", ], cox.zph(held)$table["GLOBAL", ])
    }""")(live.to_r(DATA))
    assert difference(penalised[0], offset[0]) < 1e-6
    assert offset[1] == 2
    assert penalised[1] > 10
