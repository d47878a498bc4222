"""Open a file, and tell its format from its content."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from ..errors import DataError, ZfrailError, missing_extra
from .packing import unpack
from .typed import Locate, Stored, read_parquet, read_statistical

_SIGNATURES = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "workbook", rb"PAR1\x15": "parquet", rb"<stata_dta>": "dta",
    rb"\$FL[23]": "sav", rb"HEADER RECORD\*": "xport", rb"\0{12}\xc2\xea\x81\x60": "sas7bdat",
    rb"RD[XAB][23]\r?\n|X\n\0\0\0|B\n[\2\3]\0|A\r?\n[23]\r?\n\d{6}": "r",
}  # fmt: skip
_SUFFIXES = {
    ".parquet": "parquet", ".dta": "dta", ".sas7bdat": "sas7bdat", ".xpt": "xport", ".sav": "sav",
    ".zsav": "sav", ".rds": "r", ".rdata": "r", ".rda": "r",
}  # fmt: skip
_READERS = {
    "text": ("text", "csv"), "workbook": ("Excel", "python_calamine"), "r": ("R", "rdata"),
    "parquet": ("Parquet", "pyarrow"), "dta": ("Stata", "pyreadstat"),
    "sas7bdat": ("SAS", "pyreadstat"), "xport": ("SAS", "pyreadstat"),
    "sav": ("SPSS", "pyreadstat"),
}  # fmt: skip


@dataclass(frozen=True)
class Source:
    content: bytes
    kind: str
    path: Path | None  # a file that holds just this content

    def stored(self, locate: Locate, encoding: str | None) -> Stored:
        """For the kinds other than text, workbook and r."""
        if self.kind == "parquet":
            return read_parquet(self.content, locate)
        return read_statistical(self.content, self.path, self.kind, locate, encoding)


@contextmanager
def opened(path: Path) -> Iterator[Source]:
    """Whatever a reader raises inside the block becomes a DataError."""
    try:
        packed = sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None
    name = "an archive"
    try:
        content, inner = unpack(packed, path.name)
        kind = next((kind for start, kind in _SIGNATURES.items() if re.match(start, content)), None)
        kind = kind or _SUFFIXES.get(Path(inner).suffix.lower(), "text")
        name, package = _READERS[kind]
        if find_spec(package) is None:
            raise missing_extra(f"Reading {name} files", package.replace("_", "-"), "files")
        is_plain = content is packed and str(path) != "-" and path.is_file()
        yield Source(content, kind, path if is_plain else None)
    except (ZfrailError, MemoryError, Warning, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # each reader has its own, and Rust's panic is no Exception
        reason = str(error) or type(error).__name__
        raise DataError(f"Cannot read {path} as {name}: {reason}") from None
