"""Read the table that a model needs."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ..errors import OptionError
from .delimited import read_delimited
from .formats import opened
from .headers import Wanted
from .r_frames import read_r
from .request import ReadOptions, Request
from .spreadsheets import read_workbook
from .typed import stored_table


def read_table(
    path: Path, formula: str, weights: str | None, options: ReadOptions, groups: Sequence[str] = ()
) -> pd.DataFrame:
    """The columns that the model needs, indexed by the file's own row numbers.

    In its `attrs`, "zfrail_notes" has the warnings that were given. "zfrail_formula" is the formula
    to fit, which differs from the given one only if that names a matrix or Surv column of R's.
    """
    request = Request(Wanted.by(formula, weights, groups), options)
    with opened(path) as source:
        if options.sheet is not None and source.kind not in ("workbook", "r"):
            raise OptionError(f"--sheet is for workbooks and RData files, and {path} is neither.")
        if source.kind == "text":
            table = read_delimited(source.content, request)
        elif source.kind == "workbook":
            table = read_workbook(source.content, request)
        elif source.kind == "r":
            table, formula = read_r(source.content, request)
        else:
            table = stored_table(source.stored(request.wanted.locate, options.encoding), request)
    table.attrs = {"zfrail_notes": tuple(request.notes), "zfrail_formula": formula}
    return table
