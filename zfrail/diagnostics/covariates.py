"""Find the variable that a `by=` argument means, lined up with the rows that were used."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from .._arrays import Flags, Floats
from .._options import suggestion
from ..design.build import aligned, column_or_expression
from ..errors import DataError, OptionError
from ..formula.expressions import Evaluator, Memory, require_finite
from ..formula.syntax import Name
from ..formula.values import as_numbers, is_categorical, is_missing
from ..model.estimate import Estimate

LINEAR_PREDICTOR = "linear predictor"


@dataclass(frozen=True)
class Variable:
    """`values` is floats or categories, for every row used; `known` is where it is not missing."""

    name: str
    values: Any
    known: Flags


def is_linear_predictor(by: Any) -> bool:
    return isinstance(by, str) and by == "lp"


@dataclass(frozen=True)
class Covariates:
    given_index: pd.Index
    kept: Flags | None = None
    table: pd.DataFrame | None = None
    memory: Memory = field(default_factory=dict)
    columns: dict[str, Floats] = field(default_factory=dict)
    predictor: Floats | None = None

    @classmethod
    def of(cls, estimate: Estimate, predictor: Floats) -> Self:
        design, source = estimate.design, estimate.design.source
        table, memory = (None, {}) if source is None else (source.table, source.memory)
        columns = dict(zip(design.names, design.columns, strict=True))
        return cls(design.given_index, design.kept, table, memory, columns, predictor)

    @property
    def index(self) -> pd.Index:
        return self.given_index if self.kept is None else self.given_index[self.kept]

    def find(self, by: Any) -> Variable:
        if is_linear_predictor(by) and self.predictor is not None:
            return Variable(LINEAR_PREDICTOR, self.predictor, np.ones(len(self.predictor), bool))
        if by is None:
            raise OptionError('Say what to group by: by="lp", a column, an expression or an array.')
        name, values, missing = self._named(by) if isinstance(by, str) else self._given(by)
        if not is_categorical(values):
            values = as_numbers(values, name, self.index)
            if values.ndim != 1:
                raise DataError(f"{name} has several columns, but by= takes a single variable.")
            require_finite(np.where(missing, 0, values), name, self.index)
        if missing.all():
            raise DataError(f"{name} is missing in every row.")
        return Variable(name, values, ~missing)

    def _named(self, text: str) -> tuple[str, Any, Flags]:
        if self.table is None and not self.columns:
            raise OptionError(f"To use by={text!r}, pass data= as well, or give an array.")
        if text in self.columns and (self.table is None or text not in self.table.columns):
            return text, self.columns[text], np.zeros(len(self.index), bool)
        table = pd.DataFrame(self.columns, self.index) if self.table is None else self.table
        try:
            node = column_or_expression(text, table)
        except ValueError as error:
            raise type(error)(f"{error}{suggestion(text, table.columns)}") from None
        evaluator = Evaluator(table, self.memory)
        values = evaluator.variable(node)
        missing = evaluator.missing(node, values)
        if self.table is not None and self.kept is not None:
            values, missing = values[self.kept], missing[self.kept]
        return node.name if isinstance(node, Name) else str(node), values, missing

    def _given(self, values: Any) -> tuple[str, Any, Flags]:
        name, index = str(getattr(values, "name", None) or "by"), self.index
        if np.ndim(values) == 0:
            raise OptionError(f"by must be a name, an expression or an array, not {values!r}.")
        if self.kept is not None and len(values) == len(self.kept):
            column = aligned(values, name, self.given_index)[self.kept]
        elif isinstance(values, pd.Series) and len(values) > len(index) and values.index.is_unique:
            column = aligned(values.reindex(index), name, index)
        else:
            column = aligned(values, name, index)
        return name, column, is_missing(column)
