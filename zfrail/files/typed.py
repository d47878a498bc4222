"""Formats whose columns have types: Parquet, Stata, SAS, SPSS and RDS."""

import warnings
from pathlib import Path

import pandas as pd
from pandas.api.types import infer_dtype

from ..errors import DataError, DataWarning, warn
from .cells import typed_table
from .headers import Wanted


def read_typed(
    path: Path, kind: str, wanted: Wanted, encoding: str | None, decimal: str | None
) -> pd.DataFrame:
    labelled: dict[str, dict] = {}
    if kind == "parquet":
        table = pd.read_parquet(path, engine="pyarrow")
        table = table.reset_index(drop=not any(table.index.names), allow_duplicates=True)
    elif kind == "rds":
        table = _read_rds(path, encoding)
    else:
        import pyreadstat

        table, details = getattr(pyreadstat, f"read_{kind}")(str(path), encoding=encoding)
        labelled = details.variable_value_labels
    header, lines = list(map(str, table.columns)), range(1, len(table) + 1)
    places = wanted.locate(header)
    table = (
        table.iloc[:, list(places.values())]
        .set_axis(list(places), axis=1)
        .set_axis(pd.Index(lines))
    )
    text = {
        name: column.astype(object).where(column.notna(), "").tolist()
        for name, column in table.items()
        if infer_dtype(column) == "string"
    }
    if text:
        table[list(text)] = typed_table(text, lines, decimal)  # type: ignore[arg-type]
    for name, at in places.items():
        if len(labelled.get(header[at], ())) > 2 and name in wanted.as_numbers:
            message = f"{name} has value labels, but its codes enter the model as numbers."
            warn(f"{message} For categories write factor({name}).", DataWarning)
    return table


def _read_rds(path: Path, encoding: str | None) -> pd.DataFrame:
    import rdata

    with warnings.catch_warnings():
        # A tibble or a labelled vector is read as the plain kind beneath it.
        warnings.filterwarnings("ignore", "Missing constructor|Unknown encoding|Wrong extension")
        found = rdata.read_rds(path, default_encoding=encoding or "utf-8")
    if not isinstance(found, pd.DataFrame):
        raise DataError("The file must hold one data frame, as saved by saveRDS().")
    return found
