"""What a formula does with each column, which decides how its cells are read."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from enum import Enum, auto

from ..formula.syntax import Call, Constant, Name, Node, operands, parse_sides, walk

TERM_OPERATORS = frozenset({"+", "-", "*", "/", ":", "^", "%in%", "("})
_CATEGORIES = frozenset({
    "strata", "factor", "as.factor", "ordered", "relevel", "interaction", "paste", "paste0",
    "as.character", "as.ordered", "C", "addNA", "droplevels", "tolower", "toupper", "trimws",
})  # fmt: skip
_MATCHES = frozenset({"==", "!=", "%in%"})


class Role(Enum):
    TERM = auto()  # a covariate by itself
    TIME = auto()  # by itself in Surv(), and not the status
    STATUS = auto()  # by itself as the status
    NUMBER = auto()  # computed with
    MATCHED = auto()  # tested for equality, or for being missing
    GROUP = auto()  # names clusters
    CATEGORY = auto()  # names strata or levels, or is taken out of the model
    SPELT = auto()  # taken apart as text: by substr(), or by as.Date() with a format


Uses = Iterator[tuple[str, Role]]


def column_roles(formula: str, weights: str | None, groups: Sequence[str]) -> dict[str, set[Role]]:
    """For each name, in the formula's order. The dot counts as a name."""
    left, right = parse_sides(formula)
    roles = defaultdict(set)
    for name, role in (*_response(left), *_terms(right)):
        roles[name].add(role)
    if weights is not None:
        roles[weights].add(Role.NUMBER)
    for name in groups:
        roles[name].add(Role.GROUP)
    return dict(roles)


def mentions_dates(formula: str) -> bool:
    return bool(re.search(r"as\.Date|difftime|\d{4}-\d\d-\d\d", formula))


def _texts(node: Node) -> list[str]:
    constants = (part.value for part in walk(node) if isinstance(part, Constant))
    return [value for value in constants if isinstance(value, str)]


def _response(node: Node) -> Uses:
    if not isinstance(node, Call):
        yield from _uses(node, Role.TIME)
        return
    named = {key: value for key, value in node.keywords if key not in ("type", "origin")}
    parts = [*node.arguments, *named.values()]
    status = next((value for key, value in named.items() if "event".startswith(key)), None)
    if status is None and len(parts) > 1 and "interval2" not in _texts(node):
        status = node.arguments[-1] if node.arguments and "time" in named else parts[-1]
    for part in parts:
        yield from _uses(part, Role.STATUS if part is status else Role.TIME)


def _terms(node: Node, role: Role = Role.TERM) -> Uses:
    if isinstance(node, Call) and node.function in ("|", "||"):
        yield from _terms(node.arguments[0])
        for grouping in node.arguments[1:]:
            yield from _terms(grouping, Role.GROUP)
    elif isinstance(node, Call) and node.function in TERM_OPERATORS:
        for at, part in enumerate(node.arguments):
            removed = node.function == "-" and (at > 0 or len(node.arguments) == 1)
            yield from _terms(part, Role.CATEGORY if removed else role)
    else:
        yield from _uses(node, role)


def _uses(node: Node, role: Role) -> Uses:
    """`role` is that of the node itself, if it is a name."""
    if isinstance(node, Name):
        yield node.name, role
    if not isinstance(node, Call):
        return
    function, inner = node.function, _role_inside(node, role)
    for at, child in enumerate(operands(node)):
        for name, use in _uses(child, Role.CATEGORY if function == "ave" and at else inner):
            if not (name == "t" and function == "tt" and at):
                yield name, use


def _role_inside(call: Call, outer: Role) -> Role:
    function = call.function
    if function == "(" or (function in ("I", ":") and outer in (Role.GROUP, Role.CATEGORY)):
        return outer
    if function in ("as.character", "trimws") and outer is Role.NUMBER:
        return outer
    if function == "cluster" or function.partition(".")[0] == "frailty":
        return Role.GROUP
    if function == "substr" or (function == "as.Date" and "%" in "".join(_texts(call))):
        return Role.SPELT
    if function in _CATEGORIES:
        return outer if outer in (Role.GROUP, Role.SPELT) else Role.CATEGORY
    if function in _MATCHES:
        # site == "007" asks for the spelling.
        spelt = any(re.fullmatch(r"[\d.]+", text) for text in _texts(call))
        return Role.GROUP if spelt else Role.MATCHED
    return Role.MATCHED if function == "is.na" else Role.NUMBER
