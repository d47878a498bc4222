"""Measure false alarms and power: python -m validation.calibration [--datasets N]."""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import zfrail as zf
from tests.designs import FAULTS, TRUE_MODELS

LARGE_CLUSTERS = 5_000


def r_pspline(data):
    """The p-value of R's nonlinear row for x1."""
    from . import live

    return live.call("r_pspline", data.astype(float)).item()


def trial(design, number, dataset):
    """Whether each test rejects at 5%, on one data set."""
    rng = np.random.default_rng([number, dataset])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data, fit = design.fit(rng)
        table = zf.diagnose(fit, rng=rng).table
        verdicts = table.verdict
        found = {"diagnose": any(verdicts == "problem"), "withheld": any(verdicts == "withheld")}
        pvalues = {"form x₁": fit.form_test("x1").pvalue, "form x₂": fit.form_test("x2").pvalue}
        pvalues["PH x₃"] = table.pvalue[table.term == "x3"].item()
        if design.omitted:
            pvalues["R pspline x₁"] = r_pspline(data)
        for method in ("posterior", "predictive", "conditional"):
            caught.clear()
            z = fit.z_residuals(rng=rng, method=method)
            pvalues[f"{method} AOV-LP"] = z.test("aov").pvalues[0]
            if fit.n <= 5000:
                pvalues[f"{method} SF"] = z.test("sf").pvalues[0]
        found["warned"] = any(w.category is zf.ReliabilityWarning for w in caught)
        pvalues["conditional AOV-x"] = z.test(
            "aov", by="x1" if design.omitted else "log(x2)"
        ).pvalues[0]
    return found | {name: pvalue < 0.05 for name, pvalue in pvalues.items()}


def markdown(rates, columns):
    rows = [["Design", *columns], ["---"] * (len(columns) + 1)]
    for name, row in rates.reindex(columns=columns).iterrows():
        rows.append([name, *("" if np.isnan(rate) else f"{100 * rate:.1f}" for rate in row)])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--datasets", type=int, default=2000, help="a quarter for the largest design"
    )
    datasets, found = parser.parse_args().datasets, {}
    with Parallel(-1) as pool:
        for number, (name, design) in enumerate((TRUE_MODELS | FAULTS).items()):
            print(name, file=sys.stderr, flush=True)
            count = datasets // 4 if design.clusters >= LARGE_CLUSTERS else datasets
            found[name] = pd.DataFrame(
                pool(delayed(trial)(design, number, k) for k in range(count))
            ).mean()
    rates = pd.DataFrame(found).T
    ours = ["diagnose", "withheld", "form x₁", "form x₂", "PH x₃"]
    residuals = ["conditional SF", "conditional AOV-LP", "conditional AOV-x", "warned"]
    residuals += [f"{m} {test}" for m in ("posterior", "predictive") for test in ("SF", "AOV-LP")]
    for title, designs, columns in [
        ("False alarms", TRUE_MODELS, ours),
        ("False alarms of the tests on Z-residuals", TRUE_MODELS, residuals),
        ("Power", FAULTS, [*ours, "R pspline x₁", "conditional AOV-x"]),
    ]:
        print(f"\n{title}, %\n\n{markdown(rates.loc[list(designs)], columns)}")


if __name__ == "__main__":
    main()
