"""Error rates of the single tests: python -m validation.residuals_study [--datasets N]."""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import zfrail as zf
from tests.designs import FAULTS, TRUE_MODELS

from .calibration import markdown

# The largest design, and those that only fill in the picture, get a quarter of the data sets.
QUARTERED = {
    "5,000 × 2", "20 × 10", "20 × 40, times rounded up to 1", "400 × 2, times rounded up to 0.25",
    "400 × 2, gaussian", "20 × 40, t", "x₂ for log x₂, 20 × 10",
    "x₂ for log x₂, 20 × 40, times rounded up to 0.25", "x₃'s effect reverses at time 2, 20 × 40",
}  # fmt: skip


def r_pspline(data):
    """The p-value of R's nonlinear row for x1, or NaN where R fails."""
    from . import live

    return live.call("r_pspline", data.astype(float)).item()


def residual_tests(fit, by, rng):
    """Their p-values, and whether the paper's residuals came with a warning."""
    pvalues = {}
    for method in ("posterior", "predictive", "conditional"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", zf.ReliabilityWarning)
            z = fit.z_residuals(rng=rng, method=method)
            pvalues[f"{method} AOV-LP"] = z.test("aov").pvalues[0]
            if fit.n <= 5000:
                pvalues[f"{method} SF"] = z.test("sf").pvalues[0]
            if method == "conditional":
                pvalues["conditional AOV-x"] = z.test("aov", by=by).pvalues[0]
    return pvalues, bool(caught)


def trial(design, number, dataset, with_residuals):
    """Whether each test rejects at 5%, on one data set."""
    rng = np.random.default_rng([number, dataset])
    with warnings.catch_warnings(action="ignore", category=zf.ZfrailWarning):
        data, fit = design.fit(rng)
    with warnings.catch_warnings(action="ignore", category=zf.ReliabilityWarning):
        found, pvalues = {}, {"PH x₃": fit.ph_test().pvalue["x3"]}
    pvalues |= {"form x₁": fit.form_test("x1").pvalue, "form x₂": fit.form_test("x2").pvalue}
    if design.omitted:
        pvalues["R pspline x₁"] = r_pspline(data)
        found["R failed"] = np.isnan(pvalues["R pspline x₁"])
    if with_residuals:
        more, found["warned"] = residual_tests(fit, "x1" if design.omitted else "log(x2)", rng)
        pvalues |= more
    return found | {name: pvalue < 0.05 for name, pvalue in pvalues.items() if not np.isnan(pvalue)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=2000)
    datasets, found = parser.parse_args().datasets, {}
    with Parallel(-1) as pool:
        for number, (name, design) in enumerate((TRUE_MODELS | FAULTS).items()):
            count = datasets // 4 if name in QUARTERED else datasets
            trials = pool(
                delayed(trial)(design, number, k, k < datasets // 4) for k in range(count)
            )
            found[name] = pd.DataFrame(trials, dtype=float).mean().to_dict() | {"sets": count}
            print(name, found[name], file=sys.stderr, flush=True)
    rates = pd.DataFrame(found).T
    ours = ["sets", "form x₁", "form x₂", "PH x₃"]
    residuals = ["conditional SF", "conditional AOV-LP", "conditional AOV-x", "warned"]
    residuals += [f"{m} {test}" for m in ("posterior", "predictive") for test in ("SF", "AOV-LP")]
    for title, designs, columns in [
        ("False alarms", TRUE_MODELS, ours),
        ("False alarms of the tests on Z-residuals", TRUE_MODELS, residuals),
        ("Power", FAULTS, [*ours, "conditional AOV-x", "R pspline x₁", "R failed"]),
    ]:
        print(f"\n{title}, %\n\n{markdown(rates.loc[list(designs)], columns)}")


if __name__ == "__main__":
    main()
