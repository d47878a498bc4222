"""Parse expressions with R's grammar: its precedence, dotted names, `^`, `TRUE` and so on."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from ..errors import FormulaError

_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)L?
      | (?:\w+::)?(?P<name>(?:[^\W\d]|\.)[\w.]*)
      | `(?P<quoted>[^`]+)`
      | (?P<text>"[^"]*"|'[^']*')
      | (?P<symbol>%in%|%/%|%%|\*\*|[<>=!]=|&&|\|\||[-+*/^:~<>!&|(),=])
    )""",
    re.VERBOSE,
)
# What follows the table in lung$age, lung[["age"]], lung[, "age"] or lung["age"].
_PICKED_COLUMN = re.compile(
    r"""\s*(?:\$\s*(?:(?P<plain>[\w.]+)|[`"'](?P<quoted>[^`"']+)[`"'])
      | \[[\[,\s]*["'](?P<text>[^"']+)["']\s*\]\]?)""",
    re.VERBOSE,
)
_PLAIN_NAME = re.compile(r"(?:[^\W\d]|\.(?!\d))[\w.]*")
_SYNONYMS = {"**": "^", "&&": "&"}
_LOGICAL = {"TRUE": True, "FALSE": False, "True": True, "False": False}
_BINARY = {
    "|": 1, "||": 1, "&": 2, "==": 4, "!=": 4, "<": 4, ">": 4, "<=": 4, ">=": 4, "+": 5, "-": 5,
    "*": 6, "/": 6, "%in%": 7, "%%": 7, "%/%": 7, ":": 8, "^": 10,
}  # fmt: skip
_UNARY = {"!": 3, "-": 9, "+": 9}
_UNSPACED = {"^", ":", "/", "%%", "%/%"}
_MAX_DEPTH = 60


@dataclass(frozen=True)
class Constant:
    value: float | str | bool

    def __str__(self) -> str:
        if isinstance(self.value, bool):
            return str(self.value).upper()
        if isinstance(self.value, str):
            return f"'{self.value}'" if '"' in self.value else f'"{self.value}"'
        return f"{self.value:.15g}"


@dataclass(frozen=True)
class Name:
    name: str

    def __hash__(self) -> int:
        return hash(self.name)

    def __str__(self) -> str:
        return self._written

    @cached_property
    def _written(self) -> str:
        return self.name if _PLAIN_NAME.fullmatch(self.name) else f"`{self.name}`"


@dataclass(frozen=True)
class Call:
    """A function call. Operators and parentheses are calls too, as in R."""

    function: str
    arguments: tuple[Node, ...]
    keywords: tuple[tuple[str, Node], ...] = ()

    @property
    def is_operator(self) -> bool:
        return self.function in _BINARY or self.function in _UNARY

    def __str__(self) -> str:
        parts = [str(argument) for argument in self.arguments]
        if self.is_operator:
            joint = self.function if self.function in _UNSPACED else f" {self.function} "
            return self.function + parts[0] if len(parts) == 1 else joint.join(parts)
        if self.function == "function":
            return f"function({', '.join(parts[:-1])}) {parts[-1]}"
        parts += [f"{key} = {value}" for key, value in self.keywords]
        return f"{self.function.removesuffix('(')}({', '.join(parts)})"


Node = Constant | Name | Call


def is_row_count(call: Call) -> bool:
    """nrow(lung), whatever the table is called."""
    return call.function in ("nrow", "NROW") and len(call.arguments) == 1


def repeated_constant(call: Call) -> Constant | None:
    """The 1 of rep(1, n), where n is R's variable for the number of rows."""
    if call.function != "rep" or "each" in dict(call.keywords):
        return None
    match (*call.arguments, *dict(call.keywords).values()):
        case Constant() as constant, Name():
            return constant
    return None


def operands(node: Node) -> list[Node]:
    """The arguments that are evaluated on the table."""
    if not isinstance(node, Call) or is_row_count(node) or repeated_constant(node):
        return []
    return [*node.arguments, *(value for key, value in node.keywords if key.lower() != "fun")]


def walk(node: Node) -> Iterator[Node]:
    yield node
    for child in operands(node):
        yield from walk(child)


def names_in(node: Node) -> Iterator[str]:
    return (part.name for part in walk(node) if isinstance(part, Name))


def parse_expression(source: str) -> Node:
    parser = _Parser(source)
    node = parser.expression()
    parser.expect("")
    return node


def parse_sides(source: str) -> tuple[Node, Node]:
    """The two sides of a formula."""
    if not isinstance(source, str) or "~" not in source or source.lstrip().startswith("~"):
        raise FormulaError(
            f"A formula is text like 'Surv(time, status) ~ age + frailty(centre)', not {source!r}."
        )
    parser = _Parser(source)
    left = parser.expression()
    parser.expect("~")
    right = parser.expression()
    parser.expect("")
    return left, right


