"""The continuous variables of a model, and simple other forms that each might take."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._arrays import Floats
from ..design.checked import Design
from ..design.evaluation import ModelEvaluator
from ..errors import FormulaError
from ..formula.bases import natural_spline
from ..formula.expressions import Evaluator
from ..formula.syntax import Name, Node, names_in
from ..formula.values import is_categorical, is_date
from ..model.estimate import Estimate
from ..model.solving import estimate
from .form import columns_following

SPLINE_DF = 3


@dataclass(frozen=True)
class Continuous:
    """`term` is how the model writes it, as log(wbc); `name` and `values` are those of wbc."""

    term: str
    name: str
    values: Floats


def continuous_variables(design: Design) -> list[Continuous]:
    """Those with at least three values, since two allow only one shape."""
    if design.source is None:
        named = zip(design.names, design.columns, strict=True)
        found = [Continuous(name, name, column) for name, column in named]
    else:
        evaluator = ModelEvaluator(design.source.table, design.source.memory)
        uses: dict[Node, list[Node]] = {}
        for node in design.source.formula.variables:
            if node not in design.source.encoding.levels:
                uses.setdefault(_underlying(node, evaluator), []).append(node)
        found = []
        for base, nodes in uses.items():
            values = evaluator.numbers(base)[slice(None) if design.kept is None else design.kept]
            shown = nodes[0] if len(nodes) == 1 else base
            term = shown.name if isinstance(shown, Name) else str(shown)
            found.append(Continuous(term, str(base), values[:, 0] if values.ndim == 2 else values))
    return [
        one
        for one in found
        if np.any((one.values > one.values.min()) & (one.values < one.values.max()))
    ]


def _underlying(node: Node, evaluator: Evaluator) -> Node:
    """The one complete numeric column that the node is made from; else the node."""
    names = {name for name in names_in(node) if name in evaluator.table.columns}
    if len(names) != 1:
        return node
    base = Name(names.pop())
    values = evaluator.value(base)
    if is_categorical(values) or is_date(values):
        return node
    defined = ~evaluator.missing(node, evaluator.variable(node))
    return base if np.isfinite(values[defined]).all() else node


def _candidates(variable: Continuous) -> dict[str, tuple[str, Floats]]:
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
    return found


def rank_forms(fitted: Estimate, variable: Continuous) -> pd.DataFrame:
    """The fitted form and its rivals, best first: by marginal likelihood less 1 per column."""
    design = fitted.design
    own = columns_following(design.columns, variable.values)
    rows = [
        ("as fitted", variable.term, int(np.sum(own & ~fitted.aliased)), fitted.marginal_loglik)
    ]
    for form, (term, columns) in _candidates(variable).items():
        if term in (variable.term, f"`{variable.term}`"):
            continue
        rival = design.edited(~own, columns)
        refit = estimate(fitted.cheap(rival))
        if refit.sound:
            rows.append((form, term, len(columns), refit.marginal_loglik))
    table = pd.DataFrame(rows, columns=["form", "term", "df", "marginal_loglik"])
    aic = 2 * (table.df - table.marginal_loglik)
    table["delta_aic"] = aic - aic.iloc[0]
    return table.sort_values("delta_aic", kind="stable", ignore_index=True)
