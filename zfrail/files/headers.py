"""Find the header among a file's first rows, and the formula's columns in it."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import pandas as pd

from ..design.specification import read_formula
from ..errors import DataError
from ..formula.expressions import CONSTANTS
from ..formula.syntax import Name, names_in, parse_sides
from ..formula.tables import column

SEARCHED_ROWS = 100
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


def tidy(text: str) -> str:
    """Without padding or invisible marks, with plain single spaces and composed accents."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def _key(name: str) -> str:
    return tidy(name).casefold()


@dataclass(frozen=True)
class Wanted:
    """The columns that a model names; `everything` if its formula has a dot."""

    names: tuple[str, ...]
    everything: bool
    as_numbers: frozenset[str]  # those that stand in the formula as bare terms

    @classmethod
    def by(cls, formula: str, weights: str | None) -> Self:
        variables = read_formula(formula, pd.DataFrame()).variables
        bare = frozenset(node.name for node in variables if isinstance(node, Name))
        names = [name for side in parse_sides(formula) for name in names_in(side)]
        names += [] if weights is None else [weights]
        return cls(tuple(name for name in dict.fromkeys(names) if name != "."), "." in names, bare)

    def best_header(self, rows: Sequence[Sequence[str]]) -> tuple[int, int]:
        """How many of the names the likeliest header holds, and which row that is."""
        keys = set(map(_key, self.names))
        scores = [len(keys.intersection(map(_key, row))) for row in rows]
        if not any(scores):
            return 0, next((at for at, row in enumerate(rows) if any(map(tidy, row))), 0)
        return max(scores), scores.index(max(scores))

    def locate(self, header: Sequence[str]) -> dict[str, int]:
        """Each column's position, under the formula's spelling. An exact match comes first."""
        header = list(map(tidy, header))
        found: dict[str, int] = {}
        for name in self.names:
            places = [at for at, cell in enumerate(header) if cell == tidy(name)]
            if not places and name not in CONSTANTS:
                places = [at for at, cell in enumerate(header) if _key(cell) == _key(name)]
                if not places:
                    self._refuse(name, header)
            if len(places) > 1:
                raise DataError(f"The file has {len(places)} columns called {name!r}. Rename them.")
            if places:
                found[name] = places[0]
        if not self.everything:
            return found
        names = {at: name for name, at in found.items()}
        every = {names.get(at, cell): at for at, cell in enumerate(header) if cell}
        if len(every) < sum(map(bool, header)):
            raise DataError("Two columns of the file have the same name. Rename them.")
        return every | found

    def _refuse(self, name: str, header: list[str]) -> None:
        try:
            column(pd.DataFrame(columns=header), name)
        except ValueError as error:
            shown = ", ".join(repr(cell[:40]) for cell in header[:20]) + ", ..." * (
                len(header) > 20
            )
            raise DataError(f"{error} The file's columns are {shown}.") from None
