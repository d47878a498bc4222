"""Tell a file's format from its content, and hand it to the right reader."""

import gzip
import sys
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from ..errors import DataError, OptionError, ZfrailError, missing_extra
from .delimited import read_delimited
from .headers import Wanted
from .spreadsheets import read_workbook
from .typed import read_typed

_SIGNATURES = {
    b"PK\x03\x04": "xlsx", b"\xd0\xcf\x11\xe0": "xls", b"PAR1\x15": "parquet",
    b"<stata_dta>": "dta", b"$FL2": "sav", b"$FL3": "sav", b"HEADER RECORD*": "xport",
}  # fmt: skip
_SUFFIXES = {
    ".parquet": "parquet", ".dta": "dta", ".sas7bdat": "sas7bdat", ".xpt": "xport", ".sav": "sav",
    ".zsav": "sav", ".rds": "rds",
}  # fmt: skip
_READERS = {
    "xlsx": ("Excel", "openpyxl"), "xls": ("Excel", "xlrd"), "parquet": ("Parquet", "pyarrow"),
    "dta": ("Stata", "pyreadstat"), "sas7bdat": ("SAS", "pyreadstat"), "rds": ("RDS", "rdata"),
    "xport": ("SAS", "pyreadstat"), "sav": ("SPSS", "pyreadstat"),
}  # fmt: skip


@dataclass(frozen=True)
class ReadOptions:
    """What the user says of a file, where it does not say so itself."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None


def read_table(path: Path, formula: str, weights: str | None, options: ReadOptions) -> pd.DataFrame:
    """The columns that the model needs, indexed by the file's own row numbers."""
    wanted = Wanted.by(formula, weights)
    try:
        content = sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None
    kind = next((kind for start, kind in _SIGNATURES.items() if content.startswith(start)), None)
    kind = kind or _SUFFIXES.get(path.suffix.lower(), "text")
    if options.sheet is not None and kind not in ("xlsx", "xls"):
        raise OptionError(f"--sheet is for Excel workbooks, and {path} is not one.")
    name, package = _READERS.get(kind, ("text", "csv"))
    if find_spec(package) is None:
        raise missing_extra(f"Reading {name} files", package, "files")
    try:
        if kind == "text":
            content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
            return read_delimited(
                content, wanted, options.encoding, options.delimiter, options.decimal
            )
        if name == "Excel":
            return read_workbook(content, package, wanted, options.sheet, options.decimal)
        return read_typed(path, kind, wanted, options.encoding, options.decimal)
    except (ZfrailError, MemoryError):
        raise
    except Exception as error:  # each reader has its own exceptions for a damaged file
        raise DataError(f"Cannot read {path} as {name}: {error or type(error).__name__}") from None
