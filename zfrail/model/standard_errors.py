"""Give a fit the covariance that was asked for."""

from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._options import choice
from ..errors import ReliabilityWarning
from .adjusted import adjusted
from .allowance import moves
from .assumptions import doubts_independence
from .cautions import about
from .estimate import Caution, Estimate, Reported
from .inference import chi_squared
from .laplace_bias import laplace_bias
from .sandwich import sandwich
from .shortfall import FEW_CLUSTERS
from .units import Units, sandwich_units

COV_TYPES = ("model", "robust", "adjusted")


def with_standard_errors(estimate: Estimate) -> Estimate:
    design = estimate.design
    dependent = doubts_independence(estimate)
    default = "robust" if dependent else "model"
    kind = choice("cov_type", default if design.cov_type is None else design.cov_type, COV_TYPES)
    if kind == "model":
        if design.sandwich is None:
            return estimate
        note = f'With cov_type="model", cluster({design.sandwich.name}) changes nothing.'
        return replace(estimate, notes=(*estimate.notes, note))
    # The warnings about R's sparse convention concern errors that are not shown.
    kept = tuple(caution for caution in estimate.cautions if "R's sparse" not in caution[0])
    estimate = replace(estimate, cautions=kept)
    if kind == "robust" or dependent:
        return _with_sandwich(estimate, kind)
    cov, df = adjusted(estimate)
    how = "for few or small clusters"
    if not design.groupings:
        how = "the model's own, since it has no random effects"
    reported = Reported(kind, _completed(estimate, cov), f"Adjusted standard errors: {how}", df)
    return replace(estimate, requested=reported)


def _completed(estimate: Estimate, cov: Floats) -> Floats:
    """With the allowances for estimating the variances, and for approximating the likelihood.

    An infinite coefficient keeps its huge variance: its scores vanish, and would give it none.
    """
    if estimate.design.groupings and not estimate.aliased.all():
        shifts = np.vstack([moves(estimate, lambda fit: fit.beta), laplace_bias(estimate)])
        cov = cov + shifts.T @ shifts
    lost = estimate.unbounded | estimate.aliased
    return np.where(lost | lost[:, None], estimate.cov * (lost & lost[:, None]), cov)


def _with_sandwich(estimate: Estimate, kind: str) -> Estimate:
    design, units = estimate.design, sandwich_units(estimate.design)
    corrected = kind == "adjusted" or bool(design.groupings)
    cov, df = sandwich(estimate, units, corrected)
    cov = _completed(estimate, cov)
    by_row = design.sandwich is None and not design.groupings
    text = f"Robust standard errors by {units.name}" + f" ({units.count:,} clusters)" * (not by_row)
    text += ", adjusted for their number" * corrected
    notes = []
    if units.count < FEW_CLUSTERS and not corrected:
        notes.append(
            f"With only {units.count} clusters, robust errors tend to be too small. "
            'cov_type="adjusted" corrects them.'
        )
    elif units.count < FEW_CLUSTERS:
        notes.append(f"The robust errors rest on only {units.count} clusters, so they are rough.")
    if by_row and design.start is not None:
        notes.append(
            "The robust errors take each row for a different person. If people have several "
            "rows, add cluster(id) to the formula."
        )
    if not corrected:
        text += _wald_test(estimate, cov, units)
    return replace(
        estimate,
        requested=Reported(kind, cov, text, df),
        notes=estimate.notes + tuple(notes),
        cautions=estimate.cautions + lone_clusters(estimate, units),
    )


def _wald_test(estimate: Estimate, cov: Floats, units: Units) -> str:
    """Of all the coefficients, in place of the likelihood ratio, where it can be had."""
    used = np.flatnonzero(~estimate.aliased)
    se = np.sqrt(cov.diagonal()[used])
    if not 0 < len(used) < units.count or estimate.unbounded.any() or estimate.strengths:
        return ""
    if not se.all():
        return ""
    z, correlation = estimate.beta[used] / se, cov[np.ix_(used, used)] / se / se[:, None]
    solution, _, rank, _ = np.linalg.lstsq(correlation, z, rcond=1e-12)
    return f"; {chi_squared('Wald test', float(z @ solution), len(used))}" * int(rank == len(used))


def lone_clusters(estimate: Estimate, units: Units) -> tuple[Caution, ...]:
    """An indicator of one cluster fits that cluster's residual, so the sandwich cannot see it."""
    lone = np.zeros(len(estimate.beta), bool)
    for at in np.flatnonzero(~estimate.aliased & ~estimate.unbounded):
        column = estimate.design.columns[at]
        for others in (column != column.min(), column != column.max(), column != 0):
            codes = units.codes[others]
            lone[at] |= bool(len(codes)) and codes.min() == codes.max()
    for term in estimate.design.shrunk:
        lone[term.span] = False
    message = (
        "Only one cluster stands apart in {}, so its robust error is far too small. "
        'Merge levels, or use cov_type="model".'
    )
    return about(estimate.design, lone, message, ReliabilityWarning)