class _Parser:
    def __init__(self, source: str) -> None:
        self.source, self.at, self.depth = source, 0, 0
        self.tokens: list[tuple[str, str, int]] = []
        position, end = 0, len(source.rstrip())
        while position < end:
            match = _TOKEN.match(source, position)
            if match is None:
                self.refuse_table_prefix(position)
                raise self.error("cannot read this", position)
            kind = str(match.lastgroup)
            text = _SYNONYMS.get(match[kind], match[kind]) if kind == "symbol" else match[kind]
            self.tokens.append((kind, text, position))
            position = match.end()
        self.tokens += [("symbol", "", end)] * 2

    def refuse_table_prefix(self, position: int) -> None:
        picked = _PICKED_COLUMN.match(self.source, position)
        if picked and self.tokens and self.tokens[-1][0] in ("name", "quoted"):
            written = self.source[self.tokens[-1][2] : picked.end()].strip()
            name = Name(picked[str(picked.lastgroup)])
            raise FormulaError(
                f"A formula names the columns of its data directly: write {name}, not {written}."
            )

    def error(self, problem: str, position: int) -> FormulaError:
        rest = self.source[position:].strip()
        place = f"at {rest[:30]!r}" if rest else "at the end"
        return FormulaError(
            f"In {self.source[:200]!r}, {place}: {problem}. "
            "A column name with spaces or signs goes in `backticks`."
        )

    def symbol(self, ahead: int = 0) -> str | None:
        kind, text, _ = self.tokens[self.at + ahead]
        return text if kind == "symbol" else None

    def expect(self, symbol: str) -> None:
        if self.symbol() != symbol:
            wanted = repr(symbol) if symbol else "an operator"
            raise self.error(f"expected {wanted}", self.tokens[self.at][2])
        self.at += 1

    def descend(self) -> None:
        self.depth += 1
        if self.depth > _MAX_DEPTH:
            raise self.error("too deeply nested", self.tokens[self.at][2])

    def expression(self, floor: int = 0) -> Node:
        depth = self.depth
        self.descend()
        left = self.operand()
        while (operator := self.symbol()) in _BINARY and _BINARY[operator] > floor:
            # A run of one operator is one call, so that a long sum is not a deep tree.
            operands = [left]
            while self.symbol() == operator:
                self.at += 1
                operands.append(self.expression(_BINARY[operator] - (operator == "^")))
            left = Call(operator, tuple(operands))
            self.descend()
        self.depth = depth
        return left

    def operand(self) -> Node:
        kind, text, position = self.tokens[self.at]
        self.at += 1
        if kind == "number":
            return Constant(float(text))
        if kind == "text":
            return Constant(text[1:-1])
        if kind == "name" and self.symbol() == "(":
            call = self.call(text)
            return Call(text, (*call.arguments, self.expression())) if text == "function" else call
        if kind == "name" and text in _LOGICAL:
            return Constant(_LOGICAL[text])
        if kind != "symbol":
            return Name(text)
        if text in _UNARY:
            return Call(text, (self.expression(_UNARY[text]),))
        if text == "(":
            inner = self.expression()
            self.expect(")")
            return Call("(", (inner,))
        raise self.error("expected a name or a number", position)

    def call(self, function: str) -> Call:
        arguments: list[Node] = []
        keywords: list[tuple[str, Node]] = []
        self.expect("(")
        while self.symbol() != ")":
            if arguments or keywords:
                self.expect("," if self.symbol() else ")")
            if self.tokens[self.at][0] == "name" and self.symbol(1) == "=":
                key = self.tokens[self.at][1]
                self.at += 2
                keywords.append((key, self.expression()))
            else:
                arguments.append(self.expression())
        self.at += 1
        return Call(function, tuple(arguments), tuple(keywords))


def match_keywords(call: Call, parameters: tuple[str, ...]) -> dict[str, Node]:
    """Assign a call's named arguments, each by a parameter's name or its start."""
    matched: dict[str, Node] = {}
    for key, value in call.keywords:
        spelt = key.lower().replace(".", "_")
        fits = [spelt] if spelt in parameters else [p for p in parameters if p.startswith(spelt)]
        if len(fits) != 1 or fits[0] in matched:
            known = ", ".join(p.rstrip("_").replace("_", ".") for p in parameters)
            raise FormulaError(
                f"In {call}, the argument {key!r} is unknown or repeated. "
                f"{call.function}() takes {known or 'no named arguments'}."
            )
        matched[fits[0]] = value
    return matched


def match_arguments(call: Call, parameters: tuple[str, ...]) -> dict[str, Node]:
    """Assign a call's arguments as R does: by name first, then by position."""
    matched = match_keywords(call, parameters)
    free = [parameter for parameter in parameters if parameter not in matched]
    if len(call.arguments) > len(free):
        raise FormulaError(f"{call} has too many arguments.")
    return matched | dict(zip(free, call.arguments, strict=False))
