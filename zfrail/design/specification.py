"""Read a model formula into its response, terms and special terms."""

from dataclasses import dataclass
from functools import lru_cache

import pandas as pd

from ..errors import FormulaError
from ..formula.expressions import Evaluator
from ..formula.syntax import Call, Constant, Name, Node, match_arguments, names_in, parse_sides
from ..formula.terms import Term, expand_terms, is_call
from .frailty import Frailty, frailty_options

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


@lru_cache(maxsize=64)
def _read(text: str, columns: tuple[str, ...]) -> Formula:
    left, right = parse_sides(text)
    start, time, status = _response(left)
    others = [Name(name) for name in columns if name not in set(names_in(left))]
    terms, strata, offsets, frailties = [], [], [], []
    for term in expand_terms(right, others):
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
