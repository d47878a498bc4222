"""Make the multilevel terms of a design from its bars, and find new rows' places in them."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints
from .._options import check_width, suggestion
from ..effects.kinship import read_kinship
from ..effects.multilevel import INTERCEPT, RandomTerm, standardising_basis
from ..errors import DataError, FormulaError, OptionError
from ..formula.contrasts import Encoding, learn_encoding
from ..formula.syntax import Node
from ..formula.values import as_column, encode, level_name, match_labels
from .bars import Bar


@dataclass(frozen=True)
class LevelCoding:
    """How one group's levels and slopes come from a table's variables."""

    factors: tuple[Node, ...]
    labels: tuple[pd.Index, ...]
    # For each factor after the first, the sorted numbers of the combinations so far.
    keys: tuple[Ints, ...]
    slopes: tuple[Encoding, ...]

    def codes(self, values: dict[Node, Any]) -> Ints:
        """-1 for a level that the fit never saw."""
        found = [match_labels(values[f], x) for f, x in zip(self.factors, self.labels, strict=True)]
        codes: Ints = found[0].astype(np.int64)
        for own, labels, keys in zip(found[1:], self.labels[1:], self.keys, strict=True):
            wanted = codes * len(labels) + own
            at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            codes = np.where((codes >= 0) & (own >= 0) & (keys[at] == wanted), at, -1)
        return codes

    def slope_columns(self, values: dict[Node, Any], index: pd.Index) -> Floats:
        parts = [
            encoding.columns({v: values[v] for term in encoding.terms for v in term}, index)
            for encoding in self.slopes
        ]
        return np.vstack([np.empty((0, len(index))), *parts])


def random_terms(
    bars: tuple[Bar, ...], values: dict[Node, Any], index: pd.Index
) -> tuple[tuple[RandomTerm, ...], tuple[LevelCoding, ...]]:
    """One term for each group, from complete rows."""
    by_group: dict[str, list[Bar]] = {}
    for bar in bars:
        by_group.setdefault(bar.group, []).append(bar)
    factors = {factor for bar in bars for factor in bar.factors}
    encoded = {factor: encode(as_column(values[factor], str(factor))) for factor in factors}
    made = [_term(own, values, encoded, index) for own in by_group.values()]
    return tuple(term for term, _ in made), tuple(coding for _, coding in made)


def _term(
    bars: list[Bar],
    values: dict[Node, Any],
    encoded: dict[Node, tuple[Ints, pd.Index]],
    index: pd.Index,
) -> tuple[RandomTerm, LevelCoding]:
    bars = sorted(bars, key=lambda bar: not bar.intercept)
    first, name = bars[0], bars[0].group
    codes, labels, keys = _combine([encoded[factor] for factor in first.factors], first.joints)
    if len(labels) < 2:
        raise DataError(
            f"{name} has only one level, and a random effect needs at least two. Drop its term."
        )
    columns: list[str] = []
    widths, encodings = [], []
    for bar in bars:
        own = {variable: values[variable] for variable in bar.variables}
        encodings.append(learn_encoding(bar.terms, own, index, intercept=not bar.declined))
        added = [INTERCEPT] * bar.intercept + list(encodings[-1].names)
        if repeated := [column for column in added if column in columns]:
            raise FormulaError(
                f"Two terms give {name} the effect {repeated[0]}, and they cannot be told apart. "
                f"Keep one; a slope alone is written (0 + x | {name})."
            )
        columns += added
        widths += [len(added)] if bar.correlated else [1] * len(added)
    check_width(len(index), len(columns), f"The random effects of {name}")
    edges = [0, *itertools.accumulate(widths)]
    blocks = tuple(itertools.starmap(range, itertools.pairwise(edges)))
    known = tuple(encoded[factor][1] for factor in first.factors)
    coding = LevelCoding(first.factors, known, keys, tuple(encodings))
    slopes = coding.slope_columns(values, index)
    term = RandomTerm(name, codes, labels, tuple(columns), slopes, blocks, np.ones((1, 1)))
    if not term.is_intercept:
        term = replace(term, basis=standardising_basis(name, term.columns, term.values(), blocks))
    return term, coding


def _combine(
    factors: list[tuple[Ints, pd.Index]], joints: tuple[str, ...]
) -> tuple[Ints, pd.Index, tuple[Ints, ...]]:
    (codes, labels), keys = factors[0], []
    names: Any = _spelt(labels) if joints else None
    for (own, own_labels), joint in zip(factors[1:], joints, strict=True):
        codes, present = encode(codes.astype(np.int64) * len(own_labels) + own)
        keys.append(present.to_numpy(np.int64))
        outer, inner = np.divmod(keys[-1], len(own_labels))
        names = names[outer] + joint + _spelt(own_labels)[inner]
        labels = pd.Index(names)
    return codes, labels, tuple(keys)


def _spelt(labels: pd.Index) -> np.ndarray:
    """A label that holds a joining sign is quoted, so that no two combinations print alike."""
    names = map(level_name, labels)
    return np.array([repr(name) if "/" in name or ":" in name else name for name in names], object)


def slope_notes(bars: tuple[Bar, ...]) -> list[str]:
    with_intercept = {bar.group for bar in bars if bar.intercept}
    notes = []
    for bar in bars:
        if not bar.declined and bar.group not in with_intercept:
            slopes = " + ".join(":".join(map(str, term)) for term in bar.terms)
            rest = f"{slopes} {'|' if bar.correlated else '||'} {bar.group})"
            notes.append(
                f"({rest} is a slope alone, as in coxme, so {bar.group} has no intercept; lme4 "
                f"would add one. Write (1 + {rest} for both, or (0 + {rest} for the slope alone."
            )
    return notes


def with_options(terms: tuple[RandomTerm, ...], theta: Any, kinship: Any) -> tuple[RandomTerm, ...]:
    """Apply coxph's `kinship=` and `theta=`."""
    by_name = {term.name: term for term in terms}
    for name, given in _by_group("kinship", kinship, by_name).items():
        if not (term := by_name[name]).is_intercept:
            raise OptionError(f"A kinship matrix goes with (1 | {name}) alone, without slopes.")
        by_name[name] = replace(term, kinship=read_kinship(given, name, term.labels))
    for name, given in _by_group("theta", theta, by_name).items():
        by_name[name] = by_name[name].held_at(given)
    return tuple(by_name.values())


def _by_group(option: str, given: Any, groups: dict[str, RandomTerm]) -> dict[str, Any]:
    if given is None:
        return {}
    if not groups:
        inside = " A frailty takes it inside the formula: frailty(g, theta = 0.5)."
        raise OptionError(
            f"{option}= is for multilevel terms such as (1 | g), and the formula has none."
            + inside * (option == "theta")
        )
    if not isinstance(given, Mapping):
        first = next(iter(groups))
        raise OptionError(f"{option} maps groups to values, as in {option}={{{first!r}: ...}}.")
    for name in given:
        if name not in groups:
            raise OptionError(
                f"{option} names {name!r}, but the groups are {', '.join(map(repr, groups))}."
                + suggestion(str(name), groups)
            )
    return dict(given)
