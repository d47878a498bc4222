"""Cox frailty and multilevel models in linear time, with diagnostics."""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from . import datasets
from ._threads import threads
from ._version import __version__
from .api.comparison import anova
from .api.entry import coxph, coxph_arrays
from .api.result import CoxFit
from .api.verdict import Diagnosis, diagnose
from .diagnostics.pvalues import p_min
from .diagnostics.randomised import z_residuals
from .diagnostics.zresiduals import ZResiduals
from .errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    FormulaError,
    LimitError,
    MissingExtraError,
    OptionError,
    ReliabilityWarning,
    ZfrailError,
    ZfrailWarning,
)

if TYPE_CHECKING:
    from . import plots as plots
    from . import r as r
    from . import simulation as simulation
    from . import sklearn as sklearn

__all__ = [
    "ConvergenceWarning",
    "CoxFit",
    "DataError",
    "DataWarning",
    "Diagnosis",
    "FormulaError",
    "LimitError",
    "MissingExtraError",
    "OptionError",
    "ReliabilityWarning",
    "ZResiduals",
    "ZfrailError",
    "ZfrailWarning",
    "__version__",
    "anova",
    "coxph",
    "coxph_arrays",
    "datasets",
    "diagnose",
    "p_min",
    "threads",
    "z_residuals",
]
_LOADED_ON_USE = ("plots", "r", "simulation", "sklearn")


def __getattr__(name: str) -> ModuleType:
    if name in _LOADED_ON_USE:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module 'zfrail' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_LOADED_ON_USE]
