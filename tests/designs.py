"""Variations on the paper's design, with and without faults, for measuring error rates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import zfrail as zf

OMITTED = {
    None: lambda x1: 0,
    "sine": lambda x1: 0.3 * np.sin(2 * np.pi * x1),
    "quadratic": lambda x1: 2 * (x1 - 0.5) ** 2,
}


@dataclass(frozen=True)
class Design:
    clusters: int = 20
    size: int = 40
    censoring: float = 0.53
    distribution: str = "gamma"
    rounding: float = 0.0
    recurrent: bool = False
    omitted: str | None = None
    x2: str = "log(x2)"
    reversing: bool = False  # the effect of x3 changes sign at time 2
    groups: tuple = ()

    @property
    def fault(self):
        """The check and term that should be blamed."""
        if self.reversing:
            return "proportional hazards", "x3"
        wrong = "x1" if self.omitted else "x2" if self.x2 == "x2" else None
        return ("functional form", wrong) if wrong else ()

    @property
    def formula(self):
        response = "Surv(start, time, status)" if self.recurrent else "Surv(time, status)"
        frailty = f'frailty(cluster, distribution = "{self.distribution}")'
        return f"{response} ~ x1 + {self.x2} + x3 + {frailty}"

    def draw(self, rng):
        cluster = np.repeat(np.arange(self.clusters), self.size)
        n = self.clusters if self.recurrent else len(cluster)
        x1, x2, x3 = rng.random(n), np.abs(rng.normal(size=n)), (rng.random(n) < 0.25) * 1.0
        frailty = {
            "gamma": rng.gamma(2, 0.5, self.clusters),
            "gaussian": np.exp(rng.normal(0, 0.5**0.5, self.clusters)),
            "t": np.exp(rng.standard_t(5, self.clusters) * 0.3**0.5),
        }[self.distribution]
        if self.recurrent:
            return _recurrences(rng, frailty, x1, x2, x3)
        risk = 0.007 * frailty[cluster] * np.exp(x1 + 0.5 * x3 + OMITTED[self.omitted](x1)) / x2**2
        cubed = rng.exponential(size=n) / risk
        if self.reversing:
            cubed = np.where(cubed < 8, cubed, 8 + (cubed - 8) * np.exp(x3))
        event, rate = cubed ** (1 / 3), zf.simulation.censoring_rate(self.censoring)
        censor = rng.exponential(1 / rate, n) if rate else np.inf
        time = np.minimum(event, censor)
        if self.rounding:
            time = np.ceil(time / self.rounding) * self.rounding
        columns = {"time": time, "status": event <= censor, "cluster": cluster}
        return pd.DataFrame(columns | {"x1": x1, "x2": x2, "x3": x3})

    def fit(self, rng):
        data = self.draw(rng)
        return data, zf.coxph(self.formula, data)


def _recurrences(rng, frailty, x1, x2, x3):
    """A Poisson process for each person, with about two events before follow-up ends."""
    end = rng.uniform(1, 3, len(frailty))
    counts = rng.poisson(0.2 * frailty * np.exp(x1 + 0.5 * x3) * x2**-0.3 * end**1.5)
    person = np.repeat(np.arange(len(end)), counts)
    times = np.append(end[person] * rng.random(len(person)) ** (1 / 1.5), end)
    status = np.arange(len(times)) < len(person)
    person = np.append(person, np.arange(len(end)))
    columns = {"cluster": person, "time": times, "status": status}
    data = pd.DataFrame(columns | {"x1": x1[person], "x2": x2[person], "x3": x3[person]})
    data = data.sort_values(["cluster", "time"], ignore_index=True)
    data["start"] = data.groupby("cluster").time.shift(fill_value=0.0)
    return data[data.time > data.start + 1e-6]


TRUE_MODELS = {
    "20 × 40": Design(),
    "20 × 10": Design(size=10),
    "20 × 10, 80% censored": Design(size=10, censoring=0.8),
    "200 × 5": Design(200, 5),
    "400 × 2": Design(400, 2),
    "400 × 2, no censoring": Design(400, 2, 0.0),
    "5,000 × 2": Design(5000, 2),
    "20 × 40, times rounded up to 0.05": Design(rounding=0.05),
    "20 × 40, times rounded up to 0.25": Design(rounding=0.25),
    "20 × 40, times rounded up to 1": Design(rounding=1.0),
    "400 × 2, times rounded up to 0.25": Design(400, 2, rounding=0.25),
    "20 × 40, gaussian": Design(distribution="gaussian"),
    "200 × 5, gaussian": Design(200, 5, distribution="gaussian"),
    "400 × 2, gaussian": Design(400, 2, distribution="gaussian"),
    "20 × 40, t": Design(distribution="t"),
    "200 people, recurrent events": Design(200, recurrent=True),
}
FAULTS = {
    "x₂ for log x₂, 20 × 10": Design(size=10, x2="x2"),
    "the same, 80% censored": Design(size=10, censoring=0.8, x2="x2"),
    "x₂ for log x₂, 20 × 40, times rounded up to 0.25": Design(rounding=0.25, x2="x2"),
    "0.3 sin(2πx₁) left out, 20 × 40": Design(omitted="sine"),
    "2(x₁ − ½)² left out, 20 × 40": Design(omitted="quadratic"),
    "x₃'s effect reverses at time 2, 20 × 40": Design(reversing=True),
}
