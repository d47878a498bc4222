"""The kinds of value in a column: numbers, logicals, text, factors and dates.

A column is a NumPy array of numbers, of dates or of text (objects), a pandas BooleanArray, or a
pandas Categorical. Integers keep their type until arithmetic needs floats, so that long
identifiers stay distinct.
"""

import re
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from .._arrays import Flags, Floats, Ints, some
from ..errors import DataError
from .marks import without_marked_levels, without_marks
from .spellings import warn_of_lost_spelling
from .tables import describe_rows

_NUMBERS = {"floating", "mixed-integer-float", "decimal", "integer-na", "empty"}
_DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d|\d\d?[-/. ]?(\d\d?[-/.]|[A-Za-z]{3}[-/. ]?)\d{4}")


def is_plain_numbers(value: Any) -> bool:
    """The commonest column. Asking pandas about it would take a third of a small fit."""
    return type(value) is np.ndarray and value.ndim == 1 and value.dtype.kind in "fiu"


def as_column(values: Any, name: str) -> Any:
    """Any one-dimensional sequence, as one of the kinds above."""
    if is_plain_numbers(values):
        return values
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        return without_marked_levels(pd.Categorical(values))
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        if isinstance(values.dtype, np.dtype) or values.dtype.kind == "m":
            values = values.to_numpy()
        else:
            values = np.asarray(values.astype(object))
    elif isinstance(values, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(values), None, values.data)  # type: ignore[call-overload]
    elif isinstance(values, list | tuple):
        values = pd.Series(values, dtype=object).to_numpy()
    array = np.asarray(values)
    if array.ndim != 1:
        raise DataError(f"{name} must hold one value per row, but has shape {array.shape}.")
    if array.dtype.kind == "b":
        return pd.array(array, dtype="boolean")
    if array.dtype.kind in "fiuM":
        return array
    if array.dtype.kind == "m":
        return array / np.timedelta64(1, "D")
    if array.dtype.kind == "c":
        raise DataError(f"{name} holds complex numbers.")
    return _from_objects(array.astype(object), name)


def as_vector(value: Any) -> Any:
    """A single value as a column of one."""
    if np.ndim(value) == 0:
        return as_column(np.atleast_1d(value), "A value")
    return value if isinstance(value, np.ndarray | pd.Categorical) else as_column(value, "A vector")


def _from_objects(array: np.ndarray, name: str) -> Any:
    absent = pd.isna(array)
    kind = infer_dtype(array[~absent])
    if kind == "string" or kind.startswith("mixed"):
        try:
            unmarked = without_marks(array)
        except TypeError:
            raise DataError(f"{name} must hold one value per row, not lists.") from None
        if unmarked is not array:
            return _from_objects(unmarked, name)
    if kind == "boolean":
        return pd.array(np.where(absent, None, array), dtype="boolean")  # type: ignore[call-overload]
    if kind == "integer" and len(array) and not absent.all():
        if max(map(abs, array[~absent])) > 2**53:
            return pd.Categorical(array)
        if not absent.any():
            return array.astype(np.int64)
    if kind == "integer" or kind in _NUMBERS:
        return np.where(absent, np.nan, array).astype(float)
    if kind == "timedelta":
        return pd.to_timedelta(array).to_numpy() / np.timedelta64(1, "D")
    if kind in ("date", "datetime"):
        return pd.to_datetime(array, utc=True).tz_localize(None).to_numpy()
    if kind.startswith("mixed") and any(np.ndim(item) for item in array[:100]):
        raise DataError(f"{name} must hold one value per row, not lists.")
    return array


