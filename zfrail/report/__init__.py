"""The HTML report of a diagnosis."""

from .layout import page

__all__ = ["page"]
