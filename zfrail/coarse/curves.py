"""Bands for the survival curves of new rows."""

import math

import numpy as np
from scipy import special

from .._arrays import Floats, Ints, blocks
from ..design.newdata import NewRows
from ..model.curves import curve_bands, curve_times
from ..model.inference import normal_quantile
from .baseline import split_rows
from .estimate import CoarseEstimate
from .fitted_baseline import observed_times
from .intercept import cluster_of, frailty_of
from .likelihood import ENTRY, LEFT, RIGHT
from .products import failing_slopes

# For derivatives of the marginal hazard, whose own error is about 1e-9.
_NUDGE = 1e-3
# A hazard outside these has run off, because nobody or everybody failed. Its error is then vast
# on the log scale and means nothing, so the band closes, as a Kaplan-Meier band does.
_NEGLIGIBLE, _CERTAIN, _VAST_ERROR = 1e-7, 16.0, 100


def _known(estimate: CoarseEstimate, rows: NewRows) -> Ints:
    """Each row's cluster, or -1 if its frailty is to be averaged over or is zero."""
    cluster = estimate.as_clustered(rows).cluster
    return np.full(len(rows.index), -1) if cluster is None or estimate.theta == 0 else cluster


def _by_stratum(estimate: CoarseEstimate, rows: NewRows) -> list[tuple[int, Ints]]:
    """The complete rows of each stratum that has any."""
    at = np.flatnonzero(rows.complete)
    parts = split_rows(
        None if rows.strata is None else rows.strata[at], len(estimate.baseline.bases)
    )
    return [(code, at[part]) for code, part in enumerate(parts) if len(at[part])]


def _conditional(estimate: CoarseEstimate, rows: NewRows, times: Floats) -> Floats:
    """The log hazard at each row's fitted frailty, or at zero."""
    ratio = estimate.hazard.log_ratio(rows.columns, rows.offset)
    ratio += np.append(estimate.u, 0)[_known(estimate, rows)]
    result = np.full((len(ratio), len(times)), np.nan)
    for code, own in _by_stratum(estimate, rows):
        strata = None if rows.strata is None else np.array([code])
        result[own] = ratio[own, None] + estimate.hazard.log_at(times[None], strata)
    return result


def _averaged(estimate: CoarseEstimate, log_hazard: Floats, nudge: float = 0.0) -> Floats:
    frailty = frailty_of(estimate.design)
    assert frailty is not None
    with np.errstate(invalid="ignore"):
        hazard = frailty.prior(estimate.theta * math.exp(nudge)).marginal_cumhaz(log_hazard)
    return np.where(log_hazard == np.inf, np.inf, hazard)


def mode_gradients(estimate: CoarseEstimate, clusters: Ints) -> Floats:
    """(parameters, clusters): how each of these clusters' fitted u moves with the parameters."""
    likelihood, rows, cluster = (
        estimate.likelihood(),
        estimate.row_hazards(),
        cluster_of(estimate.design),
    )
    assert cluster is not None
    frailty, w = np.exp(estimate.row_frailty()), rows.weight
    before, survived = rows.before * frailty, rows.survived * frailty
    gap = np.maximum(rows.gap * frailty, 1e-100)
    slope, bend = failing_slopes(gap)  # 1 and 0 for an exact row
    odds = np.where(rows.exact, 0, (before + survived) / gap)
    on_points = np.empty((len(w), 3))
    on_points[:, ENTRY], on_points[:, RIGHT] = before, -bend * (1 + odds)
    on_points[:, LEFT] = bend * odds - before - survived
    place = np.full(len(cluster), -1)
    place[clusters] = np.arange(len(clusters))
    order = likelihood.order
    on_points, on_x = (w[:, None] * on_points)[order], (-w * (survived + bend))[order]
    result = likelihood.gradients(on_points, on_x, place[cluster.codes][order], len(clusters))
    # At the mode, the penalty's slope equals the rows', and it is proportional to 1 / theta.
    result[-1] = np.bincount(cluster.codes, w * (slope - survived), len(cluster))[clusters]
    return result * estimate.u_variance[clusters]


