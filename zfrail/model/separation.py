"""Levels without events: their coefficients are infinite, but the rest of the fit is sound."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Flags
from ..design.checked import Design
from ..design.evaluation import ModelEvaluator
from ..design.timeline import build_timeline
from ..errors import ConvergenceWarning
from ..formula.values import cross, encode, level_name
from .cautions import about, unbounded_cautions
from .engine import Engine
from .estimate import Caution

# Expected events, per unit of weight, of a row that an infinite coefficient has taken out of risk.
_VANISHED = 1e-7
_MOST_NAMED = 5


def explain_unbounded(engine: Engine, unbounded: Flags) -> tuple[bool, tuple[Caution, ...]]:
    """Whether the other coefficients are at their optimum all the same, and what to say."""
    design = engine.design
    expected = engine.unsort(engine.per_unit_weight(np.asarray(engine.likelihood.expected)))
    vanished = (expected < _VANISHED) & ~design.status
    levels = list(dict.fromkeys(_eventless_levels(design, vanished, unbounded)))
    rest = replace(design.subset(~vanished), cluster=None, frailty=None, random=())
    if not _is_bounded(rest) or (design.source is not None and not levels):
        return False, unbounded_cautions(design, unbounded)
    named = "; ".join(levels[:_MOST_NAMED]) + "; ..." * (len(levels) > _MOST_NAMED)
    where = f"where {named}" if levels else "in some rows that the covariates set apart"
    message = (
        f"There are no events {where.replace('{', '{{').replace('}', '}}')}. So the estimate for "
        "{} is unbounded, and its value, error and p-value mean nothing. The other coefficients "
        "have converged. Merge that level with another, or drop its rows."
    )
    return True, about(design, unbounded, message, ConvergenceWarning)


def all_of_factors(design: Design, columns: Flags) -> bool:
    """Whether every one of these columns belongs to a term with a factor in it.

    For a factor's reference level, the other variables of an interaction stand in.
    """
    if design.source is None:
        return False
    encoding = design.source.encoding
    spans = zip(encoding.terms, design.terms.values(), strict=True)
    terms = [set(term) for term, span in spans if columns[span].any()]
    factored = [term for term in terms if not term.isdisjoint(encoding.levels)]
    return all(any(term <= wider for wider in factored) for term in terms)


def _is_bounded(design: Design) -> bool:
    engine = Engine(design, build_timeline(design))
    return engine.maximise(0.0) and not np.any(engine.newton.preconditioner.flat)


def _eventless_levels(design: Design, vanished: Flags, unbounded: Flags) -> Iterator[str]:
    """Cells of a term are named only where no level of its own factors explains them."""
    explained = np.zeros(design.n, bool)
    for label, factors in _factors(design):
        if factors and unbounded[design.terms[label]].any():
            codes, labels = encode(cross(list(factors.values())))
            eventless = np.bincount(codes, ~vanished, len(labels)) == 0
            for code in np.flatnonzero(eventless).tolist():
                if not explained[codes == code].all():
                    yield f"{', '.join(factors)} is {level_name(labels[code])}"
            explained |= eventless[codes]


def _factors(design: Design) -> Iterator[tuple[str, dict[str, Any]]]:
    """For each term, its variables that are factors or have only two values."""

    def binary(values: Any) -> bool:
        return values.ndim == 1 and len(np.unique(values)) == 2

    if (source := design.source) is None:
        for label, span in design.terms.items():
            column = design.columns[span.start]
            yield label, {label: column} if len(span) == 1 and binary(column) else {}
        return
    evaluator = ModelEvaluator(source.table, source.memory)
    rows = slice(None) if design.kept is None else design.kept
    for label, term in zip(design.terms, source.encoding.terms, strict=True):
        values = {node: evaluator.variable(node)[rows] for node in term}
        levels = source.encoding.levels
        yield label, {str(node): v for node, v in values.items() if node in levels or binary(v)}
