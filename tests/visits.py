"""Times seen only at visits, and their likelihood the slow and obvious way."""

import itertools
import math

import numpy as np
import pandas as pd
from scipy import integrate, special

import zfrail as zf

BETA = np.array([1.0, -0.5])
INTERVALS = 'Surv(left, right, type = "interval2")'


def log_frailties(rng, clusters, distribution, theta):
    if theta == 0:
        return np.zeros(clusters)
    if distribution == "gaussian":
        return rng.normal(0, math.sqrt(theta), clusters)
    return np.log(np.maximum(rng.gamma(1 / theta, theta, clusters), 1e-100))


def seen_at_visits(event, rng, visits, irregular=False, end=1.0):
    """Both codings: `time` and `status` for ties="grouped", and `left` and `right`.

    Visits are equally spaced up to `end`, or each row's own. A tenth of those present drop out
    after each fifth of the follow-up.
    """
    rows = len(event)
    gaps = rng.uniform(0.2, 1.8, (rows, visits)) if irregular else np.ones((rows, visits))
    times = np.c_[np.zeros(rows), np.cumsum(gaps, axis=1) * end / visits]
    attended = np.minimum(rng.geometric(1 - 0.9 ** (5 / visits), rows), visits)
    passed = np.minimum((times[:, 1:] < event[:, None]).sum(axis=1), attended)
    status, at = passed < attended, np.arange(rows)
    left, time = times[at, passed], times[at, passed + status]
    right = np.where(status, time, np.nan)
    return pd.DataFrame({"time": time, "status": status * 1, "left": left, "right": right})


def visited(seed, clusters, size, visits=5, distribution="gaussian", theta=0.5, irregular=False):
    """x is normal and z binary, with BETA; the baseline is t^1.5. `event` is the true time."""
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(clusters), size)
    x, z = rng.normal(size=len(group)), rng.binomial(1, 0.5, len(group))
    eta = BETA @ [x, z] + log_frailties(rng, clusters, distribution, theta)[group]
    event = (rng.exponential(size=len(group)) / np.exp(eta)) ** (1 / 1.5)
    return seen_at_visits(event, rng, visits, irregular).assign(x=x, z=z, id=group, event=event)


def grouped(terms, data, **options):
    return zf.coxph(f"Surv(time, status) ~ {terms}", data, ties="grouped", **options)


def log_prior(u, distribution, theta):
    if distribution == "gaussian":
        return -(u**2) / (2 * theta) - math.log(2 * math.pi * theta) / 2
    nu = 1 / theta
    return nu * math.log(nu) - math.lgamma(nu) + nu * (u - np.exp(u))


def log_posterior(u, survived, gap, weight, distribution, theta):
    """Unnormalised. A row's gap is 0 for an exact time and infinite if it is censored."""
    z, interval = np.exp(u), (gap > 0) & np.isfinite(gap)
    failing = np.log(-np.expm1(-np.maximum(np.multiply.outer(z, gap[interval]), 1e-320)))
    rows = failing @ weight[interval] - z * (weight @ survived) + u * weight[gap == 0].sum()
    return rows + log_prior(u, distribution, theta)


def log_integral(survived, gap, weight, distribution, theta):
    """By QUADPACK, in pieces that double in width away from the highest point of a scan."""
    if theta == 0:
        return log_posterior(0.0, survived, gap, weight, "gaussian", 1) - log_prior(
            0, "gaussian", 1
        )

    def height(u):
        return log_posterior(u, survived, gap, weight, distribution, theta)

    mode = 0.0
    for reach in (30, 1.5, 0.08):
        scan = mode + np.linspace(-reach, reach, 41)
        mode = scan[np.argmax(height(scan))]
    top, widths = height(mode), 0.02 * 4.0 ** np.arange(8)
    edges = mode + np.r_[-widths[::-1], 0, widths[:-1]]
    pieces = [
        integrate.quad(lambda u: math.exp(height(u) - top), lo, hi, epsabs=1e-14, epsrel=1e-12)[0]
        for lo, hi in itertools.pairwise(edges)
    ]
    return top + math.log(sum(pieces))


def log_gamma_closed_form(survived, gap, theta):
    """Expand the product of differences; each term is the gamma's Laplace transform."""
    gaps, exact, nu = gap[(gap > 0) & np.isfinite(gap)], np.sum(gap == 0), 1 / theta
    terms = [
        (-1) ** sum(chosen) * (1 + theta * (survived.sum() + gaps @ chosen)) ** -(nu + exact)
        for chosen in itertools.product([0, 1], repeat=len(gaps))
    ]
    return math.log(math.fsum(terms) * special.poch(nu, exact) * theta**exact)
