"""Axes, colours and labels. Users' names are drawn as they are, never as mathematics."""

from __future__ import annotations

import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._arrays import Floats, Ints
from .._output import write_atomically
from ..errors import OptionError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Kind = TypeVar("Kind")
# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000")
BLUE, ORANGE, _, RED, _, SKY, BLACK = PALETTE
REFERENCE: dict[str, Any] = {"color": "#666666", "linestyle": "--", "linewidth": 1}
MAX_POINTS = 4_000


def expect(value: object, kind: type[Kind]) -> Kind:
    if not isinstance(value, kind):
        raise OptionError(f"This plot takes a {kind.__name__}, not {type(value).__name__}.")
    return value


def axes(ax: Axes | None) -> Axes:
    return grid(None, 1, 1, (5.6, 4))[0, 0] if ax is None else ax


def grid(ax: Any, rows: int, columns: int, size: tuple[float, float] = (4.2, 2.9)) -> np.ndarray:
    if ax is None:
        from matplotlib import pyplot

        inches = size[0] * columns, size[1] * rows
        return pyplot.subplots(rows, columns, squeeze=False, figsize=inches, layout="constrained")[
            1
        ]
    if np.size(ax) != rows * columns:
        raise OptionError(f"ax must hold {rows} by {columns} axes, not {np.size(ax)}.")
    return np.reshape(ax, (rows, columns))


def detached_axes(rows: int, columns: int, size: tuple[float, float] = (4.2, 2.9)) -> np.ndarray:
    """On a figure that pyplot does not know, so no window opens and nothing is left to close."""
    from matplotlib.figure import Figure

    figure = Figure((size[0] * columns, size[1] * rows), layout="constrained")
    return figure.subplots(rows, columns, squeeze=False)


def save(ax: Any, path: Path) -> None:
    buffer = io.BytesIO()
    np.ravel(ax)[0].figure.savefig(buffer, format="png", dpi=110)
    write_atomically(path, buffer.getvalue())


def plain(name: object, longest: int = 60) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    return text if len(text) <= longest else text[: longest - 1] + "…"


def label(ax: Axes, x: object, y: object, title: str | None = None) -> Axes:
    ax.set_xlabel(plain(x), parse_math=False)
    ax.set_ylabel(plain(y), parse_math=False)
    if title is not None:
        ax.set_title(plain(title, 80), parse_math=False, fontsize="medium")
    return ax


def name_ticks(axis: Any, places: Iterable[float], names: Iterable[object], **style: Any) -> None:
    axis.set_ticks(list(places), [plain(name, 30) for name in names], parse_math=False, **style)


def legend(ax: Axes, handles: Sequence[Any], names: Sequence[object], **options: Any) -> None:
    # The names are set afterwards, since matplotlib hides those that start with an underscore.
    box = ax.legend(handles, ["-"] * len(handles), fontsize="small", **options)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=plain(name), parse_math=False)


def spread_out(n: int, most: int = MAX_POINTS) -> Ints:
    """Positions in a sorted array: evenly spaced, and all of both ends."""
    if n <= most:
        return np.arange(n)
    ends = np.arange(most // 10)
    return np.unique(np.r_[ends, np.linspace(0, n - 1, most // 2).astype(int), n - 1 - ends])


def sample_with_extremes(ax: Axes, x: Floats, y: Floats) -> Ints:
    """The points to draw. If they are not all, the plot says so."""
    if len(x) <= MAX_POINTS:
        return np.arange(len(x))
    ends = [np.argpartition(sign * values, 10)[:10] for values in (x, y) for sign in (1, -1)]
    some = np.random.default_rng(0).choice(len(x), MAX_POINTS, replace=False)
    note = f"{MAX_POINTS:,} of {len(x):,} points, and the extremes"
    ax.text(0.99, 0.01, note, ha="right", va="bottom", transform=ax.transAxes, size="x-small")
    return np.unique(np.concatenate([some, *ends]))
