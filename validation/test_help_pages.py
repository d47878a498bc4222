"""The models on survival's help pages for coxph, frailty, pspline, ridge and cluster, pasted in."""

import numpy as np
import pandas as pd
import pytest

import zfrail as zf

from . import live

pytestmark = pytest.mark.filterwarnings("ignore:Dropped:zfrail.DataWarning")

TEST1 = {
    "time": [4, 3, 1, 1, 2, 2, 3], "status": [1, 1, 1, 0, 1, 1, 0],
    "x": [0, 2, 1, 1, 1, 0, 0], "sex": [0, 0, 0, 0, 1, 1, 1],
}  # fmt: skip
TEST2 = {
    "start": [1, 2, 5, 2, 1, 7, 3, 4, 8, 8], "stop": [2, 3, 6, 7, 8, 9, 9, 9, 14, 17],
    "event": [1, 1, 1, 1, 1, 1, 1, 0, 0, 0], "x": [1, 0, 0, 1, 0, 1, 1, 1, 0, 0],
}  # fmt: skip
BLADDER = "Surv(stop, event) ~ (rx + size + number) * strata(enum)"
LITTERS = "Surv(time, status) ~ rx + frailty.gaussian(litter, df=13, sparse={})"
# A formula and its data. Those with a df are searched for, and R's search stops early.
PASTED = [
    ("Surv(time, status) ~ x + strata(sex)", "test1"),
    ("Surv(start, stop, event) ~ x", "test2"),
    (f"{BLADDER} + cluster(id)", "bladder"),
    ("Surv(time, status) ~ age + frailty(inst, df=4)", "lung"),
    (LITTERS.format("FALSE"), "female rats"),
    (LITTERS.format("TRUE"), "female rats"),
    ("Surv(time, status)~pspline(age, df=2)", "lung"),
    ("Surv(time, status) ~ ph.ecog + age", "lung"),
    ("Surv(time, status) ~ ph.ecog + pspline(age,3)", "lung"),
    ("Surv(time, status) ~ ph.ecog + pspline(age,8)", "lung"),
    ("Surv(futime, fustat) ~ rx + ridge(age, ecog.ps, theta=1)", "ovarian"),
    ("Surv(time, status) ~1", "lung"),
    ("Surv(time, status) ~ age + ridge(ph.ecog, theta=5)", "lung"),
    ("Surv(time, status) ~ sex + ridge(age, ph.ecog, theta=1)", "lung"),
    ("Surv(time, status) ~ sex + age + ph.ecog", "lung"),
    ("Surv(time, status) ~ rx + cluster(litter)", "female rats"),
    ("Surv(time, status) ~ rx + frailty(litter)", "female rats"),
]
# With `tight`, each penalised term that searches gets a small eps, and time to reach it.
IN_R = live.robjects.r("""function(text, data, tight) {
  formula <- as.formula(text)
  control <- coxph.control()
  if (tight) {
    for (name in c("frailty", "frailty.gaussian", "pspline")) local({
      term <- get(name)
      assign(name, function(...) term(..., eps = 1e-10), environment(formula))
    })
    control <- coxph.control(eps = 1e-14, toler.chol = 1e-15, iter.max = 300, outer.max = 100)
  }
  fit <- suppressWarnings(coxph(formula, as.data.frame(data), control = control))
  se <- if (length(coef(fit))) sqrt(diag(as.matrix(fit$var))) else numeric()
  list(coef = as.numeric(coef(fit)), se = se, loglik = tail(fit$loglik, 1))
}""")


def data_called(name):
    if name == "female rats":
        return live.dataset("rats").query("sex == 'f'")
    written = {"test1": TEST1, "test2": TEST2}
    return pd.DataFrame(written[name]) if name in written else live.dataset(name)


def in_r(formula, data, tight, width):
    coef, se, loglik = map(np.array, IN_R(formula, live.to_r(data), tight))
    return coef[:width], se[:width], loglik.item()


@pytest.mark.parametrize(("formula", "name"), PASTED)
def test_it_gives_rs_numbers(formula, name, agree):
    data = data_called(name)
    fit = zf.coxph(formula, data)
    coef, se, loglik = in_r(formula, data, True, len(fit.coef))
    agree("help pages", [*fit.coef, *fit.se, fit.loglik], [*coef, *se, loglik])
    # R's defaults stop within 0.1 of a df, which moves a coefficient by a sliver of its error.
    printed, se, _ = in_r(formula, data, False, len(fit.coef))
    agree("help pages, default R in standard errors", (fit.coef - printed) / se, 0 * se, 0.1)


@pytest.mark.parametrize(
    ("formula", "name", "arguments", "error", "spelling"),
    [
        (BLADDER, "bladder", {"cluster": "id"}, zf.OptionError, r"cluster\(id\)"),
        ("Surv(time, status) ~ rx", "rats", {"cluster": "litter"}, zf.OptionError, r"cluster\("),
        (LITTERS.format("TRUE"), "rats", {"subset": "sex=='f'"}, zf.OptionError, r"query|data\["),
        ("Surv(time, status) ~ ph.ecog + tt(age)", "lung", {}, zf.FormulaError, r"tt\(age, .*t"),
        ("Surv(time, status) ~ ph.ecog + tt(age)", "lung", {"tt": abs}, zf.OptionError, r"tt\(.*t"),
    ],
)
def test_rs_arguments_get_zfrails_spelling(formula, name, arguments, error, spelling):
    with pytest.raises(error, match=spelling):
        zf.coxph(formula, data_called(name), **arguments)
