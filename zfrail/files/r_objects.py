"""R's saved objects. rdata parses them; only the vectors that are asked for are converted."""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from ..errors import DataError

_INTEGER64_NA = np.iinfo(np.int64).min


@dataclass(frozen=True)
class RObject:
    parsed: Any
    encoding: str

    @property
    def kind(self) -> str:
        return self.parsed.info.type.name

    @cached_property
    def attributes(self) -> dict[str, "RObject"]:
        return self._by_tag(self.parsed.attributes)

    @property
    def members(self) -> dict[str, "RObject"]:
        """The objects of a workspace."""
        return self._by_tag(self.parsed)

    @property
    def items(self) -> list["RObject"]:
        """The elements of a list, or the columns of a data frame."""
        return [RObject(item, self.encoding) for item in self.parsed.value]

    def _by_tag(self, link: Any) -> dict[str, "RObject"]:
        found = {}
        while link is not None and link.info.type.name == "LIST":
            symbol = link.tag.referenced_object or link.tag
            found[str(self._text(symbol.value))] = RObject(link.value[0], self.encoding)
            link = link.value[1]
        return found

    def _text(self, characters: Any) -> str | None:
        from rdata.parser import CharFlags

        if characters.value is None:
            return None
        flags = characters.info.gp
        marked = "latin-1" if flags & CharFlags.LATIN1 else flags & CharFlags.UTF8 and "utf-8"
        return characters.value.decode(marked or self.encoding, "backslashreplace")

    def attribute(self, name: str) -> list[Any]:
        """An attribute that is a vector, or an empty list."""
        found = self.attributes.get(name)
        return [] if found is None or not found.is_vector else found.vector().tolist()

    def inherits(self, name: str) -> bool:
        return name in self.attribute("class")

    @property
    def is_vector(self) -> bool:
        return self.kind in ("LGL", "INT", "REAL", "STR")

    def vector(self) -> pd.Series:
        """The bare values, whatever the class."""
        values = self.parsed.value
        if self.kind == "STR":
            return pd.Series([self._text(item) for item in values], dtype=object)
        absent, plain = np.ma.getmaskarray(values), np.ma.getdata(values)
        if self.kind == "LGL":
            return pd.Series(pd.arrays.BooleanArray(np.array(plain), np.array(absent)))
        if self.kind == "INT" and not absent.any():
            return pd.Series(plain.astype(np.int64))
        if self.kind == "REAL" and self.inherits("integer64"):
            whole = plain.astype(float).view(np.int64)
            return pd.Series(pd.arrays.IntegerArray(whole, whole == _INTEGER64_NA))
        # R's NA is a signalling NaN, which NumPy would complain of in any sum.
        return pd.Series(np.where(absent | np.isnan(plain), np.nan, plain))

    def dimension_names(self, axis: int, attribute: str = "dimnames") -> list[str]:
        given = self.attributes.get(attribute)
        names = given.items[axis] if given is not None else None
        return names.vector().tolist() if names is not None and names.is_vector else []

    def column(self) -> pd.Series | None:
        """A vector as its class means it; None if it is no vector. A Date stays a count of days."""
        if self.inherits("POSIXlt"):
            return self._calendar()
        if not self.is_vector:
            return None
        values = self.vector()
        if self.inherits("factor"):
            return self._factor(values)
        if self.inherits("POSIXct"):
            moments = pd.to_datetime(values.where(np.isfinite(values)), unit="s", utc=True)
            with suppress(ZoneInfoNotFoundError, ValueError, IndexError, OSError):
                return moments.dt.tz_convert(ZoneInfo(self.attribute("tzone")[0]))
            return moments
        declared = values.isin(self.attribute("na_values"))
        if len(span := self.attribute("na_range")) == 2:
            declared |= values.between(*span)
        return values.mask(declared) if declared.any() else values

    def _factor(self, codes: pd.Series) -> pd.Series:
        levels = self.attribute("levels")
        # addNA() makes a level of the missing values.
        names = ["<NA>" if "NA" in levels else "NA"] * len(levels)
        levels = [name if x is None else x for x, name in zip(levels, names, strict=True)]
        kind = pd.CategoricalDtype(levels, self.inherits("ordered"))
        return pd.Series(pd.Categorical.from_codes(codes.fillna(0).astype(int) - 1, dtype=kind))

    def _calendar(self) -> pd.Series:
        second, minute, hour, day, month, year = (item.vector() for item in self.items[:6])
        days = pd.to_datetime(pd.DataFrame({"year": year + 1900, "month": month + 1, "day": day}))
        return days + pd.to_timedelta(3600 * hour + 60 * minute + second, unit="s")

    def value_labels(self) -> dict[Any, str]:
        """As haven and foreign attach them."""
        given = self.attributes.get("labels") or self.attributes.get("value.labels")
        if given is None or not given.is_vector:
            return {}
        return dict(zip(given.vector(), given.attribute("names"), strict=False))


def _deferred_text(state: Any) -> tuple[Any, Any]:
    """R saves as.character(numbers) as the numbers, and rdata would spell their NA."""
    from rdata.parser import DEFAULT_ALTREP_MAP

    numbers = state.value[0].value
    absent = np.ma.getmaskarray(numbers) | np.isnan(np.ma.getdata(numbers))
    state.value[0].value = np.where(absent, 0, np.ma.getdata(numbers))
    info, cells = DEFAULT_ALTREP_MAP[b"deferred_string"](state)
    for at in np.flatnonzero(absent):
        cells[at].value = None
    return info, cells


def saved_objects(content: bytes, encoding: str | None) -> dict[str, RObject]:
    """By name. The one object of an RDS has none."""
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    lazy = {b"deferred_string": _deferred_text, b"wrap_list": DEFAULT_ALTREP_MAP[b"wrap_real"]}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unknown file type|Wrong extension|Tag not implemented")
        parsed = parse_data(content, altrep_constructor_dict={**DEFAULT_ALTREP_MAP, **lazy})
    native = parsed.extra.encoding or ""
    native = native if native.upper().startswith(("CP", "ISO", "LATIN")) else "utf-8"
    top = RObject(parsed.object, encoding or native)
    if top.kind == "NILVALUE":
        raise DataError("The file holds no data frame.")
    return top.members if content.startswith(b"RD") else {"": top}
