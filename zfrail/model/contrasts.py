"""What one variable does to the log hazard, through every term that holds it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Floats
from .._options import suggestion
from ..design.checked import Design, Source
from ..design.evaluation import ModelEvaluator, evaluate_right_side
from ..design.specification import changing_effect
from ..effects.drift import factors
from ..errors import DataError, OptionError
from ..formula.syntax import Call, Node, names_in
from ..formula.values import encode, is_categorical, level_name
from .estimate import Estimate

# The points of a curve, and the most values of a number that are drawn as separate levels.
_POINTS, _MOST_LEVELS = 200, 20


@dataclass(frozen=True)
class EffectCurves:
    """Each curve is (3, points): the log hazard ratio and its two bounds."""

    axis: str
    title: str
    x: Floats
    curves: dict[str, Floats]
    levels: list[str] | None = None  # the points' names, for a variable that is not a number
    observed: Floats | None = None


def _variables(node: Node, table: pd.DataFrame) -> list[str]:
    if isinstance(node, Call) and node.function == "tt":
        node = changing_effect(node)[0]
    return [name for name in names_in(node) if name in table.columns]


def _evaluated(source: Source, table: pd.DataFrame) -> dict[Node, Any]:
    formula = replace(source.formula, cluster=None, bars=(), sandwich=None, strata=(), offsets=())
    return evaluate_right_side(formula, ModelEvaluator(table, source.memory))[1]


class Terms:
    """The model's variables, and its columns at other values of them."""

    def __init__(self, design: Design) -> None:
        self.design, source = design, design.source
        if source is None:
            self.table = pd.DataFrame(dict(zip(design.names, design.columns, strict=True)))
            self.holds = {label: [design.names[span.start]] for label, span in design.terms.items()}
            return
        self.table = source.table if design.kept is None else source.table[design.kept]
        self.holds = {
            label: [*dict.fromkeys(name for node in term for name in _variables(node, self.table))]
            for label, term in zip(design.terms, source.encoding.terms, strict=True)
        }

    def variable(self, wanted: str) -> str:
        known = [*dict.fromkeys(name for names in self.holds.values() for name in names)]
        if wanted in known:
            return wanted
        if not isinstance(wanted, str) or wanted not in self.holds:
            hint = suggestion(str(wanted), [*known, *self.holds])
            raise OptionError(f"The model has no variable or term {wanted!r}.{hint}")
        if len(names := self.holds[wanted]) != 1:
            raise OptionError(f"{wanted} holds {', '.join(names)}. Name the one to plot.")
        return names[0]

    def is_categorised(self, name: str) -> bool:
        """Whether a term makes categories of it, so that it may allow only the values seen."""
        if (source := self.design.source) is None:
            return False
        variables = _evaluated(source, self.table[:1]).items()
        return any(is_categorical(v) and name in _variables(n, self.table) for n, v in variables)

    def is_levels(self, name: str) -> bool:
        values = self.table[name]
        most = _MOST_LEVELS if self.is_categorised(name) else 2
        return values.dtype.kind not in "iuf" or values.nunique() <= most

    def grid(self, name: str) -> Floats:
        seen = np.unique(self.table[name].dropna().to_numpy(float))
        even = np.linspace(seen[0], seen[-1], _POINTS)
        return seen[np.searchsorted(seen, even)] if self.is_categorised(name) else even

    def typical(self, name: str) -> Any:
        """A value that the data hold: the median, or the commonest level."""
        values = self.table[name].dropna()
        if values.dtype.kind in "iufM":
            return values.sort_values().iloc[(len(values) - 1) // 2]
        return values.value_counts().index[0]

    def columns(self, name: str, values: Any) -> Floats:
        """With the other variables at typical values."""
        others = {other for names in self.holds.values() for other in names} - {name}
        table = self.table.iloc[np.zeros(len(values), int)].reset_index(drop=True)
        for other in others:
            table.loc[:, other] = self.typical(other)
        table[name] = values
        if (source := self.design.source) is None:
            return table.to_numpy(float).T
        return source.encoding.columns(_evaluated(source, table), table.index)

    def conditions(self, name: str) -> str:
        """The values of the variables that it interacts with."""
        shrunk = {term.label for term in self.design.shrunk}
        terms = [names for label, names in self.holds.items() if label not in shrunk]
        partners = dict.fromkeys(o for names in terms if name in names for o in names if o != name)
        held = [f"{other} = {_text(self.typical(other))}" for other in partners]
        return f", at {', '.join(held)}" * bool(held)


def _text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float | np.floating) else level_name(value)


