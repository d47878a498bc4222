"""The variables that a model's terms are made of, as the checks combine them."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Ints
from ..design.checked import Design
from ..design.evaluation import ModelEvaluator
from ..design.specification import changing_effect
from ..formula.expressions import Evaluator
from ..formula.syntax import Call, Constant, Name, Node, names_in
from ..formula.terms import is_call
from ..formula.values import is_categorical, is_date, level_name, match_labels
from .weights import counted_events

# A level with fewer events has no score that is anything like normal.
FEWEST_EVENTS = 10


@dataclass(frozen=True, eq=False)
class Predictor:
    """A numeric variable, or a factor's levels that have enough events, less the largest.

    `node` is None in a fit from arrays. `spelt` has an expression for each of the `columns`.
    """

    name: str
    node: Node | None
    about: frozenset[str]
    columns: Floats
    spelt: tuple[str, ...]
    is_term: bool = True  # False if it is there only inside a spline or the like
    codes: Ints | None = None  # of a factor
    levels: tuple[str, ...] = ()

    def is_informed(self, events: Floats) -> bool:
        """Whether it varies, with enough events on both sides if it is an indicator."""
        if self.codes is not None:
            return len(self.columns) > 0
        values = self.columns[0]
        return (
            min(events @ (values > values.min()), events @ (values < values.max())) >= FEWEST_EVENTS
        )


def has_three_values(values: Floats) -> bool:
    return bool(np.any((values > values.min()) & (values < values.max())))


def shown(node: Node) -> str:
    return node.name if isinstance(node, Name) else str(node)


def written(node: Node) -> str:
    """So that it stays one variable in a formula."""
    return f"({node})" if isinstance(node, Call) and node.is_operator else str(node)


def columns_in(design: Design, *nodes: Node) -> frozenset[str]:
    known = () if design.source is None else design.source.table.columns
    return frozenset(name for node in nodes for name in names_in(node) if name in known)


def unwrapped(node: Node) -> tuple[Node, ...]:
    """The variables inside ridge() and tt(); else the node itself."""
    if isinstance(node, Call) and node.function in ("ridge", "tt"):
        return node.arguments if node.function == "ridge" else changing_effect(node)[:1]
    return (node,)


def underlying(node: Node, evaluator: Evaluator) -> Node:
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


def numeric_uses(design: Design, evaluator: Evaluator) -> dict[Node, list[Node]]:
    """For each underlying numeric variable, the ways in which the model writes it."""
    assert design.source is not None
    uses: dict[Node, dict[Node, None]] = {}
    for variable in design.source.formula.variables:
        if variable not in design.source.encoding.levels:
            for node in unwrapped(variable):
                if node is variable or not is_categorical(evaluator.variable(node)):
                    uses.setdefault(underlying(node, evaluator), {})[node] = None
    return {base: list(nodes) for base, nodes in uses.items()}


def predictors(design: Design) -> list[Predictor]:
    """In the formula's order. A cluster's mean, from ave(), is an adjustment and is left out."""
    if (source := design.source) is None:
        named = zip(design.names, design.columns, strict=True)
        return [Predictor(name, None, frozenset([name]), x[None], (name,)) for name, x in named]
    evaluator = ModelEvaluator(source.table, source.memory)
    rows, variables = slice(None) if design.kept is None else design.kept, source.formula.variables
    found: dict[Node, Predictor] = {}
    for base, nodes in numeric_uses(design, evaluator).items():
        alone = len(nodes) == 1 and np.ndim(evaluator.variable(nodes[0])) == 1
        node = nodes[0] if alone else base
        values = evaluator.numbers(node)[rows] if np.ndim(evaluator.variable(node)) == 1 else None
        if values is not None and not is_call(node, "ave"):
            about, spelt = columns_in(design, node), (written(node),)
            one = Predictor(shown(node), node, about, values[None], spelt, node in variables)
            found[nodes[0]] = one
    for node, labels in source.encoding.levels.items():
        if not is_call(node, "strata", "tt"):
            codes = match_labels(evaluator.variable(node)[rows], labels)
            found[node] = _factor(design, node, codes, list(labels))
    order = dict.fromkeys(node for variable in variables for node in unwrapped(variable))
    return [found[node] for node in order if node in found]


def _factor(design: Design, node: Node, codes: Ints, labels: list[object]) -> Predictor:
    events = np.bincount(codes, counted_events(design), len(labels))
    common = np.flatnonzero(events >= FEWEST_EVENTS)
    tested = common[common != events.argmax()] if len(labels) > 2 else common[1:]
    values = [bool(x) if isinstance(x, bool | np.bool_) else level_name(x) for x in labels]
    return Predictor(
        shown(node), node, columns_in(design, node), (codes == tested[:, None]).astype(float),
        tuple(f"({written(node)} == {Constant(values[at])})" for at in tested),
        codes=codes, levels=tuple(map(level_name, labels)),
    )  # fmt: skip
