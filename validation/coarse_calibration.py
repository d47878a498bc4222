"""False alarms and power of diagnose on times seen at visits.

Run it as python -m validation.coarse_calibration [--datasets N].
"""

import argparse
import sys
import warnings
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed

import zfrail as zf
from tests.visits import INTERVALS, log_frailties, seen_at_visits

MAX_FALSE_ALARMS = 0.07


@dataclass(frozen=True)
class Setting:
    """x and w are normal and z is binary. `visits` is 0 for exact times."""

    clusters: int = 30
    size: int = 20
    visits: int = 5
    irregular: bool = False
    distribution: str = "gaussian"
    theta: float = 0.5
    baseline: str | None = None
    fault: str = ""

    def data(self, rng):
        group = np.repeat(np.arange(self.clusters), self.size)
        (x, w), z = rng.normal(size=(2, len(group))), rng.binomial(1, 0.5, len(group))
        u = log_frailties(rng, self.clusters, self.distribution, self.theta)
        eta = 0.5 * x + 0.3 * w + u[group]
        eta += {"form": 0.2 * (x**2 - 1), "interaction": 0.5 * x * z}.get(self.fault, 0)
        clock = rng.exponential(size=len(group)) / np.exp(eta)
        early, late = np.exp(np.outer([0.8, -0.2] if self.fault == "drift" else [-0.5] * 2, z))
        clock = np.where(clock < 0.3 * early, clock / early, 0.3 + (clock - 0.3 * early) / late)
        event = clock ** (1 / 1.5)
        if self.fault == "baseline":  # log-logistic: the hazard rises and then falls
            event = 0.6 * np.expm1(np.minimum(1.5 * clock, 50)) ** (1 / 3)
        data = seen_at_visits(event, rng, max(self.visits, 1), self.irregular)
        if not self.visits:
            data = data.assign(left=np.minimum(event, 1), right=np.where(event < 1, event, np.nan))
        return data.assign(x=x, w=w, z=z, id=group)

    def fit(self, rng):
        effects = f" + frailty.{self.distribution}(id)" * (self.theta > 0)
        if self.irregular or self.baseline:
            response, ties = INTERVALS, "efron"
        else:
            response, ties = "Surv(time, status)", "grouped"
        formula = f"{response} ~ x + w + z{effects}"
        return zf.coxph(formula, self.data(rng), ties=ties, baseline=self.baseline)


TRUE_MODELS = {
    "30 × 20, 5 visits": Setting(),
    "300 × 2, 5 visits": Setting(300, 2),
    "300 × 2, 3 visits, gamma of variance 2": Setting(300, 2, 3, False, "gamma", 2),
    "30 × 20, 10 visits, gamma": Setting(visits=10, distribution="gamma"),
    "10 × 10, 5 visits": Setting(10, 10),
    "600 rows without a frailty, 5 visits": Setting(600, 1, theta=0),
    "30 × 20, irregular": Setting(irregular=True),
    "300 × 2, irregular, gamma": Setting(300, 2, irregular=True, distribution="gamma"),
    "300 × 2, irregular, Weibull": Setting(300, 2, irregular=True, baseline="weibull"),
    "30 × 20, one irregular visit": Setting(visits=1, irregular=True),
    "30 × 20, exact times, spline": Setting(visits=0, baseline="spline"),
}
# The setting, and the check and term that should be faulted.
FAULTS = {
    f"{name}, {layout}": (Setting(fault=fault, **options, **extra), found)
    for name, fault, extra, found in [
        ("0.2 x² left out", "form", {}, ("functional form", "x")),
        ("z's effect falls from 0.8 to −0.2", "drift", {}, ("proportional hazards", "z")),
        ("Weibull for log-logistic", "baseline", {"baseline": "weibull"}, ("baseline", "")),
        ("0.5 x z left out", "interaction", {}, ("interaction", "x:z")),
    ]
    for layout, options in [
        ("30 × 20, 5 visits", {}),
        ("300 × 2, irregular", {"clusters": 300, "size": 2, "irregular": True}),
    ]
}


def one_data_set(setting, seed, found):
    rng = np.random.default_rng([seed, setting.clusters, setting.visits])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", zf.ZfrailWarning)
        fit = setting.fit(rng)
        table = zf.diagnose(fit, rng=rng).table
        z = fit.z_residuals(method="posterior", rng=rng)
        tests = [z.test("sf"), z.test("aov"), z.test("aov", by="x")]
    problems = table[table.verdict == "problem"]
    named = found in set(zip(problems.check, problems.term, strict=True))
    withheld = (table.verdict == "withheld").all()
    return [len(problems) > 0, named, withheld, *(test.pvalues[0] < 0.05 for test in tests)]


def rates(setting, options, found=None):
    tasks = (delayed(one_data_set)(setting, seed, found) for seed in range(options.datasets))
    return np.mean(Parallel(options.jobs)(tasks), axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=400, help="a quarter of it for power")
    parser.add_argument("--jobs", type=int, default=-1)
    options, missed = parser.parse_args(), False
    print("| True model | Any problem | No verdict | Z-SF | Z-AOV by lp | Z-AOV by x |")
    print("|---" * 6 + "|")
    for name, setting in TRUE_MODELS.items():
        alarms, _, *others = rates(setting, options)
        missed |= alarms > MAX_FALSE_ALARMS
        cells = " | ".join(f"{rate:.1%}" for rate in (alarms, *others))
        print(f"| {name} | {cells} |{' MISSED' * int(alarms > MAX_FALSE_ALARMS)}", flush=True)
    options.datasets = max(options.datasets // 4, 1)
    print("\n| Fault | Any problem | The right check and term |\n|---|---|---|")
    for name, (setting, found) in FAULTS.items():
        alarms, named, *_ = rates(setting, options, found)
        print(f"| {name} | {alarms:.0%} | {named:.0%} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
