"""The operators and functions that a formula may use, with their meaning in R."""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from .._arrays import Floats
from . import bases, comparisons, dates, factors, restricted, summaries, text, vectors
from .comparisons import as_logical, logical
from .context import Context
from .values import as_numbers, is_date, is_labels, is_missing

# Element by element, on numbers.
NUMERIC: dict[str, Callable[..., Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "%%": np.mod, "%/%": np.floor_divide,
    "exp": np.exp, "expm1": np.expm1, "log2": np.log2, "log10": np.log10, "log1p": np.log1p,
    "sqrt": np.sqrt, "abs": np.abs, "sign": np.sign, "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "asinh": np.arcsinh,
    "tanh": np.tanh, "floor": np.floor, "ceiling": np.ceil, "trunc": np.trunc,
}  # fmt: skip


def _log(x: Floats, base: Any = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _round(x: Floats, digits: Any = 0) -> Any:
    return np.round(x, int(digits))


def _special(name: str) -> Callable[[Floats], Any]:
    def compute(x: Floats) -> Any:
        from scipy import special

        return getattr(special, name)(x)

    return compute


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    condition = as_numbers(test, "The condition")
    unknown: Any = np.nan
    if is_date(yes) or is_date(no):
        yes, no, unknown = dates.as_dates(yes), dates.as_dates(no), np.datetime64("NaT")
    elif is_labels(yes) or is_labels(no):
        yes, no = np.asarray(yes, object), np.asarray(no, object)
    else:
        yes, no = as_numbers(yes, "yes"), as_numbers(no, "no")
    return np.where(np.isnan(condition), unknown, np.where(condition != 0, yes, no))


def _extreme(strict: Any, lenient: Any, *parts: Any, na_rm: Any = False, context: Context) -> Any:
    if any(map(is_date, parts)):
        sides = [dates.as_dates(part) for part in parts]
    else:
        named = zip(parts, map(str, context.call.arguments), strict=True)
        sides = [as_numbers(part, name, context.index) for part, name in named]
    return reduce(lenient if na_rm else strict, sides)


def _connect(connective: Any, *parts: Any) -> Any:
    return reduce(connective, map(as_logical, parts))


def _count_to(length_out: Any, *, context: Context) -> Floats:
    return vectors.sequence(length_out=length_out, context=context)


def _same_levels(x: Any) -> Any:
    return factors.factor(x)


# Called with their arguments matched by name.
GENERAL: dict[str, Callable[..., Any]] = {
    "I": lambda x: x,
    "(": lambda x: x,
    "as.vector": lambda x: text.as_character(x) if is_labels(x) else x,
    "log": _log,
    "logb": _log,
    "round": _round,
    "plogis": _special("expit"),
    "qlogis": _special("logit"),
    "pnorm": _special("ndtr"),
    "qnorm": _special("ndtri"),
    "pmin": partial(_extreme, np.minimum, np.fmin),
    "pmax": partial(_extreme, np.maximum, np.fmax),
    "ifelse": _ifelse,
    "%in%": comparisons.is_in,
    "&": partial(_connect, operator.and_),
    "|": partial(_connect, operator.or_),
    "||": partial(_connect, operator.or_),
    "xor": lambda x, y: _connect(operator.xor, x, y),
    "!": lambda x: comparisons.compare("==", as_logical(x), 0.0),
    "is.na": lambda x: logical(is_missing(x)),
    "as.logical": comparisons.to_logical,
    "as.numeric": text.as_numeric,
    "as.double": text.as_numeric,
    "as.integer": text.as_integer,
    "as.character": text.as_character,
    "tolower": text.lower,
    "toupper": text.upper,
    "trimws": text.trim,
    "substr": text.substring,
    "paste": text.paste,
    "paste0": text.paste0,
    "as.Date": dates.as_date,
    "difftime": dates.difftime,
    "format": dates.format_dates,
    "interaction": factors.interaction,
    "addNA": factors.add_missing_level,
    "findInterval": factors.find_interval,
    "c": vectors.concatenate,
    ":": vectors.colon,
    "seq": vectors.sequence,
    "seq_len": _count_to,
    "seq_along": lambda x: np.arange(len(x)) + 1.0,
    "rep": vectors.repeat,
    "length": lambda x: float(np.size(x)),
    "cbind": vectors.bind_columns,
}

# These learn from the fitted data. They return a function of x and of any further unnamed
# arguments, which new data go through too.
LEARNED: dict[str, Callable[..., Callable[..., Any]]] = {
    "factor": factors.factor,
    "as.factor": factors.factor,
    "C": _same_levels,
    "droplevels": _same_levels,
    "ordered": factors.ordered,
    "as.ordered": factors.ordered,
    "relevel": factors.relevel,
    "cut": factors.cut,
    "ns": bases.natural_spline,
    "bs": bases.b_spline,
    "poly": bases.polynomial,
    "polym": bases.polynomial,
    "rcs": restricted.restricted_cubic,
    "nsk": restricted.knot_heights,
    "scale": summaries.scale,
    "ave": summaries.average,
    "quantile": summaries.quantile,
    **{name: summaries.summary(name) for name in summaries.STATISTICS},
}
# Their x must be numbers.
NEEDS_NUMBERS = {
    "log", "logb", "round", "plogis", "qlogis", "pnorm", "qnorm", "findInterval", "cut", "ns", "bs",
    "poly", "polym", "rcs", "nsk", "scale", "quantile", *summaries.STATISTICS,
}  # fmt: skip
# Where these give no value the row is missing, as in R. Elsewhere, as in log(-1), it is an error.
LEAVE_GAPS = (
    "as.numeric",
    "as.double",
    "as.integer",
    "as.Date",
    "as.logical",
    "ave",
    "cut",
    "factor",
    "ordered",
)
