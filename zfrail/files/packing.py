"""Unpack gzip, bzip2, xz and zip."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from ..errors import DataError, LimitError

MAX_UNPACKED_BYTES = 2_000_000_000
# What is larger is measured before it is kept, so that refusing it takes little memory.
_KEPT_AT_ONCE = 1 << 27
# A compressed RDS in a zip has two layers. An archive can also hold itself.
_MAX_LAYERS = 3
_STREAMS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open, rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open, rb"\xfd7zXZ\0": lzma.open,
}  # fmt: skip
_DOCUMENTS = (".txt", ".md", ".pdf", ".doc", ".docx", ".rtf", ".html", ".r", ".do", ".sas", "")


def unpack(content: bytes, name: str) -> tuple[bytes, str]:
    """The table inside, and its name. A workbook, which is a zip too, stays as it is."""
    for _ in range(_MAX_LAYERS):
        opener = next((way for start, way in _STREAMS.items() if re.match(start, content)), None)
        if opener is not None:
            content = _limited(opener(io.BytesIO(content)))
            name = re.sub(r"(?i)\.(gz|bz2|xz)$", "", name)
        elif zipfile.is_zipfile(io.BytesIO(content)) and content.startswith(b"PK"):
            archive = zipfile.ZipFile(io.BytesIO(content))
            if {"[Content_Types].xml", "xl/workbook.xml", "mimetype"} & set(archive.namelist()):
                _check_size(sum(member.file_size for member in archive.infolist()))
                break
            name = _only_table(archive)
            content = _limited(archive.open(name))
        else:
            break
    return content, name


def _check_size(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise LimitError(
            f"The file unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes. "
            "Unpack it yourself, or save the table as plain CSV or Parquet."
        )


def _limited(stream: Any) -> bytes:
    with stream:
        content = stream.read(_KEPT_AT_ONCE)
        _check_size(size := len(content))
        while more := len(stream.read(_KEPT_AT_ONCE)):
            _check_size(size := size + more)
        if size == len(content):
            return content
        stream.seek(0)
        return stream.read()


def _only_table(archive: zipfile.ZipFile) -> str:
    """The member that is neither the operating system's nor, beside a table, a document."""
    members = {
        member.filename: PurePosixPath(member.filename)
        for member in archive.infolist()
        if not member.is_dir()
        and not re.search(r"(^|/)(\.[^./]|__MACOSX/|Thumbs\.db|desktop\.ini)", member.filename)
    }
    names = [name for name, path in members.items() if path.suffix.lower() not in _DOCUMENTS]
    # A text file beside a table may be a table too, unless its name says what it is.
    names += [
        name
        for name, path in members.items()
        if path.suffix.lower() in (".txt", "")
        and not re.search(r"(?i)read.?me|licen[cs]e|codebook|dictionary|notes", path.stem)
    ]
    if len(names) != 1:
        listed = f" ({', '.join(names[:6])}{', ...' * (len(names) > 6)})" * bool(names)
        raise DataError(
            f"The zip holds {len(names)} tables{listed}. Unpack it, and name the one to read."
        )
    return names[0]
