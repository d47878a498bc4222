"""Read data files as people save them. Nothing in a file is ever evaluated."""

from .kinship import read_kinship
from .reading import read_table
from .request import DATE_ORDERS, ReadOptions

__all__ = ["DATE_ORDERS", "ReadOptions", "read_kinship", "read_table"]
