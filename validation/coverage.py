"""How often 95% intervals and bands cover the truth: `python -m validation.coverage [WORD ...]`.

Words choose the designs whose names hold any of them. The output is the tables of
docs/standard-errors.md and docs/curves.md.
"""

import argparse
import warnings
import zlib
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import zfrail as zf
from zfrail.model.standard_errors import COV_TYPES, with_standard_errors

TRUTH = {"x": 1.0, "arm": -0.5}
TERMS = {
    "gamma": "frailty(g)",
    "gaussian": 'frailty(g, distribution = "gaussian")',
    "bar": "(1 | g)",
    "nested": "(1 | g/h)",
    "crossed": "(1 | g) + (1 | h)",
    "slope": "(1 + x | g)",
    "kinship": "(1 | h)",
    "cluster": "cluster(g)",
}
CENSORING_MEAN, CURVE_TIME = 2.5, 0.7


@dataclass(frozen=True)
class Design:
    """The hazard is exp(x - 0.5 arm + effects). `arm` is set by cluster unless they are pairs."""

    model: str
    clusters: int
    size: int
    theta: float = 0.5
    fault: str = ""
    datasets: int = 1000

    @property
    def name(self):
        size = "unequal" if self.fault == "unequal" else self.size
        fault = f", {self.fault}" * (self.fault not in ("", "unequal"))
        return f"{self.model}, {self.clusters} × {size}, θ = {self.theta:g}{fault}"

    def draw(self, rng):
        sizes = np.full(self.clusters, self.size)
        if self.fault == "unequal":
            sizes = 2 + rng.geometric(1 / self.size, self.clusters)
        g = np.repeat(np.arange(self.clusters), sizes)
        n, sd = len(g), np.sqrt(self.theta)
        x, arm = rng.normal(size=n), g % 2 if self.size > 2 else rng.integers(0, 2, n)
        h = {"nested": np.arange(n) // 10, "crossed": rng.integers(0, 15, n)}.get(self.model)
        u = rng.normal(0, sd, self.clusters)
        if self.model == "gamma":
            u = np.log(rng.gamma(1 / self.theta, self.theta, self.clusters))
        effect = u[g]
        if h is not None:
            effect = effect + rng.normal(0, sd / np.sqrt(2), h.max() + 1)[h]
        if self.model == "kinship":
            h, effect = np.arange(n), (effect + rng.normal(0, sd, n)) / np.sqrt(2)
        slope = rng.normal(0, 0.3 * (self.model == "slope"), self.clusters)[g]
        luck = rng.exponential(size=n)
        if self.model == "cluster":  # a normal copula: the marginal model is the true one
            effect, luck = 0, -special.log_ndtr((u[g] + rng.normal(size=n)) / np.hypot(1, sd))
        event = luck / np.exp((TRUTH["x"] + slope) * x + TRUTH["arm"] * arm + effect)
        censor = rng.exponential(CENSORING_MEAN, n)
        data = pd.DataFrame({
            "time": np.minimum(event, censor), "status": event <= censor, "x": x, "arm": arm,
            "g": g, "h": g if h is None else h, "w": 1.0,
            "effect": effect, "slope": slope, "top": u[g],
        })  # fmt: skip
        if self.fault == "sampling weights":
            data["w"] = rng.uniform(0.3, 1.7, n) ** 2
        return pd.concat([data] * 2) if self.fault == "each row twice" else data

    def fit(self, data, kind):
        options = {"weights": "w"} if self.fault == "sampling weights" else {}
        if self.model == "kinship":
            pairs = data[["g", "h"]].merge(data[["g", "h"]], on="g").drop(columns="g")
            options["kinship"] = {"h": pairs.assign(k=np.where(pairs.h_x == pairs.h_y, 1, 0.5))}
        theta = f", theta = {self.theta})" if self.fault == "each row twice" else ")"
        term = TERMS[self.model][:-1] + theta
        return zf.coxph(f"Surv(time, status) ~ x + arm + {term}", data, cov_type=kind, **options)

    def intervals(self, rng):
        fitted, hits = self.fit(self.draw(rng), "model")._estimate, {}
        truth = np.array(list(TRUTH.values()))
        for kind in COV_TYPES:  # they share the fit, which is most of the time
            if kind == "robust" and self.size == 2 and self.model != "gamma":
                # It would repeat the search for the exact maximum, which is slower than the rest.
                hits |= {f"{kind}: {name}": np.nan for name in TRUTH}
                continue
            asked = replace(fitted, design=replace(fitted.design, cov_type=kind))
            table = zf.CoxFit(with_standard_errors(asked)).summary().table
            covers = (table.lower.to_numpy() < np.exp(truth)) & (
                np.exp(truth) < table.upper.to_numpy()
            )
            hits |= {f"{kind}: {name}": hit for name, hit in zip(TRUTH, covers, strict=True)}
        return hits

    def bands(self, rng):
        """For a row with x = 0.5 and arm = 1, in the first row's levels or in new ones."""
        data = self.draw(rng)
        fit, row = self.fit(data, None), data[:1].assign(x=0.5, arm=1)
        hazard = CURVE_TIME * np.exp(0.5 * TRUTH["x"] + TRUTH["arm"])
        nodes, weights = special.roots_hermitenorm(40)

        def averaged(hazard, variance):
            return weights @ np.exp(-hazard * np.exp(np.sqrt(variance) * nodes)) / weights.sum()

        extra = {"nested": self.theta / 2, "crossed": self.theta / 2, "slope": 0.15**2}
        marginal = averaged(hazard, self.theta + extra.get(self.model, 0))
        if self.model == "gamma":
            marginal = (1 + self.theta * hazard) ** (-1 / self.theta)
        cases = {"marginal": (row, True, marginal)}
        own = row.effect[0] + 0.5 * row.slope[0]
        cases["known levels"] = row, False, np.exp(-hazard * np.exp(own))
        if self.model in ("nested", "crossed"):
            partly = averaged(hazard * np.exp(row.top[0]), extra[self.model])
            cases["new h"] = row.assign(h=-1), False, partly
        hits = {}
        for name, (new, average, truth) in cases.items():
            band = fit.survival_curves(new, times=[CURVE_TIME], marginal=average)
            hits[name] = band.lower[0] < truth < band.upper[0]
        return hits


INTERVALS = [
    Design("gamma", 100, 2, datasets=2000),
    Design("gamma", 300, 2, 1, datasets=2000),
    Design("gaussian", 100, 2, datasets=2000),
    Design("gaussian", 300, 2, 1, datasets=2000),
    *(
        Design(model, clusters, 20, datasets=2000)
        for model in ("gamma", "gaussian")
        for clusters in (10, 20)
    ),
    Design("gamma", 14, 20, fault="unequal", datasets=2000),
    Design("gaussian", 12, 40, 0.1),
    Design("gaussian", 100, 2, 2),
    Design("gamma", 50, 10, fault="sampling weights"),
    Design("gaussian", 50, 10, fault="each row twice"),
    *(Design("cluster", clusters, 20) for clusters in (10, 50)),
    Design("cluster", 14, 20, fault="unequal"),
    *(Design(model, 12, 30, datasets=600) for model in ("nested", "crossed", "slope")),
    Design("bar", 100, 2, datasets=600),
    Design("kinship", 40, 5, datasets=400),
]
BANDS = [
    Design("gamma", 20, 20),
    Design("gamma", 100, 2),
    Design("gaussian", 100, 2),
    *(Design(model, 15, 20, datasets=400) for model in ("nested", "crossed", "slope")),
]


def _hits(design, measure, seeds):
    with warnings.catch_warnings(), zf.threads(1):
        warnings.simplefilter("ignore", zf.ZfrailWarning)
        key = zlib.crc32(design.name.encode())
        return [getattr(design, measure)(np.random.default_rng([key, seed])) for seed in seeds]


def coverage(design, measure, datasets, jobs=1):
    """The percentage of the data sets in which each interval covers."""
    parts = np.array_split(np.arange(datasets), jobs)
    found = Parallel(jobs)(delayed(_hits)(design, measure, seeds) for seeds in parts)
    return 100 * pd.DataFrame([row for part in found for row in part]).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--datasets", type=int, help="for every design, in place of its own")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--only", choices=["intervals", "bands"])
    options, header = parser.parse_args(), []
    for measure, designs in (("intervals", INTERVALS), ("bands", BANDS)):
        chosen = [d for d in designs if any(word in d.name for word in options.words)]
        for design in chosen if options.only in (None, measure) else ():
            datasets = options.datasets or design.datasets
            rates = coverage(design, measure, datasets, options.jobs)
            if list(rates.index) != header:
                header = list(rates.index)
                rule = "|---" * (len(header) + 2)
                print(f"\n| Design | Sets | {' | '.join(header)} |\n{rule}|")
            cells = (
                design.name,
                f"{datasets:,}",
                *(f"{rate:.1f}".replace("nan", "") for rate in rates),
            )
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
