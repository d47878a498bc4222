"""The hazard ratio along a variable, or along time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._options import probability
from ..api.result import CoxFit
from ..model.contrasts import EffectCurves, effect_curves
from . import canvas
from .canvas import BLACK, PALETTE, REFERENCE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The log hazard ratios that an axis can show.
_WIDEST = 20


def effect(fit: CoxFit, term: str, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The fitted hazard ratio along a variable, or along time for `tt`, with a pointwise band.

    Parameters
    ----------
    fit : CoxFit
    term : str
        A variable, as in "age", or a term that is built on one, as in "pspline(age)". Every term
        that holds the variable counts. The ratio is to its median, or to its reference level.
    level : float
    ax : matplotlib.axes.Axes, optional
    """
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    fitted = canvas.expect(fit, CoxFit)._estimate
    found, ax = effect_curves(fitted, term, probability("level", level)), canvas.axes(ax)
    ax.set_yscale("log")
    _draw(ax, found)
    ax.axhline(1, **REFERENCE)
    if found.observed is not None:
        rug = np.quantile(found.observed, np.linspace(0, 1, 101), method="nearest")
        place = ax.get_xaxis_transform()
        ax.plot(rug, np.full(101, 0.015), "|", color=BLACK, alpha=0.3, transform=place)
    if (decades := np.ptp(np.log10(ax.get_ylim()))) < 3:
        steps = (1, 2, 5) if decades > 1 else (1, 1.2, 1.5, 2, 3, 4, 5, 6, 7, 8, 9)
        ax.yaxis.set_major_locator(LogLocator(subs=steps))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())
    return canvas.label(ax, found.axis, f"Hazard ratio, with {100 * level:g}% band", found.title)


def _draw(ax: Axes, found: EffectCurves) -> None:
    lines = []
    for at, curve in enumerate(found.curves.values()):
        middle, lower, upper = np.exp(np.clip(curve, -_WIDEST, _WIDEST))
        colour = PALETTE[at % len(PALETTE)]
        if found.levels is None:
            lines += ax.plot(found.x, middle, color=colour)
            ax.fill_between(found.x, lower, upper, color=colour, alpha=0.2, linewidth=0)
        else:
            lines += ax.plot(found.x, middle, "o", color=colour)
            ax.vlines(found.x, lower, upper, color=colour)
            canvas.name_ticks(ax.xaxis, found.x, found.levels)
            ax.margins(x=0.15)
    if 1 < len(lines) <= len(PALETTE):
        canvas.legend(ax, lines, list(found.curves))