def _band(estimate: Estimate, contrasts: Floats, level: float) -> Floats:
    reported, involved = estimate.reported, np.any(contrasts != 0, axis=1)
    middle = estimate.beta @ contrasts
    se = np.sqrt(np.maximum(np.sum(contrasts * (reported.cov @ contrasts), axis=0), 0))
    quantile = special.ndtri(0.5 + level / 2)
    if reported.reference_df is not None and involved.any():
        quantile = special.stdtrit(reported.reference_df[involved].min(), 0.5 + level / 2)
    return np.array([middle, middle - quantile * se, middle + quantile * se])


def effect_curves(estimate: Estimate, wanted: str, level: float) -> EffectCurves:
    design, terms = estimate.design, Terms(estimate.design)
    name = terms.variable(wanted)
    spans = [
        at for label, span in design.terms.items() if name in terms.holds[label] for at in span
    ]
    if estimate.aliased[spans].all():
        raise DataError(f"{name} has no coefficient to plot.")
    seen, names = terms.table[name].dropna(), None
    changing = [drift for drift in design.drifts if name in terms.holds[drift.label]]
    over_time = bool(changing) and wanted in (name, *(drift.label for drift in changing))
    if terms.is_levels(name):
        codes = encode(seen.array if seen.dtype == "category" else seen.to_numpy())[0]
        values = seen.iloc[np.unique(codes, return_index=True)[1]].reset_index(drop=True)
        columns = terms.columns(name, values)
        # A factor's reference level, which has no column of its own, comes first.
        order = np.argsort(columns[spans].any(axis=0), kind="stable")
        names, x = (
            [_text(value) for value in values.iloc[order]],
            np.arange(len(order), dtype=float),
        )
        contrasts, reference = columns[:, order] - columns[:, order[:1]], names[0]
    else:
        middle = float(terms.typical(name))
        grid = np.union1d(terms.grid(name), middle)
        x = np.array([middle + 1]) if over_time else grid
        columns, reference = terms.columns(name, np.r_[middle, x]), _text(middle)
        contrasts = columns[:, 1:] - columns[:, :1]
    title = f"Against {name} = {reference}{terms.conditions(name)}"
    if not over_time:
        if changing:
            median = np.quantile(design.time[design.status], [0.5], method="lower")
            contrasts = contrasts * factors(design.drifts, len(design.names), median)
            title += f", at time {median[0]:.4g}"
        observed = seen.to_numpy(float) if names is None else None
        curves = {name: _band(estimate, contrasts, level)}
        return EffectCurves(name, title, x, curves, names, observed)
    times = np.unique(estimate.timeline.times)
    times = times[np.unique(np.linspace(0, len(times) - 1, 10 * _POINTS).astype(int))]
    labels, shapes = (
        names[1:] if names else [_text(x[0])],
        factors(design.drifts, len(design.names), times),
    )
    curves = {
        label: _band(estimate, contrast[:, None] * shapes, level)
        for label, contrast in zip(labels, contrasts.T[-len(labels) :], strict=True)
    }
    if len(labels) == 1:
        title = f"{name} = {labels[0]} against {reference}{terms.conditions(name)}"
    return EffectCurves("Time", title, times, curves, None, design.time[design.status])
