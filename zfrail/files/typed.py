"""Formats whose columns have types: Parquet, Stata, SAS and SPSS, and what they share with R's."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from pandas.api.types import infer_dtype

from .cells import NO_VALUE, typed_table
from .headers import tidy
from .labels import note_labels
from .request import Request
from .roles import Role

# From a file's header to the columns to read, by their new names. No other column is touched.
Locate = Callable[[list[str]], dict[str, int]]


@dataclass
class Stored:
    """Columns with the types that the file gives them, and their value labels."""

    columns: dict[str, pd.Series] = field(default_factory=dict)
    labels: dict[str, dict[Any, str]] = field(default_factory=dict)


def read_parquet(content: bytes, locate: Locate) -> Stored:
    from pyarrow import parquet

    schema = parquet.read_schema(io.BytesIO(content))
    # pandas stores an index that counts in the metadata alone.
    indexes = (schema.pandas_metadata or {}).get("index_columns", [])
    counted = {i["name"]: i for i in indexes if isinstance(i, dict) and i["name"] is not None}
    counted = {name: i for name, i in counted.items() if name not in schema.names}
    header = [*schema.names, *counted]
    names = {name: header[at] for name, at in locate(list(map(str, header))).items()}
    stored = [name for name in dict.fromkeys(names.values()) if name not in counted]
    table = parquet.ParquetFile(io.BytesIO(content)).read(stored)
    columns = {
        name: pd.Series(range(*(counted[own][key] for key in ("start", "stop", "step"))))
        if own in counted
        else table[own].to_pandas(integer_object_nulls=True)
        for name, own in names.items()
    }
    return Stored(columns)


@contextmanager
def _on_disk(content: bytes, path: Path | None) -> Iterator[str]:
    if path is not None:
        yield str(path)
        return
    with TemporaryDirectory(prefix="zfrail-") as folder:
        (copy := Path(folder) / "table").write_bytes(content)
        yield str(copy)


def read_statistical(
    content: bytes, path: Path | None, kind: str, locate: Locate, encoding: str | None
) -> Stored:
    """Declared and extended missing values arrive as missing. `path` holds `content`, if given."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    with _on_disk(content, path) as file:
        header = read(file, metadataonly=True, encoding=encoding)[1].column_names
        names = {name: header[at] for name, at in locate(header).items()}
        table, details = read(file, usecols=list(names.values()), encoding=encoding)
    return Stored(
        {name: table[own] for name, own in names.items()},
        {name: details.variable_value_labels.get(own, {}) for name, own in names.items()},
    )


def stored_table(stored: Stored, request: Request) -> pd.DataFrame:
    """Text is read as in a CSV; the other types stay."""
    table = pd.DataFrame(stored.columns)
    table.index = lines = pd.RangeIndex(1, len(table) + 1)
    text = {}
    for name in stored.columns:
        column = table[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            void = [x for x in column.cat.categories if isinstance(x, str) and tidy(x) in NO_VALUE]
            table[name] = column.cat.remove_categories(void)
        elif infer_dtype(column) == "string":
            text[name] = column.astype(object).where(column.notna(), "").tolist()
    read = typed_table(text, list(lines), request)
    for name in text:
        table[name] = column = read[name]
        is_term = Role.TERM in request.wanted.roles_of(name)
        if is_term and column.dtype.kind in "if" and column.nunique() > 2:
            message = f"{name} is stored as text, but its digits enter the model as numbers."
            request.note(f"{message} For categories write factor({name}).")
    for name, labels in stored.labels.items():
        note_labels(name, table[name], labels, request)
    _drop_zones_of_dates(table)
    return table


def _drop_zones_of_dates(table: pd.DataFrame) -> None:
    """Local midnights stand for dates, and summer time must not put an hour between them."""
    local = {
        name: column.dt.tz_localize(None)
        for name, column in table.items()
        if isinstance(column.dtype, pd.DatetimeTZDtype)
    }
    if all(column.equals(column.dt.normalize()) for column in local.values()):
        for name, column in local.items():
            table[name] = column
