"""Write files whole or not at all."""

import os
import secrets
import shutil
from pathlib import Path

from .errors import OptionError


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """A reader, or a crash, sees the old file or the new one and never a part."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise OptionError(f"Cannot write {os.fspath(path)}: it is not a regular file.")
    draft = target.with_name(f".zfrail-{secrets.token_hex(6)}.tmp")
    try:
        try:
            with draft.open("xb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise OptionError(f"Cannot write {os.fspath(path)}: {error.strerror}.") from None
