"""Plots of what a model estimates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Floats
from .._options import probability, suggestion
from .._text import p_equals
from ..api.result import CoxFit
from ..diagnostics.form import FormTest
from ..diagnostics.proportional import time_scale
from ..effects.multilevel import INTERCEPT
from ..errors import DataError, LimitError, OptionError
from ..model.estimate import Estimate
from ..model.inference import normal_quantile
from ..model.profile import Profile
from ..model.residuals import column_residuals
from . import canvas
from .canvas import BLACK, BLUE, ORANGE, PALETTE, REFERENCE, SKY
from .smoothing import lowess

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_NAMED, MAX_CURVES = 30, 200
_LINES = ("-", "--", "-.", ":")


def form(test: FormTest, *, ax: Axes | None = None) -> Axes:
    """The shape from `CoxFit.form_test`, with its band, beside the shape that the model assumes."""
    shape, ax = canvas.expect(test, FormTest).shape, canvas.axes(ax)
    band = ax.fill_between(shape.index, shape.lower, shape.upper, color=SKY, alpha=0.35, lw=0)
    curves = ax.plot(shape.index, shape.estimate, color=BLUE)
    curves += ax.plot(shape.index, shape.model, "--", color=ORANGE, linewidth=2)
    rug = np.quantile(test._values, np.linspace(0, 1, 101))
    ax.plot(
        rug, np.full(101, 0.015), "|", color=BLACK, alpha=0.3, transform=ax.get_xaxis_transform()
    )
    canvas.legend(ax, [(band, curves[0]), curves[1]], ["the data, with 95% band", "the model"])
    return canvas.label(ax, test.name, "Log hazard ratio", f"Form test {p_equals(test.pvalue)}")


def schoenfeld(fit: CoxFit, term: str, *, ax: Axes | None = None) -> Axes:
    """A term's or a column's scaled Schoenfeld residuals over time: a level curve is right."""
    fitted = canvas.expect(fit, CoxFit)._estimate
    return draw_drift(fitted, column_residuals(fitted, "scaled-schoenfeld"), term, ax)


def draw_drift(fitted: Estimate, scaled: Floats, term: str, ax: Axes | None) -> Axes:
    design = fitted.design
    spans = {name: range(at, at + 1) for at, name in enumerate(design.names)} | design.terms
    if term not in spans:
        raise OptionError(f"The model has no term {term!r}.{suggestion(str(term), spans)}")
    if not (columns := [at for at in spans[term] if not fitted.aliased[at]]):
        raise DataError(f"{term} has no coefficient to plot.")
    times, ax = fitted.timeline.stop[design.status], canvas.axes(ax)
    x, curves, quantity = time_scale(fitted, "km", times), [], f"Coefficient of {term}"
    beta = fitted.beta
    if len(columns) > 1 and any(term == one.label for one in design.shrunk):
        # As in ph_test, a penalised term drifts as a whole: 1 is the fitted effect.
        weights = np.linalg.pinv(fitted.cov[np.ix_(columns, columns)]) @ beta[columns]
        scaled = (scaled[:, columns] @ weights / (weights @ beta[columns]))[:, None]
        columns, beta, quantity = [0], np.ones(1), f"Multiple of the effect of {term}"
    if len(columns) == 1:
        y = scaled[:, columns[0]]
        shown = canvas.sample_with_extremes(ax, x, y)
        ax.plot(x[shown], y[shown], ".", color=SKY, markersize=4, rasterized=len(x) > 500)
    for place, at in enumerate(columns):
        colour = PALETTE[place % len(PALETTE)]
        curves += ax.plot(*lowess(x, scaled[:, at]), color=colour, linewidth=2)
        ax.axhline(beta[at], color=colour, linestyle="--", linewidth=1)
    if 1 < len(columns) <= len(PALETTE):
        canvas.legend(ax, curves, [design.names[at] for at in columns])
    order = np.argsort(times)
    ticks = order[np.unique(np.searchsorted(x[order], np.linspace(x.min(), x.max(), 6)[:-1]))]
    canvas.name_ticks(ax.xaxis, x[ticks], [f"{float(f'{time:.2g}'):g}" for time in times[ticks]])
    return canvas.label(ax, "Time, on the Kaplan–Meier scale", quantity)


def _intervals(ax: Axes, names: Any, middle: Any, lower: Any, upper: Any) -> None:
    """A forest plot on a log scale, the first row at the top."""
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    shown = canvas.spread_out(len(names), 400)
    middle, lower, upper = (
        np.clip(np.asarray(v)[shown], 1e-9, 1e9) for v in (middle, lower, upper)
    )
    ax.set_xscale("log")
    ax.axvline(1, **REFERENCE)
    ax.hlines(shown, lower, upper, color=SKY, linewidth=2 if len(names) <= MAX_NAMED else 0.8)
    ax.plot(middle, shown, "o", color=BLUE, markersize=5 if len(names) <= MAX_NAMED else 1.5)
    if len(names) <= MAX_NAMED:
        canvas.name_ticks(ax.yaxis, shown, names, size="small" if len(names) < 16 else "x-small")
    ax.set_ylim(len(names) * 1.01 - 0.5, -0.5 - len(names) / 100)
    if np.ptp(np.log10(ax.get_xlim())) < 3:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())


def hazard_ratios(fit: CoxFit, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Each coefficient's hazard ratio with its interval. For pspline() and tt(), see `effect`."""
    fitted, table = canvas.expect(fit, CoxFit)._estimate, fit.summary(level=level).table
    # One column of a spline, or of an effect that changes, has no hazard ratio of its own.
    curved = [term.span for term in fitted.design.shrunk if term.label.startswith("pspline(")]
    parts = [at for span in curved + [drift.span for drift in fitted.design.drifts] for at in span]
    table = table.drop(table.index[parts]).dropna(subset="coef")
    if not len(table):
        raise DataError("The model has no coefficient to plot. For a curve, use zf.plots.effect.")
    _intervals(ax := canvas.axes(ax), table.index, table.hazard_ratio, table.lower, table.upper)
    return canvas.label(ax, f"Hazard ratio, with {100 * level:g}% interval", "")


