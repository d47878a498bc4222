"""Distribution x ties x strata x weights x start-stop x sparse, on six data sets."""

from functools import cache

import numpy as np
import pytest

import zfrail as zf
from tests import bruteforce
from tests.samples import extras, model_text, quantities, repeated, with_frailty

from . import live
from .cases import DATASETS, DISTRIBUTIONS, grid, label, table

BOTH = (False, True)
LAYOUTS = {"ties": ("efron", "breslow"), "strata": BOTH, "weights": BOTH, "start": BOTH}
CASES = grid(data=DATASETS, distribution=DISTRIBUTIONS, **LAYOUTS, sparse=BOTH)
THETA = 0.4
# With weights R gets these wrong: the first always, the others under the sparse convention.
CRITERION, VARIANCES = {"marginal_loglik"}, {"se", "se2", "frailty_se", "term_df", "aic", "wald"}


def fitted(case, theta=None):
    data, formula = table(case["data"], case["start"]), model_text(**case)
    if "distribution" in case:
        formula = with_frailty(formula, case["distribution"], case.get("sparse"), theta)
    return data, zf.coxph(
        formula, data, ties=case["ties"], weights="w" if case["weights"] else None
    )


def brute_force(case, fit, data):
    options = {key: case[key] for key in LAYOUTS}
    return bruteforce.model_of(fit, data, **options)


@pytest.mark.parametrize("case", CASES, ids=label)
def test_at_fixed_theta(case, agree):
    data, fit = fitted(case, THETA)
    ours, model = quantities(fit), model_text(**case)
    frailty = case["distribution"], case["sparse"], THETA
    # With weights R's sparse iteration can diverge. The estimates do not depend on the convention.
    in_r = case["distribution"], case["sparse"] and not case["weights"], THETA
    wrong = case["weights"] and case["start"] and case["ties"] == "efron"  # see test_faults_in_r
    theirs = (
        {}
        if wrong
        else live.call("r_quantities", model, data, case["ties"], case["weights"], *in_r)
    )
    if wrong or "stalled" in theirs:
        for name, values in brute_force(case, fit, data).quantities(*frailty).items():
            agree(f"{name} (brute force)", ours[name], values)
        return
    assert list(fit.coef.index) == theirs.pop("names")
    faulty = (CRITERION | (VARIANCES if case["sparse"] else set())) if case["weights"] else set()
    for name in theirs.keys() - faulty:
        agree(name, ours[name], theirs[name])
    if faulty and case["ties"] == "breslow":
        theirs = live.call("r_quantities", model, repeated(data), "breslow", False, *frailty)
        for name in faulty & theirs.keys():
            agree(f"{name} (R on repeated rows)", ours[name], theirs[name])
    elif faulty:
        slow = brute_force(case, fit, data).quantities(*frailty)
        for name in faulty & slow.keys():
            agree(f"{name} (brute force)", ours[name], slow[name])


@cache
def r_gamma(name, start, weights, model, ties):
    """R's best theta and its default fit's likelihood, neither of which depends on `sparse`."""
    data = repeated(table(name, start)) if weights else table(name, start)
    best = live.call("r_theta", model, data, ties, "gamma", True)
    return best, live.call("r_default_marginal", model, data, ties)


@pytest.mark.parametrize("case", CASES, ids=label)
@pytest.mark.filterwarnings("ignore::zfrail.ConvergenceWarning")
def test_theta_solves_the_criterion(case, agree):
    data, fit = fitted(case)
    distribution = case["distribution"]
    fallback = distribution != "gamma" and "sparse approximation fails" in str(fit)
    # R cannot stand in for weights by repeating rows under Efron's method.
    in_r = not fallback and not (case["weights"] and case["ties"] == "efron")
    model = model_text(**case), repeated(data) if case["weights"] else data, case["ties"]
    if in_r and distribution == "t" and fit.converged and fit.theta > 0:
        in_r = live.call("r_settles", *model, "t", fit.theta).item()
    if in_r and distribution == "gamma":
        layout = case["data"], case["start"], case["weights"], model_text(**case), case["ties"]
        (best, default_marginal), name = r_gamma(*layout), distribution
    elif in_r:
        best, name = live.call("r_theta", *model, distribution, case["sparse"]), distribution
    else:
        bounds, name = (
            (fit.theta / 1.5 + 1e-6, 1.4 * fit.theta + 1e-3),
            f"{distribution} (brute force)",
        )
        rule = "fallback" if fallback else case["sparse"]
        best = brute_force(case, fit, data).best_theta(distribution, rule, bounds)
    if fit.converged:
        agree(f"theta, {name}", fit.theta, best, 1e-4)
    else:
        assert best > 1.2 * fit.theta  # the criterion has no maximum
    if in_r and distribution == "gamma":
        shortfall = default_marginal - fit.marginal_loglik
        agree("marginal_loglik below default R's", np.maximum(shortfall, 0), 0)


@pytest.mark.parametrize("case", grid(data=DATASETS, **LAYOUTS), ids=label)
def test_plain_cox(case, agree):
    data, fit = fitted(case)
    model = model_text(**case), data, case["ties"], case["weights"], "gamma"
    ours = quantities(fit) | extras(fit, data, case["strata"])
    theirs = live.call("r_quantities", *model, False, 0) | live.call("r_extras", *model, 0)
    assert list(fit.coef.index) == theirs.pop("names")
    if case["weights"]:
        # R scales by the number of event rows, and zfrail by their total weight.
        gain = data.w @ data.status / data.status.sum()
        theirs["scaled_schoenfeld"] = (
            theirs["scaled_schoenfeld"] - theirs["coef"]
        ) * gain + theirs["coef"]
    for name, values in theirs.items():
        agree(name, ours[name], values)


UNWEIGHTED = LAYOUTS | {"weights": [False]}


@pytest.mark.parametrize(
    "case", grid(data=DATASETS, distribution=DISTRIBUTIONS, **UNWEIGHTED), ids=label
)
def test_residuals_by_column(case, agree):
    data, fit = fitted(case, THETA)
    ours = extras(fit, data, case["strata"])
    model = model_text(**case), data, case["ties"], False, case["distribution"]
    for name, values in live.call("r_extras", *model, THETA).items():
        agree(name, ours[name], values)


@pytest.mark.parametrize("transform", ["km", "rank", "identity", "log"])
@pytest.mark.parametrize("case", grid(data=DATASETS, **UNWEIGHTED), ids=label)
def test_proportional_hazards(case, transform, agree):
    data, fit = fitted(case)
    theirs = live.call("r_zph", model_text(**case), data, case["ties"], transform)
    agree("ph_test", fit.ph_test(transform=transform), theirs)
