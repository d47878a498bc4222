"""Hand a multilevel design to R's coxme."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from ..effects.multilevel import RandomTerm
from ..errors import LimitError, OptionError
from ..model.estimate import Estimate
from . import session
from .bridge import design_values, refit

# Without its sparse approximation, coxme keeps several matrices of effects by effects.
MAX_EFFECTS = 5_000
# A share of a variance below this is rounding, left over from a correlation of 1.
_NOTHING = 1e-12

Key = tuple[str, int, int]  # a group, and a place in its covariance matrix


@dataclass(frozen=True)
class MultilevelFit:
    coef: Floats
    se: Floats
    components: Floats  # in the order of the estimate's
    marginal: float
    warnings: tuple[str, ...]


def require_coxme(fitted: Estimate) -> None:
    design = fitted.design
    if design.shrunk or design.drifts:
        raise OptionError(
            "R has nothing to compare this fit with: coxme takes no pspline(), ridge() or tt(). "
            "Compare the model without them."
        )
    if (effects := sum(term.size for term in design.random)) > MAX_EFFECTS:
        raise LimitError(
            f"coxme's exact fit is too large for {effects:,} effects; the limit is "
            f"{MAX_EFFECTS:,}. Compare a fit to some of the groups."
        )
    session.require("coxme", "Comparing a multilevel fit", 'In R, run install.packages("coxme").')


def refit_multilevel(fitted: Estimate, tight: bool) -> MultilevelFit:
    """coxme's exact fit at the estimate's variances, or else one with all of its defaults."""
    design = fitted.design
    components = {(c.group, c.row, c.column): c.estimate for c in fitted.components()}
    terms: list[tuple[dict[str, Any], list[Key | None]]] = []
    # coxme saves time only on its first term, so that is the largest, as in its own (1 | a/b).
    for term in sorted(design.random, key=lambda term: -len(term.labels)):
        if tight or term.fixed is not None:
            terms += [(held, [None]) for held in _held(term, _covariance(term, components))]
        else:
            terms += _free(term)
    if not terms:  # every variance is 0, which coxme refuses
        plain = refit(fitted, tight)
        values = np.array([*components.values()])
        return MultilevelFit(plain.coef, plain.se, values, plain.loglik, plain.warnings)

    # coxme cannot leave out a collinear column itself.
    used = ~fitted.aliased
    values_sent = design_values(design) | {"terms": [{"x": design.columns[used]}] * int(used.any())}
    parts = session.call("coxme.R", values_sent, [sent for sent, _ in terms], tight)
    keys = [key for _, own in terms for key in own]
    found = components | {k: v for k, v in zip(keys, parts["components"], strict=True) if k}
    coef, se = np.full((2, len(used)), np.nan)
    coef[used], se[used] = parts["coef"], parts["se"]
    values = np.array([*found.values()])
    return MultilevelFit(coef, se, values, float(parts["marginal"][0]), parts["warnings"])


def _covariance(term: RandomTerm, components: dict[Key, float]) -> Floats:
    width = len(term.columns)
    sd, correlation = np.sqrt([components[term.name, at, at] for at in range(width)]), np.eye(width)
    for i, j in itertools.combinations(range(width), 2):
        correlation[i, j] = correlation[j, i] = components.get((term.name, i, j), 0)
    return np.nan_to_num(correlation) * sd * sd[:, None]


def _sent(term: RandomTerm, columns: Floats) -> dict[str, Any]:
    intercept = bool(np.all(columns[0] == 1))
    slopes, kinship = columns[int(intercept) :], term.kinship
    return {
        "codes": term.codes + 1,
        "intercept": intercept,
        "slopes": slopes if len(slopes) else None,
        "kinship": kinship and (kinship.matrix if kinship.is_dense else kinship.matrix.toarray()),
    }


def _free(term: RandomTerm) -> Iterator[tuple[dict[str, Any], list[Key | None]]]:
    for block in term.blocks:
        places = [*zip(block, block, strict=True), *itertools.combinations(block, 2)]
        yield _sent(term, term.values()[block]), [(term.name, i, j) for i, j in places]


def _held(term: RandomTerm, covariance: Floats) -> Iterator[dict[str, Any]]:
    """The same effects as independent ones, by L D L'. coxme refuses a singular covariance."""
    rest, values = covariance.copy(), term.values()
    for at in range(len(rest)):
        if (variance := float(rest[at, at])) > _NOTHING * covariance[at, at]:
            loading = rest[at] / variance
            yield _sent(term, (loading @ values)[None]) | {"variance": variance}
            rest -= variance * np.outer(loading, loading)