def cluster_effects(
    fit: CoxFit,
    *,
    level: float = 0.95,
    group: str | None = None,
    term: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The clusters' frailties with their intervals, highest first.

    `group` and `term` choose among a multilevel fit's effects, as in `CoxFit.cluster_effects`.
    """
    table = canvas.expect(fit, CoxFit).cluster_effects(level=level, group=group, term=term)
    table = table.sort_values("frailty", ascending=False, kind="stable")
    _intervals(ax := canvas.axes(ax), table.index, table.frailty, table.lower, table.upper)
    name = f"{table.index.name}{', by rank' * (len(table) > MAX_NAMED)}"
    title = None if table.log_frailty.any() else "θ = 0: the clusters do not differ"
    term = term or fit.random_effects[str(table.index.name)].columns[0]
    quantity = "Frailty" if term == INTERCEPT else f"Own over common hazard ratio of {term}"
    return canvas.label(ax, f"{quantity}, with {100 * level:g}% interval", name, title)


def theta_profile(fit: CoxFit, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The marginal log-likelihood over theta; the interval is where it lies above the dashes."""
    from scipy.interpolate import make_interp_spline

    profile = Profile(canvas.expect(fit, CoxFit)._estimate)
    lower, upper = profile.interval(probability("level", level))
    width = min(upper - lower, 20)
    # Each point is a fit, so there are few, closer together where the curve bends most.
    roots = np.linspace(max(lower - width / 4, 0) ** 0.5, (lower + 1.3 * width) ** 0.5, 13)
    curve = make_interp_spline(roots, profile.curve(roots**2), 3)
    fine, ax = np.linspace(roots[0], roots[-1], 300), canvas.axes(ax)
    ax.axvspan(lower, min(upper, fine[-1] ** 2), color=SKY, alpha=0.25, linewidth=0)
    ax.axhline(-(normal_quantile(level) ** 2) / 2, **REFERENCE)
    ax.plot(fine**2, curve(fine) - curve(fine).max(), color=BLUE)
    title = f"θ = {fit.theta:.3g}, {100 * level:g}% interval {lower:.3g} to {upper:.3g}"
    return canvas.label(ax, "Frailty variance θ", "Log-likelihood, less its maximum", title)


def survival(fit: CoxFit, newdata: Any, *, ax: Axes | None = None, **options: Any) -> Axes:
    """A survival curve for each new row, named by its index. Options go to `predict_survival`."""
    fitted = canvas.expect(fit, CoxFit)._estimate
    times = np.unique(np.r_[0, fitted.timeline.times, fitted.timeline.stop.max()])
    smooth = fitted.design.coarse is not None and fitted.design.coarse.baseline != "free"
    times = np.linspace(0, times[-1], 200) if smooth else times
    if len(fit.predict_cumhaz(newdata, [0], **options)) > MAX_CURVES:
        raise LimitError(f"At most {MAX_CURVES} survival curves fit in one plot.")
    curves = fit.predict_survival(newdata, times[canvas.spread_out(len(times))], **options)
    ax, lines = canvas.axes(ax), []
    for at, curve in enumerate(curves.to_numpy()):
        style: dict[str, Any] = {
            "color": PALETTE[at % len(PALETTE)],
            "ls": _LINES[at % len(_LINES)],
            "drawstyle": "default" if smooth else "steps-post",
        }
        lines += ax.plot(curves.columns, curve, **style)
    if 1 < len(lines) <= 12:
        canvas.legend(ax, lines, list(curves.index))
    ax.set_ylim(0, 1.02)
    source = fitted.design.source
    return canvas.label(ax, "Time" if source is None else source.formula.response.time, "Survival")
