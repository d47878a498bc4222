"""Functions that build vectors: c, the colon, seq, rep and cbind."""

from typing import Any

import numpy as np

from .._arrays import Floats
from ..errors import FormulaError
from .bases import NamedColumns
from .context import Context
from .dates import as_dates
from .syntax import Name
from .values import as_numbers, as_vector, is_date, is_labels, is_logical

# Enough for breaks and levels. A vector may also be as long as the table.
_LONGEST = 1_000_000


def _length(count: Any, context: Context) -> int:
    if np.ndim(count) or not 0 <= count <= max(_LONGEST, len(context.index)):
        raise FormulaError(f"a length must be one number from 0 to {_LONGEST:,}")
    return int(count)


def concatenate(*parts: Any) -> Any:
    if any(map(is_date, parts)):
        return np.hstack([as_dates(part) for part in parts])
    if any(map(is_labels, parts)):
        return np.array([item for part in parts for item in np.atleast_1d(part).tolist()], object)
    return np.hstack([as_numbers(p, "c()") if is_logical(p) else p for p in parts]).astype(float)


def colon(start: Any, stop: Any, *, context: Context) -> Floats:
    if np.ndim(start) or np.ndim(stop):
        raise FormulaError("inside a function, a:b is a short run of numbers; multiply with *")
    return sequence(start, stop, context=context)


def sequence(
    from_: Any = None, to: Any = None, by: Any = None, length_out: Any = None, *, context: Context
) -> Floats:
    if to is None and by is None and length_out is None:
        from_, to = 1.0, len(from_) if np.ndim(from_) else from_
    if any(np.ndim(number) for number in (from_, to, by)):
        raise FormulaError("from, to and by must be single numbers")
    if length_out is not None:
        count = _length(np.ceil(length_out), context)
        if from_ is not None and to is not None:
            if by is not None:
                raise FormulaError("give by or length.out, not both")
            return np.linspace(from_, to, count)
        steps = np.arange(count) * (1.0 if by is None else by)
        return (1.0 if from_ is None else from_) + steps if to is None else to - steps[::-1]
    start, stop = (1.0 if end is None else float(end) for end in (from_, to))
    step = (1.0 if stop >= start else -1.0) if by is None else float(by)
    if step == 0 or (stop - start) * step < 0:
        raise FormulaError("by must lead from the start towards the end")
    # Rounding must neither lose the last value nor carry it past the end.
    count = _length(np.floor((stop - start) / step + 1e-10) + 1, context)
    return np.clip(start + step * np.arange(count), min(start, stop), max(start, stop))


def repeat(
    x: Any, times: Any = 1, length_out: Any = None, each: Any = 1, *, context: Context
) -> Any:
    x = as_vector(x)
    _length(len(x) * each, context)
    picks = np.repeat(np.arange(len(x)), int(each))
    if length_out is not None:
        return x[np.resize(picks, _length(length_out, context))]
    if np.ndim(times):
        _length(np.sum(times), context)
        return x[np.repeat(picks, np.asarray(times, int))]
    _length(len(picks) * times, context)
    return x[np.tile(picks, int(times))]


def bind_columns(*parts: Any, context: Context) -> NamedColumns:
    nodes = context.call.arguments
    columns = [as_numbers(p, str(n), context.index) for n, p in zip(nodes, parts, strict=True)]
    if any(column.ndim != 1 for column in columns):
        raise FormulaError("each argument must be one column")
    names = [node.name if isinstance(node, Name) else "" for node in nodes]
    return NamedColumns.of(np.column_stack(columns), names if any(names) else None)
