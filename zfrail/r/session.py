"""The one embedded R: starting it, sharing it between threads, and interrupting it."""

import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from ..errors import MissingExtraError, ZfrailError, missing_extra

_ONE_AT_A_TIME = threading.RLock()  # R has one interpreter, and it is not thread-safe


def call(script: str, *arguments: Any) -> dict[str, Any]:
    """Call the R function in one of this package's scripts, which returns a list of vectors."""
    with _ONE_AT_A_TIME:
        r = _robjects()
        # The user's own conversion rules must not touch what is sent or received.
        with _interruptible(), r.default_converter.context():
            try:
                found = _function(script)(*map(_to_r, arguments))
            except r.rinterface.embedded.RRuntimeError as error:
                raise ZfrailError(f"R could not fit this model: {str(error).strip()}") from None
            return {
                name: tuple(part) if isinstance(part, r.StrVector) else np.array(part, float)
                for name, part in zip(found.names, found, strict=True)
            }


def require(package: str, purpose: str, remedy: str) -> None:
    with _ONE_AT_A_TIME:
        r = _robjects()
        with _interruptible(), r.default_converter.context():
            if not r.baseenv["requireNamespace"](package, quietly=True)[0]:
                raise MissingExtraError(f"{purpose} needs R's package {package}. {remedy}")


@cache
def _robjects() -> Any:
    try:
        import rpy2
    except ImportError:
        raise missing_extra("Comparing with R", "rpy2", "r") from None
    handler = signal.getsignal(signal.SIGINT)
    try:
        with warnings.catch_warnings():
            # rpy2 fears that R then keeps Ctrl-C for itself, but R is started without handlers.
            warnings.filterwarnings("ignore", "R is not initialized by the main thread")
            import rpy2.robjects
    except Exception as error:
        raise MissingExtraError(
            f"Comparing with R needs R, which did not start: {error}. If R was installed or "
            "changed after rpy2, run pip uninstall rpy2 rpy2-rinterface rpy2-robjects, and then "
            'pip install ".[r]" in the zfrail source folder, which chooses rpy2 to suit R.'
        ) from None
    if handler is not None and _in_main_thread():
        signal.signal(signal.SIGINT, handler)  # rpy2 has replaced it
    return rpy2.robjects


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def _interruptible() -> Iterator[None]:
    """Raise what Ctrl-C raised, which rpy2 turns into an error of R's or else drops."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or not _in_main_thread():
        yield
        return
    raised: list[BaseException] = []

    def note(number: int, frame: Any) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            raised.append(error)
            raise KeyboardInterrupt from None  # the one exception on which rpy2 stops R

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if raised:
            raise raised[0] from None


@cache
def _function(script: str) -> Any:
    return _robjects().r(resources.files(__package__).joinpath(script).read_text("utf-8"))


def _to_r(value: Any) -> Any:
    """Dictionaries and lists become lists, and (columns, rows) arrays become matrices."""
    r = _robjects()
    if isinstance(value, dict):
        return r.ListVector({key: _to_r(item) for key, item in value.items() if item is not None})
    if isinstance(value, list):
        return r.baseenv["list"](*map(_to_r, value))
    if not isinstance(value, np.ndarray):
        return r.NULL if value is None else value
    vector = r.FloatVector(r.rinterface.FloatSexpVector.from_object(np.array(value, float).ravel()))
    return r.baseenv["matrix"](vector, ncol=len(value)) if value.ndim == 2 else vector
