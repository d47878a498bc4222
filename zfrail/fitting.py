"""A released import path. The code is in `api.entry`."""

from .api.entry import coxph, coxph_arrays

__all__ = ["coxph", "coxph_arrays"]
