"""The continuous variables of a model, and simple other forms that each might take."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._arrays import Flags, Floats
from ..design.checked import Design
from ..design.evaluation import ModelEvaluator
from ..errors import FormulaError
from ..formula.bases import natural_spline
from ..formula.contrasts import distinct_names
from ..formula.syntax import Node
from ..model.estimate import Estimate
from .form import own_columns
from .predictors import columns_in, has_three_values, numeric_uses, shown
from .refits import refit
from .repairs import gain_over

SPLINE_DF, WIGGLY_DF = 3, 6
# A score or a grade with no more values than this may be better taken as a factor.
_MOST_LEVELS = 12


@dataclass(frozen=True)
class Continuous:
    """`term` is how the model writes it, as log(wbc); `name` and `values` are those of wbc."""

    term: str
    name: str
    values: Floats
    about: frozenset[str]
    nodes: tuple[Node, ...] = ()


def continuous_variables(design: Design) -> list[Continuous]:
    """Those with at least three values, since two allow only one shape."""
    if design.source is None:
        named = zip(design.names, design.columns, strict=True)
        found = [Continuous(name, name, column, frozenset([name])) for name, column in named]
    else:
        evaluator = ModelEvaluator(design.source.table, design.source.memory)
        found = []
        for base, nodes in numeric_uses(design, evaluator).items():
            values = evaluator.variable(base)
            values = values[:, 0] if np.ndim(values) == 2 else evaluator.numbers(base)
            values = values if design.kept is None else values[design.kept]
            term, about = shown(nodes[0] if len(nodes) == 1 else base), columns_in(design, base)
            found.append(Continuous(term, str(base), values, about, tuple(nodes)))
    return [one for one in found if has_three_values(one.values)]


def rival_forms(variable: Continuous, wiggly: bool = True) -> dict[str, tuple[str, Floats]]:
    """Each one's term and columns."""
    name, x = variable.name, variable.values
    found = {"linear": (name, x[None])}
    if x.min() >= 0:
        # Zeros are moved to about the smallest positive value.
        shift = 0.0 if x.min() > 0 else float(f"{x[x > 0].min():.1g}")
        found["log"] = f"log({name}{f' + {shift:g}' * (shift > 0)})", np.log(x + shift)[None]
        found["square root"] = f"sqrt({name})", np.sqrt(x)[None]
    for df in range(SPLINE_DF, 1, -1):
        try:
            found["spline"] = f"ns({name}, df = {df})", natural_spline(x, df)(x).T
            break
        except FormulaError:  # the knots coincide
            continue
    if len(levels := np.unique(x)) <= _MOST_LEVELS:
        found["factor"] = f"factor({name})", (x == levels[1:, None]).astype(float)
    elif wiggly:
        with suppress(FormulaError):
            found["wiggly"] = f"ns({name}, df = {WIGGLY_DF})", natural_spline(x, WIGGLY_DF)(x).T
    own = variable.term, f"`{variable.term}`"
    return {form: rival for form, rival in found.items() if rival[0] not in own}


def _with_term(design: Design, keep: Flags, label: str, columns: Floats) -> Design:
    """The new columns make one term, as in a formula, since df are counted term by term."""
    edited, width = design.edited(keep, columns), int(keep.sum())
    terms = {name: span for name, span in edited.terms.items() if span.start < width}
    label = distinct_names([*terms, label])[-1]
    return replace(edited, terms=terms | {label: range(width, len(edited.names))})


def rank_forms(fitted: Estimate, variable: Continuous) -> pd.DataFrame:
    """The fitted form and its rivals, by their `gain`. `delta_aic` is the change in `aic`."""
    design = fitted.design
    own = own_columns(design, variable.values)
    fits = [("as fitted", variable.term, int(np.sum(own & ~fitted.aliased)), fitted)]
    for form, (term, columns) in rival_forms(variable, wiggly=False).items():
        rival = refit(fitted, fitted.cheap(_with_term(design, ~own, term, columns)))
        if rival.sound:
            fits.append((form, term, len(columns), rival))
    rows = [
        (
            *named,
            one.marginal_loglik,
            2 * (one.df - one.loglik - fitted.df + fitted.loglik),
            gain_over(fitted, one),
        )
        for *named, one in fits
    ]
    table = pd.DataFrame(
        rows, columns=["form", "term", "df", "marginal_loglik", "delta_aic", "gain"]
    )
    return table.sort_values("gain", ascending=False, kind="stable", ignore_index=True)
