"""Are the posterior Z-residuals normal?"""

from collections.abc import Iterator

import numpy as np

from .. import normality
from ..finding import Advice, Check, Finding
from ..randomised import fit_residuals
from ..subject import Subject

# Large samples need few sets, and would spend most of the time here.
_RESIDUALS, _FEWEST_SETS, _MOST_SETS = 200_000, 5, 51
_NOT_NORMAL = "The Z-residuals are not normal, so the model as a whole misses something."


def run(subject: Subject) -> Iterator[Finding]:
    design = subject.checked.design
    replicates = int(np.clip(_RESIDUALS // design.n, _FEWEST_SETS, _MOST_SETS)) | 1
    residuals = fit_residuals(subject.checked, "posterior", replicates, subject.rng)
    z = residuals.values.T
    if design.n <= normality.MAX_ROYSTON and design.weights is None:
        name, pvalues = "Shapiro-Wilk", normality.shapiro_wilk(z)[1]
    else:
        name, pvalues = "Skewness-kurtosis", normality.jarque_bera(z, design.weights)[1]
    note = f"{name} test, the median over {replicates} sets of posterior Z-residuals."
    yield Finding(
        "", float(np.median(pvalues)), note, residuals, advise=lambda: Advice(_NOT_NORMAL)
    )


CHECK = Check(
    "overall fit", 0.01, run,
    "Under a true model the points lie along the diagonal, mostly inside the band.",
)  # fmt: skip
