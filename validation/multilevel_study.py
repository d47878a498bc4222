"""Bias and coverage of multilevel fits: python -m validation.multilevel_study [--datasets N]."""

import argparse
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import zfrail as zf
from zfrail.simulation.multilevel import COEFFICIENTS


@dataclass(frozen=True)
class Design:
    terms: str
    rows: int
    levels: dict
    theta: dict
    censoring: float = 0.3

    def truth(self):
        """In the order of a fit's coefficients, and then of its variance components."""
        found = {f"β of {name}": value for name, value in COEFFICIENTS.items()}
        for group, theta in self.theta.items():
            if np.ndim(theta) == 0:
                found[label(group, "(Intercept)", "variance")] = theta
                continue
            (intercept, both), (_, slope) = theta
            found[label(group, "(Intercept)", "variance")] = intercept
            found[label(group, "x1", "variance")] = slope
            found[label(group, "", "correlation")] = both / (intercept * slope) ** 0.5
        return pd.Series(found)


def label(group, term, kind):
    return f"{kind} of {'the slope in ' * (term == 'x1')}{group}"


NESTED, SLOPES = {"a": 0.5, "a/b": 0.25}, {"g": [[0.5, 0.1], [0.1, 0.2]]}
DESIGNS = {
    "Nested, 40 × 4 × 15": Design("(1 | a/b)", 2400, {"a": 40, "a/b": 4}, NESTED),
    "Nested, 10 × 4 × 15": Design("(1 | a/b)", 600, {"a": 10, "a/b": 4}, NESTED),
    "Crossed, 40 × 30, 1,200 rows": Design(
        "(1 | a) + (1 | b)", 1200, {"a": 40, "b": 30}, {"a": 0.5, "b": 0.25}
    ),
    "Slopes, 50 × 30": Design("(1 + x1 | g)", 1500, {"g": 50}, SLOPES),
    "Nested pairs, 30 × 6 × 2, 60% censored": Design(
        "(1 | a/b)", 360, {"a": 30, "a/b": 6}, {"a": 0.5, "a/b": 1.0}, 0.6
    ),
    "Pairs, 300 × 2, 60% censored": Design("(1 | g)", 600, {"g": 300}, {"g": 1.0}, 0.6),
}


def trial(design, seed):
    """Each quantity's estimate and 95% interval, on one data set."""
    data = zf.simulation.simulate_multilevel(
        design.rows, design.levels, design.theta, censoring=design.censoring, rng=seed
    )
    with warnings.catch_warnings(action="ignore", category=zf.ZfrailWarning):
        fit = zf.coxph(f"Surv(time, status) ~ x1 + x2 + {design.terms}", data)
        variances = fit.variance_intervals()
    variances.index = list(map(label, variances.group, variances.term, variances.kind))
    betas = np.log(fit.summary().table[["lower", "upper"]]).assign(estimate=fit.coef)
    found = pd.concat([betas.rename(index="β of {}".format), variances[betas.columns]])
    return found.assign(converged=fit.converged)


def summarise(trials, truth):
    """No data set is left out. An interval that is missing counts as a miss."""
    for name, true in truth.items():
        found = trials.loc[[name]]
        covered = (found.lower <= true) & (true <= found.upper)
        yield [
            name,
            f"{true:.2f}",
            f"{found.estimate.mean():.3f} ± {found.estimate.sem():.3f}",
            f"{100 * (found.estimate.mean() / true - 1):+.1f}",
            *(f"{100 * rows.mean():.1f}" for rows in (covered, found.upper < true)),
        ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    print("| Design | Quantity | True | Mean | Bias, % | Covers, % | Too low, % |")
    print("|---|---|---|---|---|---|---|")
    unconverged = 0
    with Parallel(options.jobs) as pool:
        for number, (name, design) in enumerate(DESIGNS.items()):
            trials = pool(delayed(trial)(design, [number, k]) for k in range(options.datasets))
            unconverged += sum(not found.converged.all() for found in trials)
            for at, row in enumerate(summarise(pd.concat(trials), design.truth())):
                print(f"| {' | '.join(['' if at else name, *row])} |", flush=True)
    print(f"\n{unconverged} of {options.datasets * len(DESIGNS):,} fits did not converge.")


if __name__ == "__main__":
    main()
