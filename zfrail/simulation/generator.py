"""The paper's simulation design."""

from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import special

from .._options import MAX_ROWS, Seed, count, generator, non_negative
from ..errors import LimitError, OptionError

BASELINE, SHAPE = 0.007, 3
TRUE_MODEL = "Surv(time, status) ~ x1 + log(x2) + x3 + frailty(cluster)"
WRONG_MODEL = "Surv(time, status) ~ x1 + x2 + x3 + frailty(cluster)"
MAX_THETA = 10.0


def censoring_rate(censoring: float, *, theta: float = 0.5) -> float:
    """The rate of exponential censoring that censors the given share of rows, on average.

    Parameters
    ----------
    censoring : float
        From 0 to 0.99.
    theta : float
        The frailty variance.
    """
    share = censored_share(censoring)
    if non_negative("theta", theta) > MAX_THETA:
        raise OptionError(f"theta must be at most {MAX_THETA:g} here, not {theta}.")
    return _solve_rate(share, float(theta)) if share else 0.0


def censored_share(censoring: float) -> float:
    if non_negative("censoring", censoring) > 0.99:
        raise OptionError(f"censoring is a share from 0 to 0.99, such as 0.5, not {censoring}.")
    return float(censoring)


@lru_cache
def _solve_rate(censoring: float, theta: float) -> float:
    from scipy.optimize import brentq

    # Gauss-Legendre over x1, a sum over x3, and the trapezoid rule over log x2 and log time.
    x1, x1_weights = special.roots_sh_legendre(6)
    log_x2 = np.arange(-16, 2.2, 0.15)
    x2_weights = np.exp(log_x2 - np.exp(2 * log_x2) / 2)
    predictor = np.add.outer(np.add.outer(x1, [0, 0.5]), -2 * log_x2).ravel()
    weights = np.multiply.outer(np.outer(x1_weights, [0.75, 0.25]), x2_weights).ravel()
    step = 0.1
    times = np.exp(np.arange(-20, 80, step))
    hazard = BASELINE * np.exp(predictor) * times[:, None] ** SHAPE
    survival = np.exp(-np.log1p(theta * hazard) / theta if theta else -hazard) @ weights

    def excess(log_rate: float) -> float:
        scaled = np.exp(log_rate) * times
        return step * (scaled * np.exp(-scaled)) @ survival / weights.sum() - censoring

    return float(np.exp(brentq(excess, -76, 7, xtol=1e-12)))


def draw_columns(
    clusters: int, size: int, rate: float, theta: float, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    n, cluster = clusters * size, np.repeat(np.arange(clusters), size)
    frailty = rng.gamma(1 / theta, theta, clusters) if theta else np.ones(clusters)
    x1, x2, x3 = rng.random(n), np.abs(rng.standard_normal(n)), (rng.random(n) < 0.25).astype(int)
    risk = BASELINE * frailty[cluster] * np.exp(x1 + 0.5 * x3) / x2**2
    event = (rng.standard_exponential(n) / risk) ** (1 / SHAPE)
    censor = rng.standard_exponential(n) / rate if rate else np.inf
    time, status = np.minimum(event, censor), (event <= censor).astype(int)
    return {"time": time, "status": status, "x1": x1, "x2": x2, "x3": x3, "cluster": cluster}


def simulate(
    clusters: int = 20,
    size: int = 40,
    *,
    censoring: float = 0.5,
    theta: float = 0.5,
    rng: Seed = None,
) -> pd.DataFrame:
    """Draw one data set from the paper's design.

    The cumulative hazard is 0.007 t^3 z exp(x1 - 2 log x2 + 0.5 x3), with x1 uniform, x2
    half-normal, x3 Bernoulli(0.25) and z a gamma frailty. Censoring is exponential.

    Parameters
    ----------
    clusters, size : int
        The number of clusters, and of rows in each.
    censoring : float
        The expected share of censored rows.
    theta : float
        The frailty variance.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    pandas.DataFrame
        Columns ``time``, ``status``, ``x1``, ``x2``, ``x3`` and ``cluster``.
    """
    if count("clusters", clusters) * count("size", size) > MAX_ROWS:
        raise LimitError(f"{clusters:,} clusters of {size:,} are past {MAX_ROWS:,} rows.")
    rate = censoring_rate(censoring, theta=theta)
    return pd.DataFrame(draw_columns(clusters, size, rate, theta, generator(rng)))
