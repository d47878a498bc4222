"""The error of the pooled log-determinant, against the exact one: python -m validation.pooling

Each design has a little over 2,000 effects, where the exact route is still affordable.
"""

import sys
import warnings
from unittest import mock

import numpy as np
import pandas as pd

import zfrail as zf
from zfrail.model.multilevel import curvature
from zfrail.simulation import simulate_multilevel

PLAIN, NESTED = "Surv(time, status) ~ x1 + x2", "(1 | a/b)"
TOLERANCE = 0.01  # on the variances, which docs/multilevel-accuracy.md promises
COLUMNS = ["Design", "Effects", "Variances", "Log-likelihood", "Coefficients", "Effects' errors"]


def simulated(rows, levels, theta):
    return simulate_multilevel(rows, levels, theta, rng=1)


def wards():
    return simulated(8_000, {"a": 100, "a/b": 20}, {"a": 0.5, "a/b": 0.25})


def staggered():
    """Follow-up on a calendar scale, so that each row is at risk for a small part of it."""
    data = wards()
    start = np.random.default_rng(2).uniform(0, 20, len(data))
    return data.assign(start=start, time=start + data.time + 1e-4)


def stratified(strata):
    data = wards()
    return data.assign(s=np.random.default_rng(2).permutation(len(data)) % strata)


def tied(times):
    data = wards()
    return data.assign(time=pd.qcut(data.time, times, labels=False) + 1)


def families():
    """Siblings share half of their effect: a family's part and their own, of equal variance."""
    data = simulated(2_100, {"a": 420, "a/id": 5}, {"a": 0.4, "a/id": 0.4})
    pairs = data[["a", "id"]].merge(data[["a", "id"]], on="a")
    kinship = pairs[["id_x", "id_y"]].assign(value=np.where(pairs.id_x == pairs.id_y, 1, 0.5))
    return f"{PLAIN} + (1 | id)", data, {"kinship": {"id": kinship}}


def designs():
    slopes = [[0.5, 0.1], [0.1, 0.25]]
    crossed = simulated(10_000, {"a": 2_000, "b": 100}, {"a": 0.5, "b": 0.25})
    return {
        "Pairs": (f"{PLAIN} + (1 | a)", simulated(4_200, {"a": 2_100}, {"a": 0.5}), {}),
        "Nested": (f"{PLAIN} + {NESTED}", wards(), {}),
        "Crossed": (f"{PLAIN} + (1 | a) + (1 | b)", crossed, {}),
        "Slopes": (f"{PLAIN} + (1 + x1 | a)", simulated(8_400, {"a": 1_050}, {"a": slopes}), {}),
        "Sparse kinship": families(),
        "Nested, 4 strata": (f"{PLAIN} + strata(s) + {NESTED}", stratified(4), {}),
        "Nested, 800 strata": (f"{PLAIN} + strata(s) + {NESTED}", stratified(800), {}),
        "Nested, staggered entry": (
            f"Surv(start, time, status) ~ x1 + x2 + {NESTED}", staggered(), {},
        ),
        "Nested, 10 distinct times": (f"{PLAIN} + {NESTED}", tied(10), {}),
    }  # fmt: skip


def measured(formula, data, options, route):
    """Everything is read inside the patch, since the effects' errors are computed on demand."""
    limit = {"exact": sys.maxsize, "pooled": 0}[route]
    with mock.patch.object(curvature, "MAX_EXACT_EFFECTS", limit):
        fit = zf.coxph(formula, data, **options)
        if not fit.converged or ("approximate" in str(fit)) != (route == "pooled"):
            raise RuntimeError(f"{formula} did not converge by the {route} route.")
        errors = [
            fit.cluster_effects(group=group, term=term).se
            for group, effects in fit.random_effects.items()
            for term in effects
        ]
    variances = fit.variance_components.query("kind == 'variance'").estimate.to_numpy()
    return fit, variances, np.concatenate(errors)


def main():
    warnings.simplefilter("ignore", zf.ReliabilityWarning)
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|")
    worst = 0.0
    for name, design in designs().items():
        exact, variances, errors = measured(*design, "exact")
        pooled, pooled_variances, pooled_errors = measured(*design, "pooled")
        missed = np.abs(pooled_variances / variances - 1).max()
        cells = [
            f"{len(errors):,}",
            f"{missed:.3%}",
            f"{pooled.marginal_loglik - exact.marginal_loglik:.3f}",
            f"{np.abs((pooled.coef - exact.coef) / exact.se).max():.4f} SE",
            f"{np.abs(pooled_errors / errors - 1).max():.2%}",
        ]
        print("|", " | ".join([name, *cells]), "|", flush=True)
        worst = max(worst, missed)
    if worst > TOLERANCE:
        sys.exit(f"A variance is out by {worst:.1%}.")


if __name__ == "__main__":
    main()
