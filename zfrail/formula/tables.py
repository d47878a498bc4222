"""Take in pandas, Polars and Arrow tables."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from .._options import suggestion
from ..errors import DataError, FormulaError


def to_pandas(data: Any) -> pd.DataFrame:
    """The table as a DataFrame with text column names. It may share memory with the input."""
    if isinstance(data, Mapping):
        try:
            data = pd.DataFrame(dict(data))
        except ValueError as error:
            raise DataError(f"The columns do not form a table: {error}") from None
    if isinstance(data, pd.DataFrame):
        return data if all(isinstance(name, str) for name in data) else data.rename(columns=str)

    import narwhals as nw

    try:
        frame = nw.from_native(data)
    except TypeError:
        raise DataError(
            f"The data must be a pandas, Polars or Arrow table, not {type(data).__name__}."
        ) from None
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if frame.implementation is nw.Implementation.PYARROW:
        return frame.to_pandas()
    # Column by column, because Polars' own conversion needs pyarrow.
    columns: dict[str, Any] = {}
    for name, dtype in frame.schema.items():
        series = frame[name]
        if dtype == nw.Enum:
            columns[name] = pd.Categorical(series.to_list(), series.cat.get_categories().to_list())
        elif dtype.is_integer() and series.null_count():
            columns[name] = pd.array(series.to_list(), dtype="Int64")
        else:
            values = series.to_numpy()
            columns[name] = values if values.ndim == 1 else series.to_list()
    return pd.DataFrame(columns)


def snapshot(table: pd.DataFrame) -> pd.DataFrame:
    """A copy that later changes to the table do not reach. From pandas 3 that costs nothing."""
    return table.copy(deep=pd.__version__.startswith("2."))


def column(table: pd.DataFrame, name: str) -> pd.Series:
    if name not in table.columns:
        raise FormulaError(f"The data have no column {name!r}.{suggestion(name, table.columns)}")
    found = table[name]
    if isinstance(found, pd.DataFrame):
        raise DataError(f"The data have {found.shape[1]} columns called {name!r}. Rename them.")
    return found


def column_values(table: pd.DataFrame, name: str) -> Any:
    """A column as an array where it holds NumPy's numbers, and else as a Series."""
    # Making the Series would take a sixth of a small fit, and pandas has no public way round it.
    if hasattr(pd.DataFrame, "_get_column_array") and name in (names := table.columns):
        at = names.get_loc(name)
        values = cast(Any, table)._get_column_array(at) if isinstance(at, int) else None
        if isinstance(values, np.ndarray) and values.dtype.kind in "fiu":
            values = values.view()
            values.setflags(write=False)
            return values
    return column(table, name)


def is_table(data: Any) -> bool:
    return isinstance(data, Mapping) or hasattr(data, "columns")


def describe_rows(index: pd.Index, flagged: Any, values: Any = None) -> str:
    """For example '29 rows (7: 0, 12: 0, 31: 0, ...)', with the data's own row labels."""
    positions = np.flatnonzero(flagged)
    shown = [
        str(index[at]) if values is None else f"row {index[at]}: {_plain(values[at])!r}"
        for at in positions[:3]
    ] + ["..."] * (len(positions) > 3)
    return f"{len(positions):,} row{'s' * (len(positions) != 1)} ({', '.join(shown)})"


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
