"""Read the multilevel terms of a formula, such as (1 + x | a/b)."""

from collections.abc import Iterator
from dataclasses import dataclass

from ..errors import FormulaError
from ..formula.syntax import Call, Constant, Name, Node
from ..formula.terms import BARS, Term, expand_terms, is_call, without_parentheses


@dataclass(frozen=True)
class Bar:
    """The effects that one bar gives one group, whose levels combine those of its `factors`."""

    group: str
    factors: tuple[Node, ...]
    joints: tuple[str, ...]  # "/" or ":", between the factors
    intercept: bool
    # Written 0 + x, as against a bare x.
    declined: bool
    terms: tuple[Term, ...]
    correlated: bool

    @property
    def variables(self) -> list[Node]:
        return list(dict.fromkeys(variable for term in self.terms for variable in term))


def read_bar(call: Call) -> list[Bar]:
    """One Bar for each level of nesting."""
    if len(call.arguments) != 2:
        raise FormulaError(f"({call}) has more than one bar. Write (1 | a) + (1 | b).")
    left, right = call.arguments
    signs = set(_constants(left, True))
    declined = (0, True) in signs or (1, False) in signs
    intercept = (1, True) in signs and not declined
    terms = tuple(expand_terms(left, []))
    if not terms and not intercept:
        raise FormulaError(f"({call}) has no effects. Write (1 | {right}) for an intercept.")
    for variable in (variable for term in terms for variable in term):
        if is_call(variable, *BARS, "pspline", "ridge", "tt"):
            raise FormulaError(f"{variable} cannot be a random slope, as it is in ({call}).")
    bars = []
    for factors, joints in _groups(right, call):
        names = [node.name if isinstance(node, Name) else str(node) for node in factors]
        name = "".join(a + b for a, b in zip(("", *joints), names, strict=True))
        bars.append(Bar(name, factors, joints, intercept, declined, terms, call.function == "|"))
    return bars


def _constants(node: Node, added: bool) -> Iterator[tuple[object, bool]]:
    """Each constant of a sum, and whether it is added."""
    if isinstance(node, Constant):
        yield node.value, added
    elif isinstance(node, Call) and node.function in ("+", "-", "("):
        for at, part in enumerate(node.arguments):
            subtracted = node.function == "-" and (at > 0 or len(node.arguments) == 1)
            yield from _constants(part, added != subtracted)


def _groups(node: Node, bar: Call) -> list[tuple[tuple[Node, ...], tuple[str, ...]]]:
    """The factors of each group, outermost group first, and the signs between them."""
    node = without_parentheses(node)
    if isinstance(node, Constant):
        raise FormulaError(f"({bar}) names no group. To shrink coefficients, use ridge().")
    if isinstance(node, Name) or not node.is_operator:
        return [((node,), ())]
    if node.function not in ("/", ":"):
        raise FormulaError(
            f"The group of ({bar}) must be a column, a:b for combinations or a/b for nesting. "
            "Crossed groups are written (1 | a) + (1 | b)."
        )
    found = _groups(node.arguments[0], bar)
    for part in node.arguments[1:]:
        factors, joints = found[-1]
        inner = [(factors + f, (*joints, node.function, *j)) for f, j in _groups(part, bar)]
        found = (found if node.function == "/" else found[:-1]) + inner
    return found
