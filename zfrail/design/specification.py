"""Read a model formula into its response, terms and special terms."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import pandas as pd

from ..effects.frailty import DISTRIBUTIONS, Frailty, frailty_options
from ..errors import FormulaError
from ..formula.expressions import Evaluator
from ..formula.syntax import Call, Constant, Name, Node, match_arguments, names_in, parse_sides
from ..formula.terms import BARS, Term, expand_terms, is_call, strata_columns
from .bars import Bar, read_bar
from .response import Response, read_response

_FRAILTY_OPTIONS = ("sparse", "theta", "df", "eps", "method", "tdf")
_FRAILTY_CALLS = ("frailty", *(f"frailty.{name}" for name in DISTRIBUTIONS))
# Calls that give no design column, and what each is.
_ROLES = {
    **dict.fromkeys(_FRAILTY_CALLS, "frailty"),
    **dict.fromkeys(BARS, "bar"),
    **{name: name for name in ("strata", "offset", "cluster")},
}
PENALISED = ("pspline", "ridge")


@dataclass(frozen=True)
class Formula:
    text: str
    response: Response
    terms: tuple[Term, ...]
    strata: tuple[Call, ...]
    offsets: tuple[Node, ...]
    cluster: Node | None
    frailty: Frailty | None
    bars: tuple[Bar, ...]
    sandwich: Node | None  # the variable of cluster()

    @cached_property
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
    response = read_response(left)
    others = [Name(name) for name in columns if name not in set(names_in(left))]
    terms: list[Term] = []
    calls: dict[str, list[Call]] = {role: [] for role in _ROLES.values()}
    for term in expand_terms(right, others):
        special = [v for v in term if isinstance(v, Call) and v.function in _ROLES]
        alone = [v for v in term if is_call(v, *_ROLES, *PENALISED) and not is_call(v, "strata")]
        if alone and len(term) > 1:
            shown = f"({alone[0]})" if is_call(alone[0], *BARS) else alone[0]
            raise FormulaError(f"{shown} cannot be part of an interaction; add it with +.")
        changing = [changing_effect(v) for v in term if isinstance(v, Call) and v.function == "tt"]
        if len(changing) > 1:
            raise FormulaError("An interaction can hold only one tt(). Write tt(a * b, log(t)).")
        for call in special:
            calls[_ROLES[call.function]].append(call)
        if not special or len(term) > 1:
            terms.append(term)
    _check_special_calls(calls)
    cluster, frailty = _frailty(calls["frailty"][0]) if calls["frailty"] else (None, None)
    return Formula(
        text=text,
        response=response,
        terms=tuple(terms),
        strata=tuple(dict.fromkeys(calls["strata"])),
        offsets=tuple(_sole_argument(call, "object") for call in calls["offset"]),
        cluster=cluster,
        frailty=frailty,
        bars=tuple(bar for call in calls["bar"] for bar in read_bar(call)),
        sandwich=_sole_argument(calls["cluster"][0], "x") if calls["cluster"] else None,
    )


def _check_special_calls(calls: dict[str, list[Call]]) -> None:
    if calls["frailty"] and len(calls["frailty"] + calls["bar"]) > 1:
        bars = [f"(1 | {_frailty(call)[0]})" for call in calls["frailty"]]
        written = " + ".join(dict.fromkeys([*bars, *(f"({call})" for call in calls["bar"])]))
        raise FormulaError(
            "At most one frailty() term is supported, and it does not mix with bar terms. "
            f"For several groupings with gaussian effects, write {written}."
        )
    if len(calls["cluster"]) > 1:
        raise FormulaError("At most one cluster() term is supported. Use the widest grouping.")
    for call in calls["strata"]:
        strata_columns(call)


def _sole_argument(call: Call, key: str) -> Node:
    return _only(call, match_arguments(call, (key,)), key)


def _only(call: Call, arguments: dict[str, Node], key: str) -> Node:
    if key not in arguments:
        raise FormulaError(f"{call} needs a column as its first argument.")
    return arguments.pop(key)


def changing_effect(call: Call) -> tuple[Node, Node, int | None]:
    """The variable of a tt(), its function of t, and its number of steps."""
    arguments = match_arguments(call, ("x", "f", "steps"))
    variable = _only(call, arguments, "x")
    if "f" not in arguments or "t" not in names_in(arguments["f"]):
        raise FormulaError(
            f"{call} does not say how the effect changes. Give an expression in t, as in "
            f"tt({variable}, log(t)), which is the column {variable} * log(t)."
        )
    if (steps := arguments.get("steps")) is None:
        return variable, arguments["f"], None
    value = steps.value if isinstance(steps, Constant) else None
    if not isinstance(value, float) or value < 2 or value % 1:
        raise FormulaError(f"In {call}, steps must be a whole number of at least 2.")
    return variable, arguments["f"], int(value)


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
