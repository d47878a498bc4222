"""The paper's plots of residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from .._arrays import Flags, Floats
from .._options import choice, count
from .._text import format_p, p_equals
from ..api.result import CoxFit
from ..diagnostics import groups
from ..diagnostics.covariates import Covariates
from ..diagnostics.normality import blom_scores
from ..diagnostics.pvalues import ReplicatedTest
from ..diagnostics.zresiduals import ZResiduals, group_codes
from ..errors import DataError, LimitError, OptionError
from ..formula.values import is_categorical
from . import canvas
from .canvas import BLACK, BLUE, ORANGE, RED, REFERENCE, SKY
from .smoothing import lowess

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_BOXES = 200


def _replicate(z: ZResiduals, replicate: int) -> Floats:
    values = canvas.expect(z, ZResiduals).values
    if count("replicate", replicate, 0) >= values.shape[1]:
        raise OptionError(f"replicate must be below {values.shape[1]}, not {replicate}.")
    return values[:, replicate]


def cox_snell(fit: CoxFit, *, ax: Axes | None = None) -> Axes:
    """The cumulative hazard of the Cox-Snell residuals, which should follow the diagonal."""
    design = canvas.expect(fit, CoxFit)._estimate.design
    values, at = np.unique(fit.residuals("cox-snell"), return_inverse=True)
    weights = np.ones(design.n) if design.weights is None else design.weights
    at_risk = np.cumsum(np.bincount(at, weights)[::-1])[::-1]
    hazard = np.cumsum(np.bincount(at, weights * design.status) / at_risk)
    shown, ax = canvas.spread_out(len(values)), canvas.axes(ax)
    ax.axline((0, 0), slope=1, **REFERENCE)
    ax.step(values[shown], hazard[shown], where="post", color=BLUE)
    return canvas.label(ax, "Cox–Snell residual", "Cumulative hazard")


def qq(z: ZResiduals, *, replicate: int = 0, ax: Axes | None = None) -> Axes:
    """One replicate's normal QQ plot, with a pointwise 95% band."""
    values = np.sort(_replicate(z, replicate))
    n, shown, ax = len(values), canvas.spread_out(len(values)), canvas.axes(ax)
    scores, edge = blom_scores(n)[shown], canvas.spread_out(n, 400)
    band = [special.ndtri(special.betaincinv(edge + 1, n - edge, p)) for p in (0.025, 0.975)]
    ax.fill_between(blom_scores(n)[edge], band[0], band[1], color=SKY, alpha=0.35, linewidth=0)
    ax.axline((0, 0), slope=1, **REFERENCE)
    ax.plot(scores, values[shown], ".", color=BLUE, markersize=4, rasterized=n > 500)
    return canvas.label(ax, "Normal quantile", "Z-residual")


def residuals(
    source: ZResiduals | CoxFit,
    by: Any = "lp",
    *,
    kind: str | None = None,
    replicate: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Residuals against a variable, with a LOWESS curve and the censored rows marked.

    Parameters
    ----------
    source : ZResiduals or CoxFit
    by : str or array_like
        As in `ZResiduals.test`.
    kind : {"martingale", "deviance"}
        For a fit; "martingale" by default.
    replicate : int
        For Z-residuals.
    ax : matplotlib.axes.Axes, optional
    """
    if isinstance(source, CoxFit):
        fitted, name = (
            source._estimate,
            choice("kind", kind or "martingale", ("martingale", "deviance")),
        )
        values, status = np.asarray(source.residuals(name)), fitted.design.status
        variable = Covariates.of(fitted, fitted.linear_predictor()).find(by)
        name = f"{name.capitalize()} residual"
    elif kind is not None:
        raise OptionError("kind chooses among a fit's residuals; pass the fit.")
    else:
        values, status, name = _replicate(source, replicate), source.status, "Z-residual"
        variable = source._variable(by, replicate)
    if is_categorical(variable.values):
        raise DataError(f"{variable.name} is categorical; use boxplots for it.")
    known, ax = variable.known & np.isfinite(values), canvas.axes(ax)
    _scatter(ax, variable.values[known], values[known], status[known])
    return canvas.label(ax, variable.name, name)


def _scatter(ax: Axes, x: Floats, y: Floats, status: Flags) -> None:
    shown, handles = canvas.sample_with_extremes(ax, x, y), []
    for event, marker, colour in ((True, ".", BLUE), (False, "+", ORANGE)):
        rows = shown[status[shown] == event]
        style: dict[str, Any] = {"markersize": 4, "alpha": 0.6, "rasterized": len(x) > 500}
        handles += ax.plot(x[rows], y[rows], marker, color=colour, **style)
    ax.axhline(0, **REFERENCE)
    handles += ax.plot(*lowess(x, y), color=BLACK)
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.12 * (high - low))
    names = ["event", "censored", "LOWESS"]
    canvas.legend(ax, handles, names, loc="upper center", ncols=3, frameon=False, borderpad=0)


def boxplots(
    z: ZResiduals, by: Any = "lp", *, bins: int = 10, replicate: int = 0, ax: Axes | None = None
) -> Axes:
    """One replicate's residuals in the groups of the Z-AOV test, with that test's p-value."""
    values, variable = _replicate(z, replicate), z._variable(by, replicate)
    codes, names = group_codes(variable, count("bins", bins, 2))
    values, present = values[variable.known], np.unique(codes)
    if len(present) > MAX_BOXES:
        raise LimitError(f"{variable.name} has {len(present):,} groups; at most {MAX_BOXES} fit.")
    try:
        title = f"Z-AOV {p_equals(groups.anova(values[None], codes[None])[1][0])}"
    except DataError as error:
        raise DataError(f"There is no Z-AOV by {variable.name}: {error}.") from None
    z._doubts.voice(by_covariate=not isinstance(by, str) or by != "lp")
    from matplotlib.cbook import boxplot_stats

    boxes, ax = boxplot_stats([values[codes == code] for code in present]), canvas.axes(ax)
    for box in boxes:
        box["fliers"] = np.sort(box["fliers"])[canvas.spread_out(len(box["fliers"]), 100)]
    ax.axhline(0, **REFERENCE)
    ax.bxp(
        boxes, present, widths=0.6, patch_artist=True, boxprops={"facecolor": SKY},
        medianprops={"color": BLACK}, flierprops={"markersize": 3},
    )  # fmt: skip
    named = present[:: 1 + len(present) // 25]
    style = {"rotation": 45, "ha": "right", "rotation_mode": "anchor", "size": "small"}
    canvas.name_ticks(ax.xaxis, named, [names[code] for code in named], **style)
    return canvas.label(ax, variable.name, "Z-residual", title)


def pvalue_histogram(test: ReplicatedTest, *, ax: Axes | None = None) -> Axes:
    """The p-values from `ZResiduals.test` over the replicates, with p_min marked."""
    pvalues, ax = canvas.expect(test, ReplicatedTest).pvalues, canvas.axes(ax)
    ax.hist(pvalues, np.linspace(0, 1, 21).tolist(), color=SKY, edgecolor="white")
    line = ax.axvline(test.p_min, color=RED)
    ax.margins(y=0.2)
    canvas.legend(ax, [line], [f"p_min {format_p(test.p_min)}"])
    return canvas.label(ax, "p-value", "Replicates", test.name)
