"""Find the header among a file's first rows, and the formula's columns in it."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import pandas as pd

from ..errors import DataError
from ..formula.expressions import CONSTANTS
from ..formula.tables import column
from .roles import Role, column_roles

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

    formula: str
    roles: dict[str, set[Role]]
    everything: bool

    @classmethod
    def by(cls, formula: str, weights: str | None, groups: Sequence[str] = ()) -> Self:
        roles = column_roles(formula, weights, groups)
        return cls(formula, roles, roles.pop(".", None) is not None)

    @property
    def names(self) -> list[str]:
        return list(self.roles)

    def roles_of(self, name: str) -> set[Role]:
        """A column that is not named came in through the dot."""
        return self.roles.get(name, {Role.TERM})

    def is_label(self, name: str) -> bool:
        roles = self.roles_of(name) - {Role.MATCHED}
        return bool(roles) and roles <= {Role.GROUP, Role.CATEGORY}

    def best_table(self, scores: dict[str, int], chosen: str | None, noun: str) -> str:
        """The sheet or data frame that was chosen, or whose header has the best score."""
        if chosen is not None and chosen not in scores:
            raise DataError(f"The file has no {noun} {chosen!r}, only {', '.join(scores)}.")
        if not scores:
            raise DataError(f"The file holds no {noun}.")
        best = max(scores.values())
        tied = [name for name, score in scores.items() if score == best]
        if chosen is None and best and len(tied) > 1:
            raise DataError(f"The {noun}s {', '.join(tied)} all fit the formula. Give --sheet.")
        return tied[0] if chosen is None else chosen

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