def is_text(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == "O"


def is_date(value: Any) -> bool:
    return isinstance(value, np.ndarray | np.datetime64) and value.dtype.kind == "M"


def is_labels(value: Any) -> bool:
    return isinstance(value, (str, pd.Categorical)) or is_text(value)


def is_logical(value: Any) -> bool:
    return isinstance(value, pd.arrays.BooleanArray)


def is_categorical(value: Any) -> bool:
    return isinstance(value, pd.Categorical) or is_text(value) or is_logical(value)


def is_missing(value: Any) -> Flags:
    if is_plain_numbers(value):
        return np.isnan(value)
    absent = np.asarray(pd.isna(value))
    return np.asarray(absent.any(axis=1)) if absent.ndim == 2 else absent


def as_numbers(value: Any, name: str, index: pd.Index | None = None) -> Floats:
    """The value as floats, with NaN for missing. Text, factors and dates are refused."""
    if is_plain_numbers(value):
        return np.asarray(value, dtype=float)
    if is_logical(value):
        return value.to_numpy(dtype=float, na_value=np.nan)
    if is_date(value):
        raise DataError(f"{name} holds dates. Subtract a starting date to get days.")
    if isinstance(value, pd.Categorical) or is_text(value):
        labels = np.atleast_1d(np.asarray(value, dtype=object))
        words = ~looks_numeric(labels) & ~is_missing(labels)
        rows = (
            index if index is not None and len(index) == len(labels) else pd.RangeIndex(len(labels))
        )
        if words.any() and _DATE.match(example := str(labels[words][0])):
            advice = (
                f"as.Date({name})"
                if example[:4].isdigit()
                else f'as.Date({name}, format) with their format, such as "%d/%m/%Y" or "%m/%d/%Y"'
            )
            raise DataError(f"{name} holds dates as text, such as {example!r}. Write {advice}.")
        if words.any():
            found = describe_rows(rows, words, labels)
            raise DataError(f"{name} must be numeric, but has text in {found}. Correct them.")
        raise DataError(f"{name} must be numeric, but is stored as text or categories. Convert it.")
    if isinstance(value, str):
        raise DataError(f"{name} must be numeric, not the text {value!r}.")
    return np.asarray(value, dtype=float)


def looks_numeric(labels: np.ndarray) -> Flags:
    return np.asarray(pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").notna())


def _label_order(label: Any) -> tuple[int, Any, str]:
    # Text sorts as in R under an English locale: by letter first, then lower case first.
    if isinstance(label, Real):
        return 0, label, ""
    return 1, str(label).casefold(), str(label).swapcase()


def encode(value: Any) -> tuple[Ints, pd.Index]:
    """Codes from 0, with -1 for missing, and the labels that occur, in order."""
    if isinstance(value, float | str | bool):
        raise ValueError("it needs a column, not a single value")
    if isinstance(value, pd.Categorical):
        used = value.remove_unused_categories()
        return used.codes.astype(np.intc), used.categories
    if value.dtype.kind == "i" and len(value):
        low, high = int(value[value.argmin()]), int(value[value.argmax()])
        if high - low < 2 * len(value) and high < 2**62:
            # Counting is several times faster than hashing.
            offsets = np.subtract(value, low, dtype=np.intp) if low else value
            present = np.zeros(high - low + 1, bool)
            present[offsets] = True
            if not some(~present):
                return offsets.astype(np.intc), pd.RangeIndex.from_range(range(low, high + 1))
            labels = pd.Index(np.flatnonzero(present) + low, copy=False)
            return (np.cumsum(present, dtype=np.intc) - np.intc(1))[offsets], labels
    if not is_text(value):
        codes, distinct = pd.factorize(value, sort=True)
        return codes.astype(np.intc), pd.Index(list(distinct) if is_logical(value) else distinct)
    codes, distinct = pd.factorize(value)
    order = sorted(range(len(distinct)), key=lambda at: _label_order(distinct[at]))
    ranks = np.append(np.argsort(order), -1).astype(np.intc)
    return ranks[codes], pd.Index(distinct[order], tupleize_cols=False)


def as_factor(value: Any) -> pd.Categorical:
    if isinstance(value, pd.Categorical):
        return value
    codes, labels = encode(value)
    return pd.Categorical.from_codes(codes, labels)


def level_name(label: Any) -> str:
    """A label as R prints it: 2 for 2.0, TRUE for True."""
    if isinstance(label, bool | np.bool_):
        return str(label).upper()
    return f"{label:.15g}" if isinstance(label, float | np.floating) else str(label)


def printed(value: Any, spell: Callable[[Any], str] = level_name) -> Any:
    """The value as text, which is empty where it is missing."""
    if np.ndim(value) == 0:
        return spell(value.item() if isinstance(value, np.ndarray) else value)
    codes, labels = encode(value)
    return np.array([*map(spell, labels), ""], object)[codes]


def match_labels(value: Any, labels: pd.Index) -> Ints:
    """Each value's position among the labels, or -1. The number 2 matches the text '2'."""
    codes, present = encode(value)
    exact = {label: at for at, label in enumerate(labels)}
    spelt = {level_name(label): at for at, label in enumerate(labels)}
    if labels.inferred_type == "boolean":
        spelt |= {str(label): at for at, label in enumerate(labels)}
    if present.inferred_type == "boolean":
        spelt = {name.upper(): at for name, at in spelt.items()} | spelt
    elif present.dtype.kind in "iuf" and labels.dtype.kind not in "iuf":
        warn_of_lost_spelling(present, labels)
    found = [exact.get(label, spelt.get(level_name(label), -1)) for label in present]
    return np.array([*found, -1], np.intc)[codes]


def combinations(parts: list[Any]) -> tuple[Ints, list[tuple[Any, ...]]]:
    """Codes for the combinations that occur, and their labels. The last part changes fastest."""
    encoded = [encode(part) for part in parts]
    present = np.all([codes >= 0 for codes, _ in encoded], axis=0)
    crossed = np.zeros(present.sum(), np.int64)
    for codes, labels in encoded:
        crossed = pd.factorize(crossed * len(labels) + codes[present], sort=True)[0]
    examples = np.empty(crossed.max(initial=-1) + 1, np.intp)
    examples[crossed] = np.flatnonzero(present)
    result = np.full(len(present), -1, np.intc)
    result[present] = crossed
    return result, list(zip(*(labels[codes[examples]] for codes, labels in encoded), strict=True))


def cross(parts: list[Any]) -> Any:
    """One label for each combination of several columns."""
    if len(parts) == 1:
        return parts[0]
    codes, rows = combinations(parts)
    names = [", ".join(map(_quoted, row)) for row in rows]
    if len(set(names)) < len(names):
        raise DataError("Two different strata print alike. Give each column a single type.")
    return pd.Categorical.from_codes(codes, pd.Index(names))


def _quoted(label: Any) -> str:
    return repr(label) if "," in str(label) else level_name(label)
