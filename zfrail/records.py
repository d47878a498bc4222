"""A released import path. The code is in `api.records`."""

from .api.records import FORMAT, fit_record, strict_json, table_records

__all__ = ["FORMAT", "fit_record", "strict_json", "table_records"]
