"""Read data files as people save them. Nothing in a file is ever evaluated."""

from .reading import ReadOptions, read_table

__all__ = ["ReadOptions", "read_table"]
