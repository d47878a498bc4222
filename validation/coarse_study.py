"""Bias and coverage of fits to times seen at visits: python -m validation.coarse_study."""

import argparse
import itertools
import sys
import warnings

import numpy as np
from joblib import Parallel, delayed

import zfrail as zf
from tests.visits import BETA, INTERVALS, visited

LAYOUTS = [(300, 2), (30, 20)]
SCHEDULES = {"3": (3, False), "5": (5, False), "10": (10, False), "5, irregular": (5, True)}
THETA = 0.5
MAX_BIAS, COVERAGE = 0.03, (0.93, 0.97)


def one_data_set(seed, distribution, layout, schedule):
    visits, irregular = SCHEDULES[schedule]
    key = [seed, *layout, visits, irregular, distribution == "gamma"]
    data = visited(key, *layout, visits, distribution, THETA, irregular)
    terms = f"x + z + frailty.{distribution}(id)"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", zf.ZfrailWarning)
        if irregular:
            fit = zf.coxph(f"{INTERVALS} ~ {terms}", data)
        else:
            fit = zf.coxph(f"Surv(time, status) ~ {terms}", data, ties="grouped")
        # The profile's interval holds theta exactly when the test of that value accepts it.
        fall = 2 * (fit.marginal_loglik - fit.theta_profile([THETA]).item())
    covered = np.abs(fit.coef - BETA) < 1.959964 * fit.se
    return [*fit.coef, fit.theta, *covered, fall < 3.841459, fit.converged]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=-1)
    options, missed = parser.parse_args(), False
    print(
        "| Frailty | Clusters | Visits | Bias of β₁, β₂ | Coverage of β₁, β₂ "
        "| Mean θ | Coverage of θ | Not converged |"
    )
    print("|---" * 8 + "|")
    for cell in itertools.product(["gaussian", "gamma"], LAYOUTS, SCHEDULES):
        tasks = (delayed(one_data_set)(seed, *cell) for seed in range(options.datasets))
        means = np.mean(Parallel(options.jobs)(tasks), axis=0)
        bias, coverage = means[:2] / BETA - 1, means[3:5]
        met = np.all(
            (np.abs(bias) < MAX_BIAS) & (coverage >= COVERAGE[0]) & (coverage <= COVERAGE[1])
        )
        missed |= not met
        print(
            f"| {cell[0]} | {cell[1][0]} × {cell[1][1]} | {cell[2]} "
            f"| {bias[0]:+.1%}, {bias[1]:+.1%} "
            f"| {coverage[0]:.1%}, {coverage[1]:.1%} | {means[2]:.2f} | {means[5]:.1%} "
            f"| {round((1 - means[6]) * options.datasets)} |{' MISSED' * (not met)}",
            flush=True,
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
