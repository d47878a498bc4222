"""Pictures of the faults that `diagnose` finds."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..diagnostics.pictures import Cells, Funnel, Scatter
from ..model.inference import normal_quantile
from . import canvas
from .canvas import BLUE, PALETTE, RED, REFERENCE, SKY

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MANY_POINTS = 500


def cells(found: Cells, ax: Axes) -> Axes:
    ax.axhline(1, **REFERENCE)
    shown = np.flatnonzero(np.isfinite(found.ratio).any(axis=1))[: len(PALETTE)]
    places, lines = np.arange(len(found.places)), []
    for at, line in enumerate(shown):
        x, ratio = places + 0.06 * (at - (len(shown) - 1) / 2), found.ratio[line]
        margin = normal_quantile(0.95) / np.sqrt(found.expected[line])
        ax.vlines(x, np.maximum(ratio - margin, 0), ratio + margin, color=PALETTE[at], alpha=0.4)
        lines += ax.plot(x, ratio, marker="os^Dv<>"[at], color=PALETTE[at])
    canvas.name_ticks(ax.xaxis, places, found.places, size="small")
    canvas.legend(ax, lines, [found.lines[line] for line in shown])
    return canvas.label(ax, found.along, "Events, observed over expected")


def funnel(found: Funnel, ax: Axes) -> Axes:
    precision, z = np.sqrt(found.information), normal_quantile(0.95)
    grid = np.linspace(0.9 * precision.min(), 1.05 * precision.max(), 200)
    ax.fill_between(grid, -z / grid, z / grid, color=SKY, alpha=0.3, linewidth=0)
    ax.axhline(0, **REFERENCE)
    outside = np.abs(found.departure) * precision > z
    shown = canvas.sample_with_extremes(ax, precision, found.departure)
    # The least informed levels would stretch the axis until nothing else could be seen.
    reach = 1.5 * max(np.quantile(np.abs(found.departure), 0.97), z / np.median(precision))
    height = np.clip(found.departure, -reach, reach)
    for rows, colour in ((shown[~outside[shown]], BLUE), (shown[outside[shown]], RED)):
        for side, marker in ((0, "o"), (1, "^"), (-1, "v")):
            own = rows[np.sign(found.departure[rows] - height[rows]) == side]
            ax.plot(
                precision[own], height[own], marker, color=colour, markersize=4,
                rasterized=len(shown) > _MANY_POINTS,
            )  # fmt: skip
    ax.set_ylim(-1.05 * reach, 1.05 * reach)
    title = f"{outside.sum():,} of {len(outside):,} levels of {found.group} lie outside"
    return canvas.label(ax, "Precision (1 / standard error)", found.quantity, title)


def scatter(found: Scatter, ax: Axes) -> Axes:
    x, y = found.x, found.y
    shown = canvas.sample_with_extremes(ax, x, y)
    ax.axhline(0 if found.named else y.mean(), **REFERENCE)
    ax.plot(x[shown], y[shown], ".", color=BLUE, alpha=0.6, rasterized=len(x) > _MANY_POINTS)
    if found.named is None:
        slope = np.cov(x, y)[0, 1] / max(np.var(x, ddof=1), 1e-300)
        ends = np.array([x.min(), x.max()])
        ax.plot(ends, y.mean() + slope * (ends - x.mean()), color=RED)
    for at, name in (found.named or {}).items():
        ax.plot(x[at], y[at], "o", color=RED)
        side = -1 if x[at] > np.median(x) else 1
        ax.annotate(
            canvas.plain(name, 20), (x[at], y[at]), (6 * side, 0), textcoords="offset points",
            ha="right" if side < 0 else "left", va="center", size="small", parse_math=False,
        )  # fmt: skip
    return canvas.label(ax, found.x_name, found.y_name)
