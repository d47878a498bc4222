"""Tests of normality, each on all the rows of a (replicates, n) matrix at once.

The approximations are Royston's: 1992 for Shapiro-Wilk, 1993 for Shapiro-Francia and its
censored form.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from .._arrays import Flags, Floats
from ..errors import DataError, LimitError

MAX_ROYSTON = 5_000


def _check_size(name: str, n: int, least: int) -> None:
    if n < least:
        raise DataError(f"The {name} test needs at least {least} rows, not {n}.")
    if n > MAX_ROYSTON:
        raise LimitError(
            f"The {name} p-value is published for at most {MAX_ROYSTON:,} rows, and there are "
            f'{n:,}. Use zf.diagnose, or the tests "ks" and "aov", which have no such limit.'
        )


@lru_cache(maxsize=16)
def blom_scores(n: int) -> Floats:
    scores = special.ndtri((np.arange(1, n + 1) - 3 / 8) / (n + 1 / 4))
    scores.flags.writeable = False
    return scores


def _unexplained(ordered: Floats, scores: Floats) -> Floats:
    """1 - W: one less the squared correlation of each sorted row with the scores."""
    n = len(scores)
    centred, scores = ordered - ordered.sum(axis=1, keepdims=True) / n, scores - scores.sum() / n
    spread = np.einsum("rj,rj->r", centred, centred)
    if not spread.min() > 0:
        raise DataError("The residuals are all equal, so their normality cannot be tested.")
    explained = np.einsum("rj,j->r", centred, scores) ** 2 / (spread * (scores**2).sum())
    return np.maximum(1 - explained, 1e-300)


@lru_cache(maxsize=16)
def _wilk_weights(n: int) -> Floats:
    if n == 3:
        return np.array([-1.0, 0.0, 1.0])
    scores, ends = blom_scores(n), 2 if n > 5 else 1
    corrections = (
        (0, 0.042981, -0.293762, -1.752461, 5.682633, -3.582633),
        (0, 0.221157, -0.147981, -2.071190, 4.434685, -2.706056),
    )[-ends:]
    outer = scores[-ends:] / np.linalg.norm(scores) + [polyval(n**-0.5, c) for c in corrections]
    inner = scores[ends:-ends]
    inner = inner * math.sqrt((1 - 2 * outer @ outer) / (inner @ inner))
    return np.concatenate([-outer[::-1], inner, outer])


def shapiro_wilk(z: Floats) -> tuple[Floats, Floats]:
    n = z.shape[1]
    _check_size("Shapiro-Wilk", n, 3)
    gap = _unexplained(np.sort(z, axis=1), _wilk_weights(n))
    if n == 3:
        return 1 - gap, np.maximum(6 / math.pi * np.arcsin(np.sqrt(1 - gap)) - 2, 0)
    if n < 12:
        value = -np.log(np.maximum(0.459 * n - 2.273 - np.log(gap), 1e-300))
        mean = polyval(n, (0.544, -0.39978, 0.025054, -0.0006714))
        log_sd = polyval(n, (1.3822, -0.77857, 0.062767, -0.0020322))
    else:
        value = np.log(gap)
        mean = polyval(math.log(n), (-1.5861, -0.31082, -0.083751, 0.0038915))
        log_sd = polyval(math.log(n), (-0.4803, -0.082676, 0.0030302))
    return 1 - gap, special.ndtr((mean - value) / math.exp(log_sd))


def _francia_score(gap: Floats, n: int) -> Floats:
    size = math.log(n)
    mean = 1.0521 * (math.log(size) - size) - 1.2725
    return (np.log(gap) - mean) / (1.0308 - 0.26758 * (math.log(size) + 2 / size))


def shapiro_francia(z: Floats) -> tuple[Floats, Floats]:
    n = z.shape[1]
    _check_size("Shapiro-Francia", n, 5)
    gap = _unexplained(np.sort(z, axis=1), blom_scores(n))
    return 1 - gap, special.ndtr(-_francia_score(gap, n))


def kolmogorov_smirnov(z: Floats) -> tuple[Floats, Floats]:
    """Against N(0, 1): exact below 100 untied rows, and otherwise asymptotic, as in R."""
    n, ordered = z.shape[1], np.sort(z, axis=1)
    distance = np.abs(special.ndtr(ordered) - (np.arange(n) + 0.5) / n).max(axis=1) + 0.5 / n
    x = math.sqrt(n) * distance
    # Below 1, R keeps one term of the series. That is up to 4e-5 off, at p-values above 0.27.
    one_term = 1 - math.sqrt(2 * math.pi) / x * np.exp(-((math.pi / x) ** 2) / 8)
    pvalues = np.where(x < 1, one_term, special.kolmogorov(x))
    if n < 100:
        from scipy.stats import kstwo

        untied = np.all(np.diff(ordered, axis=1) > 0, axis=1)
        pvalues[untied] = kstwo.sf(distance[untied], n)
    return distance, pvalues


def jarque_bera(z: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    """Skewness and kurtosis together, for large or weighted samples."""
    share = np.full(z.shape[1], 1 / z.shape[1]) if weights is None else weights / weights.sum()
    centred = z - np.einsum("rj,j->r", z, share)[:, None]
    squares = centred * centred
    second = np.einsum("rj,j->r", squares, share)
    third, fourth = (np.einsum("rj,rj,j->r", squares, other, share) for other in (centred, squares))
    statistic = (third**2 / second**3 / 6 + (fourth / second**2 - 3) ** 2 / 24) / np.sum(share**2)
    return statistic, np.exp(-statistic / 2)


def _plotting_positions(observed: Floats, censored: Floats) -> Floats:
    """Hirsch and Stedinger's, for sorted values. Censored values cut the line into stretches."""
    passed = np.append(observed.searchsorted(censored, "right"), len(observed))
    inside = passed.copy()
    inside[1:] -= passed[:-1]
    # Equal censored values leave empty stretches between them, which change nothing.
    beyond = np.arange(len(observed) + len(censored), len(observed) - 1, -1) - passed
    fall = inside / np.maximum(inside + beyond, 1)
    before = np.ones(len(inside))
    np.cumprod(1 - fall[:-1], out=before[1:])
    step = before * fall / (inside + 1 / 4)
    origin = 1 - before - step * (passed - inside)
    return origin.repeat(inside) + step.repeat(inside) * (np.arange(len(observed)) + 5 / 8)


