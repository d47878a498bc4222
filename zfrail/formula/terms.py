"""The algebra of terms: + - * : / ^ %in% and the dot."""

import math

from .._options import MAX_COLUMNS
from ..errors import FormulaError, LimitError
from .syntax import Call, Constant, Name, Node

Term = tuple[Node, ...]

_TERM_OPERATORS = {"+", "-", "*", "/", ":", "^", "%in%", "("}
BARS = ("|", "||")


def is_call(node: Node, *functions: str) -> bool:
    return isinstance(node, Call) and node.function in functions


def without_parentheses(node: Node) -> Node:
    while isinstance(node, Call) and node.function == "(":
        node = node.arguments[0]
    return node


def strata_columns(call: Call) -> tuple[Node, ...]:
    """What strata() crosses. With na.group, missing is a level of each."""
    flag = dict(call.keywords).get("na.group", Constant(False))
    known = all(key in ("na.group", "shortlabel", "sep") for key, _ in call.keywords)
    if not call.arguments or not known or str(flag) not in ("TRUE", "T", "FALSE", "F"):
        raise FormulaError(
            f"{call} should list one or more columns, as in strata(sex) or "
            "strata(sex, na.group = TRUE)."
        )
    if str(flag).startswith("F"):
        return call.arguments
    return tuple(Call("addNA", (part,)) for part in call.arguments)


def expand_terms(right: Node, others: list[Name]) -> list[Term]:
    """The terms in R's order. formulaic does the algebra, on stand-ins for the variables.

    A bar in parentheses, as in (1 + x | g), is one variable: the call of `|` or `||` itself.
    """
    if is_call(right, *BARS):
        raise FormulaError(
            f"In {right}, a random effect needs its own parentheses, as in x + (1 | group). "
            "For 'a or b' write I(a | b)."
        )
    variables: dict[Node, str] = {}

    def render(node: Node) -> tuple[str, int]:
        """The text, and a bound on its number of terms."""
        if node == Name("."):
            return f"({' + '.join(['1', *(render(name)[0] for name in others)])})", len(others)
        if isinstance(node, Constant):
            if node.value not in (0, 1):
                raise FormulaError(f"{node} is not a term. Arithmetic goes inside I(): I(2 * x).")
            return "1", 0
        if isinstance(node, Name) or node.function not in _TERM_OPERATORS:
            return variables.setdefault(node, f"v{len(variables)}"), 1
        if node.function == "^":
            (base, size), power = render(node.arguments[0]), node.arguments[1]
            order = power.value if isinstance(power, Constant) else None
            if size == 1 or not isinstance(order, float) or order < 1 or order % 1:
                raise FormulaError(
                    f"Outside I(), ^ crosses terms, as in (a + b)^2. For a power write I({node})."
                )
            order = min(int(order), size)
            return f"({base})^{order}", sum(math.comb(size, k + 1) for k in range(order))
        parts, sizes = zip(*map(render, node.arguments), strict=True)
        size = {"*": math.prod(s + 1 for s in sizes) - 1, ":": math.prod(sizes)}.get(
            node.function, sum(sizes)
        )
        joint = "" if node.function == "(" else f" {node.function} "
        return f"({joint * (len(parts) == 1)}{joint.join(parts)})", size

    summands = right.arguments if isinstance(right, Call) and right.function == "+" else (right,)
    text, size = render(right)
    if size > 10 * MAX_COLUMNS:
        raise LimitError(f"The formula expands to more than {MAX_COLUMNS:,} terms.")
    if all(without_parentheses(node) in variables for node in summands):
        return [(node,) for node in variables]

    import formulaic

    by_stand_in = {stand_in: node for node, stand_in in variables.items()}
    try:
        expanded = list(formulaic.Formula(text))
    except (formulaic.errors.FormulaicError, RecursionError):
        raise FormulaError(f"Cannot expand {right}. Arithmetic goes inside I().") from None
    stand_ins = [[f.expr for f in term.factors if f.expr in by_stand_in] for term in expanded]
    terms = [tuple(by_stand_in[s] for s in sorted(t, key=lambda s: int(s[1:]))) for t in stand_ins]
    return [term for term in dict.fromkeys(terms) if term]
