"""The ``zfrail`` command."""

import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

from ..errors import ZfrailError, ZfrailWarning
from .arguments import parser
from .progress import say


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = parser().parse_args(arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", ZfrailWarning)
            warnings.showwarning = partial(_show_warning, set())
            options.run(options)
            sys.stdout.flush()
    except ZfrailError as error:
        say(f"error: {error}")
        return 2
    except MemoryError:
        say("error: There is not enough memory for these data.")
        return 1
    except KeyboardInterrupt:
        say("interrupted")
        return 130
    except BrokenPipeError:
        # Python flushes again as it exits, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0


def _show_warning(shown: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    """Once each: the fit repeats what was said in reading."""
    if str(message) not in shown:
        shown.add(str(message))
        say(f"warning: {message}")
