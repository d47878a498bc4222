"""Fit multilevel terms by Laplace's approximation of the integrated partial likelihood."""

# These register a multilevel fit with the functions that dispatch on its type.
from . import description, intervals, posterior

__all__ = ["description", "intervals", "posterior"]
