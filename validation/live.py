"""Calls into the R functions of tests/reference/quantities.R."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from rpy2 import robjects
from rpy2.robjects import pandas2ri

_TABLES = robjects.default_converter + pandas2ri.converter
_DEFINED_IN = {}


def source(path):
    """All scripts share R's workspace, so one must not replace another's function."""
    for name in re.findall(r"^([\w.]+) <- ", path.read_text("utf-8"), re.M):
        if (first := _DEFINED_IN.setdefault(name, path)) != path:
            raise NameError(f"{path} and {first} both define {name}")
    robjects.r["source"](str(path))


source(Path(__file__).parents[1] / "tests/reference/quantities.R")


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
