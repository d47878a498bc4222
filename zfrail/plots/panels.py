"""Figures of several panels. `ax` is an array of axes, with a column for each model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._options import Seed, choice, generator
from ..api.result import CoxFit
from ..errors import OptionError
from . import canvas, residual
from .canvas import PALETTE, REFERENCE


def _check_models(fits: Mapping[str, CoxFit]) -> None:
    if not isinstance(fits, Mapping) or not fits:
        raise OptionError('Name the models, as in {"linear": first, "log": second}.')
    for fit in fits.values():
        canvas.expect(fit, CoxFit)


def _head(ax: Any, name: str) -> None:
    ax.annotate(
        canvas.plain(name), (0.5, 1), (0, 22 if ax.get_title() else 8), xycoords="axes fraction",
        textcoords="offset points", ha="center", weight="bold", parse_math=False,
    )  # fmt: skip


def compare_models(
    fits: Mapping[str, CoxFit],
    by: Any = None,
    *,
    method: str = "conditional",
    rng: Seed = None,
    ax: Any = None,
) -> np.ndarray:
    """The Cox-Snell and QQ plots, then scatter plots and boxplots by "lp" and by `by`.

    Parameters
    ----------
    fits : mapping
        Names to fits.
    by : str or array_like, optional
        Without it there are four rows of panels; with it, six.
    method, rng
        See `CoxFit.z_residuals`.
    ax : array of matplotlib.axes.Axes, optional
    """
    _check_models(fits)
    variables, source = ["lp"] if by is None else ["lp", by], generator(rng)
    axes = canvas.grid(ax, 2 + 2 * len(variables), len(fits))
    for column, (name, fit) in zip(axes.T, fits.items(), strict=True):
        z = fit.z_residuals(rng=source, method=method)
        _head(residual.cox_snell(fit, ax=column[0]), name)
        residual.qq(z, ax=column[1])
        for variable, (upper, lower) in zip(variables, column[2:].reshape(-1, 2), strict=True):
            residual.residuals(z, variable, ax=upper)
            residual.boxplots(z, variable, ax=lower)
    return axes


def compare_pvalues(
    fits: Mapping[str, CoxFit],
    by: Any = None,
    *,
    replicates: int = 1000,
    method: str = "conditional",
    rng: Seed = None,
    ax: Any = None,
) -> np.ndarray:
    """Histograms of replicated p-values: Z-SW, Z-SF, and Z-AOV by "lp" and by `by`.

    The arguments are those of `compare_models`.
    """
    _check_models(fits)
    tests = [("sw", None), ("sf", None), ("aov", "lp")] + [("aov", by)] * (by is not None)
    axes, source = canvas.grid(ax, len(tests), len(fits)), generator(rng)
    for column, (name, fit) in zip(axes.T, fits.items(), strict=True):
        z = fit.z_residuals(replicates=replicates, rng=source, method=method)
        for panel, (test, variable) in zip(column, tests, strict=True):
            residual.pvalue_histogram(z.test(test, by=variable), ax=panel)
        _head(column[0], name)
    return axes


def rejection_rates(
    rates: pd.DataFrame, *, tests: Sequence[str] | None = None, ax: Any = None
) -> np.ndarray:
    """A study's table against cluster size, with a row of panels for each share of censoring."""
    known = list(canvas.expect(rates, pd.DataFrame).test.unique())
    tests = [choice("a test", test, known) for test in tests or known]
    shares, models = sorted(rates.censoring.unique()), sorted(rates.model.unique())
    axes = canvas.grid(ax, len(shares), len(models))
    for (row, column), panel in np.ndenumerate(axes):
        cell, lines = rates[(rates.censoring == shares[row]) & (rates.model == models[column])], []
        for test, colour, marker in zip(tests, PALETTE, "os^Dv<>", strict=False):
            part = cell[cell.test == test].sort_values("size")
            lines += panel.plot(part["size"], 100 * part.rate, marker=marker, color=colour, ms=4)
        panel.axhline(5, **REFERENCE)
        panel.set_ylim(-3, 103)
        title = f"{models[column].capitalize()} model, {shares[row]:.0%} censored"
        canvas.label(panel, "Rows in each cluster", "Rejected, %", title)
        if row == column == 0:
            canvas.legend(panel, lines, tests, ncols=2)
    return axes
