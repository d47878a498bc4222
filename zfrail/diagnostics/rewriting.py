"""Write a model's formula anew with one thing changed. Each method gives no formula, or some."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

from ..design.bars import Bar, read_bar
from ..design.checked import Design
from ..formula.syntax import Call, Name, Node, names_in, parse_expression, parse_sides
from ..formula.terms import BARS, Term, expand_terms, is_call
from .predictors import columns_in, written

Formulas = tuple[str, ...]


def _is_frailty(node: Node) -> bool:
    return isinstance(node, Call) and node.function.partition(".")[0] == "frailty"


def _is_special(term: Term) -> bool:
    return len(term) == 1 and (
        _is_frailty(term[0]) or is_call(term[0], *BARS, "strata", "cluster", "offset")
    )


def _text(term: Term) -> str:
    return ":".join(map(written, term))


def _bar(bar: Bar, *slopes: str) -> str:
    effects = " + ".join([str(int(bar.intercept)), *map(_text, bar.terms), *slopes])
    return f"({effects} {'|' if bar.correlated else '||'} {_text(bar.factors)})"


class Rewriter:
    def __init__(self, design: Design) -> None:
        self.design, self.source = design, design.source

    @cached_property
    def _sides(self) -> tuple[Node, list[Term]]:
        assert self.source is not None
        left, right = parse_sides(self.source.formula.text)
        others = [Name(name) for name in self.source.table.columns if name not in {*names_in(left)}]
        return left, expand_terms(right, others)

    @cached_property
    def nodes_by_term(self) -> dict[str, Term]:
        if self.source is None:
            return {}
        return dict(zip(self.design.terms, self.source.encoding.terms, strict=True))

    @cached_property
    def columns_by_term(self) -> dict[str, frozenset[str]]:
        """The data's columns that each term uses."""
        if self.source is None:
            return {term: frozenset([term]) for term in self.design.terms}
        return {t: columns_in(self.design, *nodes) for t, nodes in self.nodes_by_term.items()}

    def factors_of(self, group: str) -> tuple[Node, ...]:
        """The variables whose combinations are a fitted group's levels."""
        if self.source is None:
            return ()
        if (cluster := self.source.formula.cluster) is not None:
            return (cluster,)
        return next(bar.factors for bar in self.source.formula.bars if bar.group == group)

    def _joined(self, terms: Iterable[str], specials: Iterable[str]) -> Formulas:
        return (f"{self._sides[0]} ~ {' + '.join(dict.fromkeys([*terms, *specials])) or 1}",)

    def _ordinary(self) -> list[Term]:
        return [term for term in self._sides[1] if not _is_special(term)]

    def _specials(self) -> list[Node]:
        return [term[0] for term in self._sides[1] if _is_special(term)]

    def adding(self, *terms: str) -> Formulas:
        if self.source is None:
            return ()
        return self._joined([*map(_text, self._ordinary()), *terms], map(written, self._specials()))

    def replacing(self, old: Sequence[Node], new: str) -> Formulas:
        """One variable in place of some, in every term; or added, if no term has them."""
        if self.source is None:
            return ()
        node = parse_expression(new)
        swapped = [
            tuple(dict.fromkeys(node if part in old else part for part in term))
            for term in self._ordinary()
        ]
        terms = [*map(_text, swapped), *[new] * all(node not in term for term in swapped)]
        return self._joined(terms, map(written, self._specials()))

    def stratified_by(self, node: Node) -> Formulas:
        if self.source is None:
            return ()
        terms = [_text(term) for term in self._ordinary() if term != (node,)]
        return self._joined([*terms, f"strata({node})"], map(written, self._specials()))

    def _with_effects(self, dropped: Sequence[Node], added: Sequence[str]) -> Formulas:
        """A frailty() does not mix with bars, so it becomes one."""
        assert self.source is not None
        cluster = self.source.formula.cluster
        kept = [
            f"(1 | {written(cluster)})" if cluster and _is_frailty(node) else written(node)
            for node in self._specials()
            if node not in dropped
        ]
        return self._joined(map(_text, self._ordinary()), [*kept, *added])

    def _calls_for(self, group: str) -> list[Call]:
        return [
            node
            for node in self._specials()
            if isinstance(node, Call)
            and (
                _is_frailty(node)
                or (is_call(node, *BARS) and any(bar.group == group for bar in read_bar(node)))
            )
        ]

    def with_bars(self) -> Formulas:
        return () if self.source is None else self._with_effects((), ())

    def with_effect(self, term: str) -> Formulas:
        return () if self.source is None else self._with_effects((), [term])

    def with_nesting(self, fitted: str, new: str, above: bool) -> Formulas:
        """With a level above or below a fitted one; as a/b, if that renames no other group."""
        if self.source is None:
            return ()
        own, random = _text(self.factors_of(fitted)), self.design.random
        plain = all(t.is_intercept and t.fixed is None and t.kinship is None for t in random)
        if plain and len(random) <= 1 and len(self.factors_of(fitted)) == 1:
            nested = f"{new}/{own}" if above else f"{own}/{new}"
            return self._with_effects(self._calls_for(fitted), [f"(1 | {nested})"])
        return self.with_effect(f"(1 | {new})" if above else f"(1 | {own}:{new})")

    def with_slope(self, group: str, slope: str, correlated: bool = True) -> Formulas:
        if self.source is None:
            return ()
        call, factors = self._calls_for(group)[0], _text(self.factors_of(group))
        sign = "|" if correlated else "||"
        if _is_frailty(call):
            return self._with_effects([call], [f"(1 + {slope} {sign} {factors})"])
        bars = read_bar(call)
        # Splitting a/b renames it, and options know a group by its name.
        named = {t.name for t in self.design.random if t.fixed is not None or t.kinship is not None}
        if any(bar.group in named for bar in bars):
            return self.with_effect(f"(0 + {slope} {sign} {factors})")
        changed = [
            _bar(replace(bar, correlated=bar.correlated and correlated), slope)
            if bar.group == group
            else _bar(bar)
            for bar in bars
        ]
        return self._with_effects([call], changed)
