"""The data and formulas that are timed: the paper's design at 50% censoring, and variations."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

import zfrail as zf

TRUTH = [1, -2, 0.5]
NOISE = [f"n{at}" for at in range(27)]


@dataclass(frozen=True)
class Workload:
    clusters: int
    size: int
    variation: str = ""

    @property
    def name(self):
        return f"{self.clusters:,} × {self.size}{', ' * bool(self.variation)}{self.variation}"

    @property
    def rows(self):
        return self.clusters * self.size

    @property
    def formula(self):
        usual = "Surv(time, status) ~ x1 + log_x2 + x3"
        return {
            "gaussian": f'{usual} + frailty(cluster, distribution = "gaussian")',
            "start-stop and strata": "Surv(start, time, status) ~ x1 + log_x2 + x3"
            " + strata(s) + frailty(cluster)",
            "30 covariates": f"{usual} + {' + '.join(NOISE)} + frailty(cluster)",
        }.get(self.variation, f"{usual} + frailty(cluster)")

    def rounds(self, budget):
        """More rounds for less work."""
        return int(np.clip(budget // self.rows, 1, 500))


@lru_cache(maxsize=1)
def table(work):
    data, rng = zf.simulation.simulate(work.clusters, work.size, rng=1), np.random.default_rng(2)
    data["log_x2"] = np.log(data.pop("x2"))
    if work.variation == "start-stop and strata":
        data["start"] = data.time * rng.uniform(0, 0.5, len(data))
        data["s"] = rng.integers(0, 4, len(data))
        data = data[data.time > data.start + 1e-6]
    if work.variation == "30 covariates":
        data[NOISE] = rng.normal(size=(len(data), len(NOISE)))
    if work.variation == "heavy ties":
        data["time"] = np.ceil(4 * data.time) / 4
    return data


def arrays(work):
    data = table(work)
    covariates = np.ascontiguousarray(data[["x1", "log_x2", "x3"]], float)
    return data.time.to_numpy(), data.status.to_numpy(), covariates, data.cluster.to_numpy()


SMALL, MEDIUM = Workload(20, 40), Workload(200, 50)
LARGE, PAIRS = Workload(2000, 50), Workload(5000, 2)
MILLION, TEN_MILLION = Workload(20_000, 50), Workload(200_000, 50)
VARIATIONS = [
    Workload(200, 50, variation)
    for variation in ("gaussian", "start-stop and strata", "30 covariates", "heavy ties")
]


class Multilevel(NamedTuple):
    terms: str
    shape: str
    rows: int
    levels: dict
    theta: dict

    @property
    def name(self):
        return f"{self.terms}, {self.shape}"

    def __hash__(self):
        return hash(self.name)


_NESTED = {"a": 0.5, "a/b": 0.25}
WARDS = Multilevel("(1 | a/b)", "1,000 × 100 × 10", 1_000_000, {"a": 1000, "a/b": 100}, _NESTED)
MULTILEVEL = [
    Multilevel("(1 | g)", "200 × 50", 10_000, {"g": 200}, {"g": 0.5}),
    Multilevel("(1 | a/b)", "50 × 10 × 20", 10_000, {"a": 50, "a/b": 10}, _NESTED),
    Multilevel(
        "(1 | a) + (1 | b)", "100 × 100", 10_000, {"a": 100, "b": 100}, {"a": 0.5, "b": 0.25}
    ),
    Multilevel("(1 + x1 | g)", "100 × 50", 5_000, {"g": 100}, {"g": [[0.5, 0.1], [0.1, 0.25]]}),
    WARDS,
]
