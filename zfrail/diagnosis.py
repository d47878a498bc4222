"""A released import path. The code is in `api.verdict`."""

from .api.verdict import Diagnosis, diagnose

__all__ = ["Diagnosis", "diagnose"]
