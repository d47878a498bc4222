"""Calls into the R functions of tests/reference/quantities.R."""

from pathlib import Path

import numpy as np
import pandas as pd
from rpy2 import robjects
from rpy2.robjects import pandas2ri

robjects.r["source"](str(Path(__file__).parents[1] / "tests/reference/quantities.R"))
_TABLES = robjects.default_converter + pandas2ri.converter


def to_r(value):
    if isinstance(value, pd.DataFrame):
        with _TABLES.context():
            return robjects.conversion.get_conversion().py2rpy(value.reset_index(drop=True))
    return robjects.FloatVector(value) if isinstance(value, np.ndarray) else value


def _from_r(value):
    if isinstance(value, robjects.ListVector):
        return {name: _from_r(item) for name, item in zip(value.names, value, strict=True)}
    return list(value) if isinstance(value, robjects.StrVector) else np.array(value)


def call(function, *arguments):
    return _from_r(robjects.r[function](*map(to_r, arguments)))


def dataset(name, package="survival"):
    table = robjects.r["getExportedValue"](package, name)
    with _TABLES.context():
        return robjects.conversion.get_conversion().rpy2py(table).reset_index(drop=True)