def log_hazard_error(estimate: CoarseEstimate, rows: NewRows, times: Floats) -> Floats:
    """By the delta method. A known cluster adds the uncertainty of its own frailty."""
    baseline, covariance, p = estimate.baseline, estimate.covariance, len(estimate.beta)
    known, variance = _known(estimate, rows), np.full((len(rows.index), len(times)), np.nan)
    with_theta = np.zeros_like(variance)
    clusters = np.unique(known[known >= 0])
    moves = mode_gradients(estimate, clusters) if len(clusters) else None
    for code, members in _by_stratum(estimate, rows):
        points, table = baseline.locate(
            np.minimum(times, 1e300)[None], None if rows.strata is None else np.array([code])
        )
        by_time = np.zeros((len(covariance), len(times)))
        by_time[p:-1, points[0] >= 0] = table[points[points >= 0]].toarray().T
        baseline.pull_back(by_time[p:-1])
        spread = covariance @ by_time
        for part in blocks(len(members), (1 << 20) // len(covariance)):
            own = members[part]
            by_row = np.zeros((len(covariance), len(own)))
            by_row[:p] = (rows.columns[:, own] - estimate.hazard.centre[:, None]) / estimate.scale[
                :, None
            ]
            if moves is not None:
                seen = known[own] >= 0
                by_row[:, seen] += moves[:, np.searchsorted(clusters, known[own][seen])]
            moved = covariance @ by_row
            alone = np.sum(by_row * moved, axis=0) + np.append(estimate.u_variance, 0)[known[own]]
            variance[own] = (
                alone[:, None] + 2 * by_row.T @ spread + np.sum(by_time * spread, axis=0)
            )
            with_theta[own] = moved[-1][:, None] + spread[-1]
    log_hazard = _conditional(estimate, rows, times)
    if estimate.theta > 0 and np.any(unknown := known < 0):

        def slope(along_hazard: float, along_theta: float) -> Floats:
            ends = [
                _averaged(estimate, log_hazard[unknown] + h * along_hazard, h * along_theta)
                for h in (_NUDGE, -_NUDGE)
            ]
            with np.errstate(divide="ignore", invalid="ignore"):
                return np.log(ends[0] / ends[1]) / (2 * _NUDGE)

        a, b = slope(1, 0), slope(0, 1)
        variance[unknown] = (
            a**2 * variance[unknown] + 2 * a * b * with_theta[unknown] + b**2 * covariance[-1, -1]
        )
    return np.where(np.isinf(log_hazard), 0, np.sqrt(np.maximum(variance, 0)))


@curve_bands.register
def _bands(
    estimate: CoarseEstimate, rows: NewRows, times: Floats, level: float
) -> tuple[Floats, Floats, Floats]:
    """Symmetric in the log cumulative hazard."""
    hazard = estimate.averaged_cumhaz(rows, _conditional(estimate, rows, times))
    error = log_hazard_error(estimate, rows, times)
    error[((hazard < _NEGLIGIBLE) | (hazard > _CERTAIN)) & ~(error < _VAST_ERROR)] = 0
    quantile = np.full(len(hazard), normal_quantile(level))
    if estimate.theta > 0 and estimate.estimated[-1]:
        # An average over the clusters is known as well as a mean of that many values.
        quantile[_known(estimate, rows) < 0] = special.stdtrit(len(estimate.u) - 1, 0.5 + level / 2)
    factor = np.exp(np.minimum(quantile[:, None] * error, 300))
    with np.errstate(over="ignore"):
        return np.exp(-hazard), np.exp(-hazard * factor), np.exp(-hazard / factor)


@curve_times.register
def _times(estimate: CoarseEstimate, stratum: int | None) -> Floats:
    times, strata = observed_times(estimate)
    return np.unique(times if stratum is None or strata is None else times[strata == stratum])