@lru_cache(maxsize=1024)
def _censoring_line(n: int, censored: int) -> tuple[float, float]:
    """The intercept and slope by which censoring moves the upper quantiles of the score."""
    size, quantiles = math.log(n), special.ndtri([0.90, 0.95, 0.99])
    decay = np.array(
        [0.164 + 0.533 * 0.556**size, 0.1736 + 0.315 * 0.622**size, 0.256 - 0.00635 * size]
    )
    shifts = (0.76676 + 0.015814 * size) * size * decay ** -math.log(censored / n)
    centred = quantiles - quantiles.mean()
    slope = 1 + centred @ shifts / (centred @ centred)
    return float(np.mean(quantiles + shifts - slope * quantiles)), float(slope)


def censored_shapiro_francia(values: Floats, status: Flags) -> tuple[float, float]:
    """For right-censored values. One censored at minus infinity says nothing, and is left out."""
    observed, censored = np.sort(values[status]), np.sort(values[~status & (values > -np.inf)])
    n = len(observed) + len(censored)
    _check_size("censored Shapiro-Francia", n, 5)
    if len(observed) < 3:
        raise DataError("The censored Shapiro-Francia test needs at least 3 events.")
    if not len(censored) or censored[0] == censored[-1] > observed[-1]:
        scores = blom_scores(n)[: len(observed)]
    else:
        scores = special.ndtri(_plotting_positions(observed, censored))
    gap = _unexplained(observed[None], scores)
    score = float(_francia_score(gap, n)[0])
    if len(censored):
        intercept, slope = _censoring_line(n, len(censored))
        score = (score - intercept) / slope
    return float(1 - gap[0]), float(special.ndtr(-score))
