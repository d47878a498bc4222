"""Read a model formula into its response, terms and special terms."""

import math
from dataclasses import dataclass
from functools import lru_cache

import pandas as pd

from .._options import MAX_COLUMNS
from ..errors import FormulaError, LimitError
from .expressions import Evaluator
from .frailty import Frailty, frailty_options
from .syntax import Call, Constant, Name, Node, match_arguments, names_in, parse_sides

Term = tuple[Node, ...]

_TERM_OPERATORS = {"+", "-", "*", "/", ":", "^", "%in%", "("}
_FRAILTY_OPTIONS = ("sparse", "theta", "df", "eps", "method", "tdf")
_FRAILTY_CALLS = ("frailty", "frailty.gamma", "frailty.gaussian", "frailty.t")


@dataclass(frozen=True)
class Formula:
    text: str
    start: Node | None
    time: Node
    status: Node | None
    terms: tuple[Term, ...]
    strata: tuple[Call, ...]
    offsets: tuple[Node, ...]
    cluster: Node | None
    frailty: Frailty | None

    @property
    def variables(self) -> list[Node]:
        """The distinct variables of the terms."""
        return list(dict.fromkeys(variable for term in self.terms for variable in term))


def read_formula(text: str, table: pd.DataFrame) -> Formula:
    if not isinstance(text, str):
        parse_sides(text)
    return _read(text, tuple(table.columns) if "." in text else ())


def is_call(node: Node, *functions: str) -> bool:
    return isinstance(node, Call) and node.function in functions


@lru_cache(maxsize=64)
def _read(text: str, columns: tuple[str, ...]) -> Formula:
    left, right = parse_sides(text)
    start, time, status = _response(left)
    others = [Name(name) for name in columns if name not in set(names_in(left))]
    terms, strata, offsets, frailties = [], [], [], []
    for term in _expand(right, others):
        special = [v for v in term if is_call(v, "offset", *_FRAILTY_CALLS)]
        first = term[0]
        if special and len(term) > 1:
            raise FormulaError(f"{special[0]} cannot be part of an interaction; add it with +.")
        if isinstance(first, Call) and first.function == "offset":
            offsets.append(_only(first, match_arguments(first, ("object",)), "object"))
        elif isinstance(first, Call) and special:
            frailties.append(first)
        elif isinstance(first, Call) and first.function == "strata" and len(term) == 1:
            strata.append(first)
        else:
            terms.append(term)
        strata += [v for v in term if isinstance(v, Call) and v.function == "strata"]
    if len(frailties) > 1:
        raise FormulaError(
            f"At most one frailty() term is supported, but the formula has {len(frailties)}. "
            "Put the other grouping in strata() or factor()."
        )
    for call in strata:
        if not call.arguments or any(key not in ("shortlabel", "sep") for key, _ in call.keywords):
            raise FormulaError(f"{call} should list one or more columns, as in strata(sex).")
    cluster, frailty = _frailty(frailties[0]) if frailties else (None, None)
    return Formula(
        text, start, time, status, tuple(terms), tuple(dict.fromkeys(strata)), tuple(offsets),
        cluster, frailty,
    )  # fmt: skip


def _only(call: Call, arguments: dict[str, Node], key: str) -> Node:
    if key not in arguments:
        raise FormulaError(f"{call} needs a column as its first argument.")
    return arguments.pop(key)


def _response(node: Node) -> tuple[Node | None, Node, Node | None]:
    if not isinstance(node, Call) or node.function != "Surv":
        raise FormulaError(
            f"The left side must be Surv(time, status) or Surv(start, stop, status), not {node}."
        )
    arguments = match_arguments(node, ("time", "time2", "event", "type"))
    time, kind = _only(node, arguments, "time"), arguments.pop("type", None)
    counting = len(arguments) == 2
    if kind is not None and kind != Constant("counting" if counting else "right"):
        raise FormulaError(f"In {node}: only right-censored and start-stop data are supported.")
    if counting:
        return time, arguments["time2"], arguments["event"]
    return None, time, next(iter(arguments.values()), None)


def _frailty(call: Call) -> tuple[Node, Frailty]:
    _, _, family = call.function.partition(".")
    leading = ("x",) if family else ("x", "distribution")
    arguments = match_arguments(call, leading + _FRAILTY_OPTIONS)
    cluster = _only(call, arguments, "x")
    constants = Evaluator(pd.DataFrame())
    options = {"distribution": family} if family else {}
    for key, node in arguments.items():
        if not set(names_in(node)) <= {"T", "F"}:
            raise FormulaError(
                f"In {call}, {key} must be written out as a number or as quoted text, not {node}."
            )
        value = constants.value(node)
        options[key] = value.item() if getattr(value, "ndim", None) == 0 else value
    return cluster, frailty_options(**options)


def _expand(right: Node, others: list[Name]) -> list[Term]:
    """The terms in R's order. formulaic does the algebra, on stand-ins for the variables."""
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
            if isinstance(node, Call) and node.function == "|":
                raise FormulaError(f"Write a random effect as frailty(group), not ({node}).")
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
    if all(node in variables for node in summands):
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
