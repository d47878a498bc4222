"""The paper's leukemia analysis, or the same steps on simulated data."""

from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from .. import datasets, simulation
from .._text import format_p, text_table
from ..api.entry import coxph
from ..api.result import CoxFit
from ..api.verdict import diagnose
from ..errors import MissingExtraError, OptionError
from .progress import say

# p_min varies between seeds. With this one, all eight values are near their medians.
SEED, REPLICATES = 3, 1000
# The paper's rule of thumb is 0.25. A sentence of rejection asks for more.
CLEAR = 0.001


@dataclass(frozen=True)
class Example:
    introduction: str
    data: pd.DataFrame
    formula: str  # with {} for the term in question
    terms: dict[str, str]  # each model's name, and its term
    by: str
    by_name: str


def _example() -> Example:
    try:
        data = datasets.leukemia().query("age < 60")
    except MissingExtraError as error:
        return Example(
            f"Simulated data from the paper's design, where log(x2) is the true form.\n{error}",
            simulation.simulate(rng=SEED),
            "Surv(time, status) ~ x1 + {} + x3 + frailty(cluster)",
            {"log(x2) model": "log(x2)", "x2 model": "x2"},
            "log(x2)",
            "log(x2)",
        )
    return Example(
        f"Acute myeloid leukemia: {len(data)} patients under 60 in {data.district.nunique()} "
        "districts (Henderson, Shimakura and Gorst 2002).",
        data,
        "Surv(time, status) ~ age + sex + {} + tpi + frailty(district)",
        {"wbc model": "wbc", "log(wbc) model": "log(wbc + 0.001)"},
        "log(wbc + 0.001)",
        "log(wbc)",
    )


def _estimates(name: str, fit: CoxFit) -> str:
    table = fit.summary().table
    rows = [
        [str(term), f"{coef:.7f}", f"{se:.7f}", format_p(pvalue)]
        for term, coef, se, pvalue in table[["coef", "se", "pvalue"]].itertuples()
    ]
    frailty = ["frailty variance", f"{fit.theta:.7f}", "", format_p(fit.frailty_test().pvalue)]
    return text_table([[name, "estimate", "se", "p"], *rows, frailty])


def _p_mins(fit: CoxFit, by: str) -> list[float]:
    z = fit.z_residuals(replicates=REPLICATES, rng=SEED)
    return [
        test.p_min for test in (z.test("sw"), z.test("sf"), z.test("aov"), z.test("aov", by=by))
    ]


def run(options: Namespace) -> None:
    example = _example()
    fits = {
        name: coxph(example.formula.format(t), example.data) for name, t in example.terms.items()
    }
    print(f"{example.introduction}\n\nTable 1. Estimates\n")
    print("\n\n".join(_estimates(name, fit) for name, fit in fits.items()))

    bounds = {name: _p_mins(fit, example.by) for name, fit in fits.items()}
    rows = [
        [name, f"{fit.aic:.3f}", *map(format_p, [fit.censored_sf_test().pvalue, *bounds[name]])]
        for name, fit in fits.items()
    ]
    header = ["", "AIC", "CZ-CSF", "Z-SW", "Z-SF", "Z-AOV-LP", f"Z-AOV-{example.by_name}"]
    print(f"\nTable 2. AIC, the CZ-CSF p-value, and p_min over {REPLICATES:,} replicates\n")
    print(text_table([header, *rows]))

    worse, better = sorted(fits, key=lambda name: bounds[name][-1])
    print(
        f"\nThe {worse} is {'rejected' if bounds[worse][-1] < CLEAR else 'not clearly rejected'} "
        f"(its residuals change with {example.by_name}, p_min {format_p(bounds[worse][-1])}), and "
        f"the {better} fits {'better' if fits[better].aic < fits[worse].aic else 'no better'}."
    )
    if options.out is not None:
        _write(options.out, fits, worse, example.by)


def _write(folder: Path, fits: dict[str, CoxFit], reported: str, by: str) -> None:
    from .. import plots
    from ..plots.canvas import detached_axes, save

    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OptionError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    diagnose(fits[reported], rng=SEED).to_html(folder / "report.html")
    save(plots.compare_models(fits, by, rng=SEED, ax=detached_axes(6, 2)), folder / "residuals.png")
    save(plots.compare_pvalues(fits, by, rng=SEED, ax=detached_axes(4, 2)), folder / "pvalues.png")
    say(f"wrote report.html, residuals.png and pvalues.png in {folder}")
