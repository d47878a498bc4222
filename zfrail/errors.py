"""The exceptions and warnings that zfrail raises."""

import sys
import warnings
from pathlib import Path
from types import FrameType

_PACKAGE = str(Path(__file__).parent / "_")[:-1]


class ZfrailError(ValueError):
    """Input that zfrail cannot work with. The message names the cause."""


class FormulaError(ZfrailError):
    """A formula or expression that cannot be read, or asks for something unsupported."""


class DataError(ZfrailError):
    """Values that a survival model cannot take."""


class OptionError(ZfrailError):
    """An argument outside its allowed values."""


class LimitError(ZfrailError):
    """A request past one of the stated size limits."""


class MissingExtraError(ZfrailError, ImportError):
    """An optional dependency is needed. The message names the extra to install."""


class ZfrailWarning(UserWarning):
    """Base class of zfrail's warnings."""


class DataWarning(ZfrailWarning):
    """Something in the data changes what was computed, such as dropped rows."""


class ConvergenceWarning(ZfrailWarning):
    """An estimate did not converge or is unbounded."""


class ReliabilityWarning(ZfrailWarning):
    """A number is computed as defined, but is known to mislead on data like these."""


def warn(message: str, category: type[ZfrailWarning]) -> None:
    """Warn, pointing at the first caller outside zfrail."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def missing_extra(purpose: str, package: str, extra: str) -> MissingExtraError:
    return MissingExtraError(
        f"{purpose} needs the package {package}, which comes with the extra '{extra}': "
        f'run pip install ".[{extra}]" in the zfrail source folder.'
    )
