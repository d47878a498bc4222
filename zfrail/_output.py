"""Write files whole or not at all, and never over a file that zfrail did not write."""

import itertools
import os
import secrets
import shutil
import zlib
from pathlib import Path

from .errors import OptionError, ZfrailWarning, warn

# Every release's report opens with both, within the bytes that are examined.
_REPORT_START, _REPORT_TITLE = b"<!DOCTYPE html><html lang=en>", b"<title>zfrail model check<"
_EXAMINED = 1024
_PNG_START, _PNG_HEADER_SIZE = b"\x89PNG", 33
_CREDIT = b"tEXtSource\0zfrail"
_PNG_MARK = (len(_CREDIT) - 4).to_bytes(4) + _CREDIT + zlib.crc32(_CREDIT).to_bytes(4)


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """A reader, or a crash, never sees a part. Another's file of that name is kept beside it."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise OptionError(f"Cannot write {os.fspath(path)}: it is not a regular file.")
    draft, kept = target.with_name(f".zfrail-{secrets.token_hex(6)}.tmp"), None
    try:
        try:
            with draft.open("xb") as stream:
                stream.write(_marked(content))
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, draft)
                kept = None if _is_replaceable(target, content) else _set_aside(target)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        moved = f" The file that was there is now {kept}." * (kept is not None)
        raise OptionError(f"Cannot write {os.fspath(path)}: {error.strerror}.{moved}") from None
    if kept is not None:
        message = f"{os.fspath(path)} held a file that zfrail does not know as its own."
        warn(f"{message} It is kept as {kept}.", ZfrailWarning)


def _marked(content: bytes) -> bytes:
    """Only a figure has nothing in it by which to know it again."""
    if not content.startswith(_PNG_START):
        return content
    return content[:_PNG_HEADER_SIZE] + _PNG_MARK + content[_PNG_HEADER_SIZE:]


def _is_replaceable(target: Path, content: bytes) -> bool:
    """Whether it is empty, the same, or zfrail's own report, figure or table."""
    try:
        if target.stat().st_size == len(content) and target.read_bytes() == content:
            return True
        with target.open("rb") as stream:
            start = stream.read(_EXAMINED)
    except PermissionError:
        return False
    header = start.partition(b"\n")[0]
    return (
        not start
        or (start.startswith(_REPORT_START) and _REPORT_TITLE in start)
        or start.startswith(_PNG_MARK, _PNG_HEADER_SIZE)
        or (header.endswith(b",format") and content.startswith(header + b"\n"))
    )


def _set_aside(target: Path) -> Path:
    names = (target.with_stem(f"{target.stem}.kept-{number}") for number in itertools.count(1))
    kept = next(name for name in names if not os.path.lexists(name))
    kept.touch(exist_ok=False)  # fails if another process has just taken the name
    return target.replace(kept)
