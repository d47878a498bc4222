"""Simulated data, and the paper's study of rejection rates."""

from .generator import TRUE_MODEL, WRONG_MODEL, censoring_rate, simulate
from .multilevel import simulate_multilevel
from .store import load_study
from .study import run_study

__all__ = [
    "TRUE_MODEL",
    "WRONG_MODEL",
    "censoring_rate",
    "load_study",
    "run_study",
    "simulate",
    "simulate_multilevel",
]
