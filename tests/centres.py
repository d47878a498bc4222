"""Multicentre studies, with and without the commonest mistakes, for measuring error rates.

Unless a design says otherwise: 30 clusters of 20 rows, a gamma frailty of variance 0.5, x1 and x2
standard normal, x3 binary, coefficients 0.5, -0.5 and 0.5, and about 38% censored.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import zfrail as zf

FIXED = "x1 + x2 + x3"


@dataclass(frozen=True)
class Centres:
    """`change(data, rng)` alters the covariates and `eta`; `record(data, rng)` the finished data.

    `fault` is the check and term that should be blamed.
    """

    clusters: int = 30
    size: int = 20
    terms: str = f"{FIXED} + frailty(cluster)"
    variance: float = 0.5
    gaussian: bool = False
    censoring_rate: float = 0.55
    change: object = None
    record: object = None
    groups: tuple = ()
    fault: tuple = ()
    options: dict = field(default_factory=dict)

    @property
    def formula(self):
        return f"Surv(time, status) ~ {self.terms}"

    def draw(self, rng):
        n, cluster = self.clusters * self.size, np.repeat(np.arange(self.clusters), self.size)
        data = pd.DataFrame(
            {"cluster": cluster, "x1": rng.normal(size=n), "x2": rng.normal(size=n)}
        )
        data["x3"], data["late"] = rng.integers(0, 2, n), 0.0
        if self.gaussian or not self.variance:
            data["eta"] = effects(data.cluster, self.variance, rng)
        else:
            shape = 1 / self.variance
            data["eta"] = np.log(rng.gamma(shape, self.variance, self.clusters))[cluster]
        if self.change:
            self.change(data, rng)
        # `late` is added to the log hazard from time 0.25, after about half the events.
        time = rng.exponential(size=n) / np.exp(data.eta + (data.x1 - data.x2 + data.x3) / 2)
        time = np.where(time < 0.25, time, 0.25 + (time - 0.25) / np.exp(data.late))
        censor = rng.exponential(1 / self.censoring_rate, n)
        data = data.assign(time=np.minimum(time, censor), status=time <= censor)
        data = data.drop(columns=["eta", "late"])
        return self.record(data, rng) if self.record else data

    def fit(self, rng):
        data = self.draw(rng)
        return data, zf.coxph(self.formula, data, **self.options)


def effects(codes, variance, rng):
    return rng.normal(0, variance**0.5, codes.max() + 1)[codes]


def interacting(size):
    def change(data, rng):
        data["eta"] += size * data.x1 * data.x3

    return change


def levels(hospital=0.0, ward=0.0, surgeon=0.0, by_hospital=False):
    """Hospitals of ten clusters, four wards in a cluster, and surgeons who work in all of them."""

    def change(data, rng):
        data["hospital"], data["surgeon"] = data.cluster // 10, rng.integers(0, 20, len(data))
        data["ward"] = data.cluster * 4 + data.index % 4
        for name, variance in (("hospital", hospital), ("ward", ward), ("surgeon", surgeon)):
            data["eta"] += effects(data[name], variance, rng)
        if by_hospital:
            data["x3"] = data.hospital % 2

    return change


def varying_effect(data, rng):
    data["eta"] += effects(data.cluster, 0.36, rng) * (data.x3 - 0.5)


def confounded(variance):
    """At variance 1, the unmended model's interval covers x1's effect a quarter of the time."""

    def change(data, rng):
        mean = effects(data.cluster, variance, rng)
        data["x1"] += mean
        data["eta"] += 0.6 * mean

    return change


def correlated(data, rng):
    data["x2"] = 0.7 * data.x1 + 0.51**0.5 * data.x2


def fading(data, rng):
    data["eta"] += 0.4 * data.x3
    data["late"] = -0.75 * data.x3


def miscoded(data, rng):
    data.loc[rng.choice(len(data), 3, replace=False), "x1"] = 15
    return data


def exponentiated(data, rng):
    return data.assign(x1=np.exp(data.x1))


def noise_columns(data, rng):
    return data.assign(**{f"x{k}": rng.normal(size=len(data)) for k in range(4, 16)})


def rare_levels(data, rng):
    rare = np.repeat(list("cdefg"), [2, 3, 5, 7, 10])
    common = rng.choice(["a", "b"], len(data) - len(rare))
    return data.assign(f=rng.permutation(np.append(rare, common)))


def few_values(data, rng):
    data["x1"], data["x2"] = data.x1.round().clip(-2, 2), (data.x2 > 0) * 1.0


def counted_visits(data, rng):
    """Times are rounded up to one of five visits, and identical rows become one with a count."""
    visit = np.ceil(data.time / 0.25)
    data = data.assign(time=visit.clip(upper=5), status=data.status & (visit <= 5))
    return data.value_counts().rename("count").sort_index().reset_index()


def skewed(data, rng):
    data["x1"] = np.exp(0.8 * data.x1)


def sampled(data, rng):
    return data.assign(w=rng.uniform(0.3, 3, len(data)))


ALL_LEVELS = ("hospital", "ward", "surgeon")
TRUE_CENTRES = {
    "30 × 20": Centres(),
    "30 × 20, a skewed covariate": Centres(change=skewed),
    "5 × 100": Centres(5, 100),
    "10 × 50": Centres(10, 50),
    "100 × 8, three idle groups": Centres(100, 8, change=levels(), groups=ALL_LEVELS),
    "300 × 2, 85% censored": Centres(300, 2, censoring_rate=8),
    "no frailty, an idle group": Centres(terms=FIXED, variance=0, groups=("cluster",)),
    "15 covariates, 75 events": Centres(
        12, 10, " + ".join(f"x{k}" for k in range(1, 16)) + " + frailty(cluster)",
        record=noise_columns,
    ),
    "levels of 2 to 10 rows": Centres(terms=f"{FIXED} + f + frailty(cluster)", record=rare_levels),
    "the same, 85% censored": Centres(
        terms=f"{FIXED} + f + frailty(cluster)", censoring_rate=8, record=rare_levels
    ),
    **{
        f"{10 * size:,} people as counts, five visits": Centres(
            10, size, change=few_values, record=counted_visits, options={"weights": "count"}
        )
        for size in (300, 1000, 3000)
    },
    "nested, 10 × 10 × 8": Centres(
        100, 8, f"{FIXED} + (1 | hospital/cluster)", 0.25, True, change=levels(0.25)
    ),
    "crossed, 30 by 20": Centres(
        terms=f"{FIXED} + (1 | cluster) + (1 | surgeon)", gaussian=True, change=levels(surgeon=0.2)
    ),
    "random slope, 20 × 40": Centres(
        20, 40, f"{FIXED} + (1 + x3 | cluster)", gaussian=True, change=varying_effect
    ),
    "pspline(x1)": Centres(terms="pspline(x1) + x2 + x3 + frailty(cluster)"),
    "tt(x3, t > 0.25)": Centres(
        terms=f"{FIXED} + tt(x3, t > 0.25) + frailty(cluster)", change=fading
    ),
    "cluster(), effects that vary": Centres(
        60, 10, f"{FIXED} + cluster(cluster)", 0.05, change=varying_effect
    ),
    "sampling weights": Centres(
        terms=FIXED, variance=0, record=sampled, groups=("cluster",), options={"weights": "w"}
    ),
}  # fmt: skip
_OMITTED = "omitted clustering"
FAULTY_CENTRES = {
    "0.4 x₁x₃ left out": Centres(change=interacting(0.4), fault=("interaction", "x1:x3")),
    "0.8 x₁x₃ left out": Centres(change=interacting(0.8), fault=("interaction", "x1:x3")),
    **{
        f"no frailty fitted, variance {variance}": Centres(
            terms=FIXED, variance=variance, groups=("cluster",), fault=(_OMITTED, "cluster")
        )
        for variance in (0.15, 1)
    },
    "x₃'s effect varies, SD 0.6, 20 × 40": Centres(
        20, 40, change=varying_effect, fault=("random slope", "x3")
    ),
    "10 hospitals (0.25) above 100 × 8": Centres(
        100, 8, variance=0.25, change=levels(0.25, by_hospital=True), groups=("hospital",),
        fault=(_OMITTED, "hospital"),
    ),
    "4 wards (0.2) in each of 20 × 40": Centres(
        20, 40, change=levels(ward=0.2), groups=("ward",), fault=(_OMITTED, "ward")
    ),
    "20 surgeons (0.15) across": Centres(
        change=levels(surgeon=0.15), groups=("surgeon",), fault=(_OMITTED, "surgeon")
    ),
    "x₁'s mean raises the frailty, 100 × 6": Centres(
        100, 6, change=confounded(1), fault=("cluster confounding", "x1")
    ),
    "the same, with means of half the variance": Centres(
        100, 6, change=confounded(0.5), fault=("cluster confounding", "x1")
    ),
    "x₁ miscoded as 15 in three rows": Centres(record=miscoded, fault=("influential rows", "x1")),
    "x₁ for log x₁, x₂ correlated 0.7": Centres(
        change=correlated, record=exponentiated, fault=("functional form", "x1")
    ),
    "x₃'s effect falls from 0.9 to 0.15": Centres(
        change=fading, fault=("proportional hazards", "x3")
    ),
}  # fmt: skip
