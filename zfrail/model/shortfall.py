"""Say where the model's own standard errors are known to be too small."""

import numpy as np

from .._arrays import Floats, sum_by
from ..design.columns import Groups
from .assumptions import estimates_variance
from .estimate import Estimate

# 95% intervals cover about 93% with 20 clusters, and 91% for pairs: see docs/standard-errors.md.
FEW_CLUSTERS, _FEW_EVENTS = 30, 3
# A covariate with this share of its variance between the clusters is as good as set by them.
_MOSTLY_BETWEEN = 0.9
_ADVICE = 'cov_type="adjusted" allows for this.'


def _between_share(column: Floats, groups: Groups) -> float:
    centred = column - column.mean()
    centred /= np.abs(centred).max()
    sizes = np.maximum(np.bincount(groups.codes), 1)
    return float(np.sum(sum_by(groups.codes, centred) ** 2 / sizes) / np.sum(centred**2))


def shortfall_notes(estimate: Estimate) -> tuple[str, ...]:
    """Worked out when a summary is read, so that a fit does not pay for it."""
    design = estimate.design
    if estimate.requested or estimate.aliased.all():
        return ()
    events = design.status.sum() if design.weights is None else design.weights[design.status].sum()
    slopes = {term.name: term.columns for term in design.random}
    few, small = [], []
    for groups, estimated in zip(design.groupings, estimates_variance(estimate), strict=True):
        if estimated and design.coarse is None and events < _FEW_EVENTS * len(groups):
            small.append(groups.name)
        if not estimated or len(groups) >= FEW_CLUSTERS:
            continue
        names = [
            design.names[at]
            for at in np.flatnonzero(~estimate.aliased)
            if design.names[at] in slopes.get(groups.name, ())
            or _between_share(design.columns[at], groups) > _MOSTLY_BETWEEN
        ]
        if names:
            few.append(
                f"The estimate for {', '.join(names)} rests on comparing only {len(groups)} "
                f"levels of {groups.name}, so its interval tends to be too narrow. {_ADVICE}"
            )
    if small:
        few.append(
            f"The levels of {', '.join(small)} have few events each, so the intervals, which take "
            f"the variance as known, tend to be too narrow. {_ADVICE}"
        )
    return tuple(few)
