"""Checks for the arguments that many functions share, and the stated size limits."""

import difflib
import math
import re
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import TypeAlias

import numpy as np

from .errors import LimitError, OptionError

Seed: TypeAlias = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None

MAX_ROWS = 1_000_000_000
MAX_COLUMNS = 2_000
# A factor's levels. The fit is cubic in them, and takes many more steps when they are too thin to
# have events, as an identifier's are: at either limit it takes some twenty seconds.
MAX_LEVELS = 1_500
MAX_THIN_LEVELS = 1_000
THIN_LEVEL_ROWS = 5
MAX_EXACT_CLUSTERS = 3_000
# Rows times columns, replicates or times: 4 GB as doubles.
MAX_CELLS = 500_000_000


def _squeezed(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


def _resembles(name: str, other: str) -> bool:
    """As a slip of the fingers, or as one of the other's words: age for age_years."""
    a, b = _squeezed(name), _squeezed(other)
    if a == b or min(len(a), len(b)) < 2:
        return a == b != ""
    if len(a) == len(b) > 2:
        changed = [at for at in range(len(a)) if a[at] != b[at]]
        if len(changed) == 1 or (changed[-1] - changed[0] == 1 and sorted(a) == sorted(b)):
            return True
    words = [re.findall(r"[^\W_]+", text.casefold()) for text in (name, other)]
    if (
        a in words[1]
        or b in words[0]
        or (min(len(a), len(b)) > 3 and (a.startswith(b) or b.startswith(a)))
    ):
        return True
    return difflib.SequenceMatcher(None, a, b).ratio() >= 0.8


def suggestion(name: str, known: Iterable[object]) -> str:
    """A sentence offering the nearest known name, or nothing if none is near."""
    near = {_squeezed(item): item for item in map(str, known) if _resembles(name, item)}
    close = difflib.get_close_matches(_squeezed(name), near, n=1, cutoff=0)
    return f" Did you mean {near[close[0]]!r}?" if close else ""


def choice(name: str, value: object, allowed: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise OptionError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}.")
    return value


def count(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def non_negative(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise OptionError(f"{name} must be a finite number that is not negative, not {value!r}.")
    return float(value)


def probability(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise OptionError(f"{name} must lie between 0 and 1, such as 0.95, not {value!r}.")
    return float(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise OptionError(
            f"rng must be a non-negative whole number or a numpy.random.Generator, not {rng!r}."
        ) from None


def check_cells(rows: int, width: int, what: str) -> None:
    if rows * width > MAX_CELLS:
        raise LimitError(
            f"{rows:,} rows by {width:,} {what} is past the limit of {MAX_CELLS:,} values. "
            f"Use at most {MAX_CELLS // rows:,} {what}."
        )


def check_levels(name: str, levels: int, rows: int) -> None:
    check_width(rows, levels - 1, f"With {name}, the model")
    thin = rows < THIN_LEVEL_ROWS * levels
    if levels > (limit := MAX_THIN_LEVELS if thin else MAX_LEVELS):
        raise LimitError(
            f"{name} has {levels:,} levels in {rows:,} rows, past the limit of {limit:,} for a "
            f"covariate{f' with under {THIN_LEVEL_ROWS} rows a level' * thin}. If it identifies "
            f"people or centres, write frailty({name}) or strata({name}), or leave it out."
        )


def check_width(rows: int, columns: int, culprit: str = "The model") -> None:
    if columns > MAX_COLUMNS:
        raise LimitError(
            f"{culprit} needs {columns:,} design columns, past the limit of {MAX_COLUMNS:,}. "
            "A variable with many levels belongs in frailty() or strata()."
        )
    check_cells(rows, columns, "design columns")
