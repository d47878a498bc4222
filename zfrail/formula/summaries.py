"""Statistics of a column. Each is learnt from the fitted data, and new data reuse it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from ..errors import FormulaError
from .dates import days, from_days
from .syntax import Call, Constant, Name, Node
from .values import as_numbers, cross, encode, is_date, is_missing, match_labels

STATISTICS: dict[str, Callable[[Floats], Any]] = {
    "mean": np.mean, "median": np.median, "min": np.min, "max": np.max, "sum": np.sum,
    "sd": partial(np.std, ddof=1), "var": partial(np.var, ddof=1),
    "range": lambda x: np.array([x.min(), x.max()]),
    "IQR": lambda x: np.subtract(*np.quantile(x, [0.75, 0.25])),
}  # fmt: skip
LOCATIONS = ("mean", "median", "min", "max")  # these also take dates
# R's names for what ave() can compute, and pandas'.
_BY_GROUP = {name: name for name in (*LOCATIONS, "sum", "var")} | {"sd": "std", "length": "size"}


def _remembered(value: Any, x: Any) -> Any:
    return value


def summary(name: str) -> Callable[..., Any]:
    def learn(x: Any, na_rm: Any = True) -> Any:
        known = x[~is_missing(x)]
        if not len(known):
            raise FormulaError("every value is missing")
        statistic = STATISTICS[name]
        value = from_days(statistic(days(known))) if is_date(x) else statistic(known)
        return partial(_remembered, value)

    return learn


def quantile(x: Floats, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: Any = True) -> Any:
    return partial(_remembered, np.nanquantile(x, probs))


def _rescale(centre: Any, spread: Any, x: Floats) -> Floats:
    return (x - centre) / spread


def scale(x: Floats, center: Any = True, scale: Any = True) -> Any:
    finite = x[np.isfinite(x).reshape(len(x), -1).all(axis=1)]
    if isinstance(center, bool):
        center = finite.mean(axis=0) if center else 0.0
    if isinstance(scale, bool):
        squares = np.sum((finite - center) ** 2, axis=0)
        scale = np.sqrt(squares / (len(finite) - 1)) if scale else 1.0
    return partial(_rescale, center, scale)


def _group_statistic(node: Node) -> tuple[str, bool]:
    """The statistic that FUN names, and whether it passes over missing values."""
    name = node.name if isinstance(node, Name) else None
    skips = False
    if isinstance(node, Call) and node.function == "function":
        *parameters, body = node.arguments
        if isinstance(body, Call) and list(body.arguments) == parameters:
            skips = dict(body.keywords) in ({"na.rm": Constant(True)}, {"na.rm": Name("T")})
            name = body.function if skips or not body.keywords else None
    if name not in _BY_GROUP:
        raise FormulaError(
            f"FUN must be one of {', '.join(_BY_GROUP)}, or like function(v) mean(v, na.rm = TRUE)"
        )
    return name, skips


@dataclass(frozen=True)
class GroupSummary:
    """A group that the fit saw keeps its value; a new one gets that of its own rows."""

    statistic: str
    skips_missing: bool
    labels: pd.Index
    values: Floats

    def __call__(self, x: Any, *groups: Any) -> Floats:
        group = _one_grouping(x, groups)
        known = match_labels(group, self.labels)
        found = np.append(self.values, np.nan)[known]
        if np.any(known < 0):
            codes, labels = encode(group)
            own = _by_group(x, codes, len(labels), self.statistic, self.skips_missing)
            found = np.where(known < 0, np.append(own, np.nan)[codes], found)
        return found


def _one_grouping(x: Any, groups: tuple[Any, ...]) -> Any:
    return cross(list(groups)) if groups else np.zeros(len(x), int)


def _by_group(x: Any, codes: Any, count: int, statistic: str, skips_missing: bool) -> Floats:
    numbers = np.zeros(len(x)) if statistic == "length" else as_numbers(x, "The argument of ave()")
    summarised = pd.Series(numbers).groupby(codes).agg(_BY_GROUP[statistic])
    values = summarised.reindex(range(count)).to_numpy(float, copy=True)
    if not skips_missing:
        values[codes[np.isnan(numbers) & (codes >= 0)]] = np.nan
    return values


def average(x: Any, *groups: Any, fun: Any = None, na_rm: Any = None) -> GroupSummary:
    """R's ave. `fun` arrives unevaluated."""
    if na_rm is not None:  # R takes it for a grouping, and so ignores it
        raise FormulaError("na.rm goes inside FUN, as in FUN = function(v) mean(v, na.rm = TRUE)")
    statistic, skips = ("mean", False) if fun is None else _group_statistic(fun)
    codes, labels = encode(_one_grouping(x, groups))
    values = _by_group(x, codes, len(labels), statistic, skips)
    return GroupSummary(statistic, skips, labels, values)
