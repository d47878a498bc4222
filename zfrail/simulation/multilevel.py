"""Nested, crossed and slope designs with gaussian effects."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Floats, Ints
from .._options import MAX_ROWS, Seed, count, generator
from ..errors import LimitError, OptionError
from .generator import MAX_THETA, censored_share

COEFFICIENTS = {"x1": 0.5, "x2": -0.5}
_TAKEN = ("time", "status", *COEFFICIENTS)
# Gauss-Hermite nodes that give the censored share to 1e-3 at the largest variances allowed.
_NODES = 80


def simulate_multilevel(
    rows: int,
    levels: Mapping[str, int],
    theta: Mapping[str, Any],
    *,
    censoring: float = 0.3,
    rng: Seed = None,
) -> pd.DataFrame:
    """Draw one data set with gaussian effects at several levels.

    The hazard is exp(0.5 x1 - 0.5 x2 + the row's effects), with x1 standard normal and x2
    Bernoulli(0.5). Censoring is exponential. The levels of a group are as equal in size as the
    rows allow, and groups that are not nested are crossed at random.

    Parameters
    ----------
    rows : int
    levels : dict
        Each group's number of levels. ``{"a": 50, "a/b": 10}`` has 10 levels of b within each of
        50 levels of a; ``{"a": 50, "b": 10}`` crosses them.
    theta : dict
        Each group's variance, as `zfrail.coxph` takes it. A 2 x 2 matrix is the covariance of an
        intercept and a slope in x1.
    censoring : float
        The expected share of censored rows.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    pandas.DataFrame
        Columns ``time``, ``status``, ``x1``, ``x2``, and one for each group, such as ``a`` and
        ``b``. No label of a nested group repeats across its parents.
    """
    if count("rows", rows) > MAX_ROWS:
        raise LimitError(f"{rows:,} rows are past the limit of {MAX_ROWS:,}.")
    totals = _total_levels(levels, rows)
    if not isinstance(theta, Mapping) or set(theta) != set(totals):
        raise OptionError(f"theta must map each of {', '.join(map(repr, totals))} to a variance.")
    covariances = {group: _covariance(group, theta[group]) for group in totals}
    rate = _censoring_rate(censored_share(censoring), np.sum(list(covariances.values()), axis=0))

    rng = generator(rng)
    x1, x2 = rng.standard_normal(rows), (rng.random(rows) < 0.5).astype(int)
    predictor = COEFFICIENTS["x1"] * x1 + COEFFICIENTS["x2"] * x2
    labels = _labels(totals, rows, rng)
    for group, codes in labels.items():
        effects = rng.standard_normal((totals[group], 2)) @ _root(covariances[group])
        predictor += effects[codes, 0] + effects[codes, 1] * x1
    event = rng.standard_exponential(rows) * np.exp(-predictor)
    censor = rng.standard_exponential(rows) / rate if rate else np.inf
    columns = {"time": np.minimum(event, censor), "status": (event <= censor).astype(int)}
    groups = {group.rpartition("/")[2]: codes for group, codes in labels.items()}
    return pd.DataFrame(columns | {"x1": x1, "x2": x2} | groups)


def _total_levels(levels: Mapping[str, int], rows: int) -> dict[str, int]:
    """The number of levels of each group over all its parents, with parents first."""
    if not isinstance(levels, Mapping) or not levels or not all(isinstance(g, str) for g in levels):
        raise OptionError("levels must map groups to their numbers of levels, as in {'a': 50}.")
    totals: dict[str, int] = {}
    taken = {"", *_TAKEN}
    for group in sorted(levels, key=lambda name: name.count("/")):
        parent, nested, name = group.rpartition("/")
        if nested and parent not in totals:
            raise OptionError(f"levels has {group!r}, so it needs {parent!r} too.")
        if name in taken:
            raise OptionError(f"The group {group!r} needs a column name of its own.")
        taken.add(name)
        totals[group] = totals.get(parent, 1) * count(f"levels[{group!r}]", levels[group])
        if totals[group] > rows:
            raise OptionError(f"{group!r} has {totals[group]:,} levels for only {rows:,} rows.")
    return totals


def _labels(totals: dict[str, int], rows: int, rng: np.random.Generator) -> dict[str, Ints]:
    """Each group cuts an ordering of the rows into equal runs; a child refines its parent's."""
    labels: dict[str, Ints] = {}
    parents: set[str] = set()
    for group, total in totals.items():
        parent = group.rpartition("/")[0]
        outer = labels.get(parent, np.zeros(rows, int))
        # The first child of a parent keeps the rows' order, and later ones cross it.
        within = rng.permutation(rows) if parent in parents else np.arange(rows)
        parents.add(parent)
        labels[group] = np.empty(rows, int)
        labels[group][np.lexsort((within, outer))] = np.arange(rows) * total // rows
    return labels


def _covariance(group: str, given: Any) -> Floats:
    try:
        matrix = np.array(given, float)
    except (TypeError, ValueError):
        matrix = np.array([])
    matrix = np.diag([matrix, 0]) if matrix.ndim == 0 else matrix
    if not (
        matrix.shape == (2, 2)
        and np.all(np.abs(matrix) <= MAX_THETA)
        and np.allclose(matrix, matrix.T)
        and np.linalg.eigvalsh(matrix)[0] >= -1e-12
    ):
        raise OptionError(
            f"theta[{group!r}] must be a variance from 0 to {MAX_THETA:g}, or a 2 x 2 covariance "
            f"matrix of an intercept and a slope with such variances, not {given!r}."
        )
    return matrix


def _root(covariance: Floats) -> Floats:
    """The symmetric square root, which is unique, also at a correlation of 1."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def _censoring_rate(share: float, covariance: Floats) -> float:
    """A row with hazard h is censored with probability rate / (rate + h)."""
    from scipy.optimize import brentq

    if not share:
        return 0.0
    nodes, weights = special.roots_hermitenorm(_NODES)
    weights = weights / weights.sum()
    variance = covariance[0, 0] + 2 * covariance[0, 1] * nodes + covariance[1, 1] * nodes**2
    given_x1 = COEFFICIENTS["x1"] * nodes + np.outer(nodes, np.sqrt(np.maximum(variance, 0)))
    predictor = np.add.outer([0, COEFFICIENTS["x2"]], given_x1)

    def excess(log_rate: float) -> float:
        return weights @ special.expit(log_rate - predictor).mean(axis=0) @ weights - share

    return float(np.exp(brentq(excess, -1000, 700, xtol=1e-12)))
