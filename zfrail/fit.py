"""A released import path. The code is in `api.result`."""

from .api.result import CoxFit

__all__ = ["CoxFit"]
