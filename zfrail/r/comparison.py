"""zfrail's numbers beside R's."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints
from .._text import Printable, format_number, text_table
from ..api.result import CoxFit
from ..design.checked import Design
from ..effects.spline import Spline
from ..errors import MissingExtraError, OptionError, ZfrailError
from ..model.baseline import Baseline
from ..model.estimate import Estimate
from .bridge import has_sandwich, refit
from .multilevel import refit_multilevel, require_coxme

OURS, TIGHT, DEFAULT = "zfrail", "R at zfrail's theta", "default R"
_SHOWN_STRATA = 5
_SAME_THETA = 1e-4


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Printable):
    """The result of `compare`.

    Attributes
    ----------
    stopped_short : bool
        Whether a theta or variance of default R's is more than 1e-4 from the converged one.
    notes : tuple of str
        The reasons for any differences, and R's warnings.
    """

    _table: pd.DataFrame
    stopped_short: bool
    notes: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        """One row per quantity, and a column each for zfrail, converged R and default R."""
        return self._table.copy()

    def __str__(self) -> str:
        rows = [
            [str(name), *(format_number(value, 8) for value in row)]
            for name, row in self._table.iterrows()
        ]
        return "\n".join([text_table([["", *self._table.columns], *rows]), "", *self.notes])


@dataclass(frozen=True)
class _Quantities:
    """What is compared besides coefficients and errors. `in_r` gives all, and R's warnings."""

    thetas: list[tuple[str, float]]
    others: list[tuple[str, float]]
    in_r: Callable[[bool], tuple[Floats, tuple[str, ...]]]


def compare(fit: CoxFit) -> Comparison:
    """Refit the same design in R, once at zfrail's theta and once with R's defaults.

    Multilevel fits go to R's package coxme, and all others to ``coxph``. R gets the design's
    numbers as values and never sees a name or label. Its time grows with rows times clusters:
    minutes for 100,000 rows in 2,000 clusters.

    Parameters
    ----------
    fit : CoxFit
    """
    if not isinstance(fit, CoxFit):
        raise OptionError(f"compare takes a fit from zf.coxph, not {type(fit).__name__}.")
    fitted = fit._estimate
    design, faults = fitted.design, _known_faults(fitted.design)
    if design.coarse is not None:
        raise OptionError(
            "R has nothing to compare this fit with: coxph and coxme maximise a partial "
            "likelihood, and have no grouped times, interval censoring or smooth baseline."
        )
    wanted = _through_coxme(fitted) if design.random else _through_coxph(fitted)
    cov = fitted.reported.cov if has_sandwich(fitted) else fitted.cov
    ours = [
        *fit.coef.add_prefix("coef ").items(),
        *fitted.by_column(np.sqrt(cov.diagonal()), "se").add_prefix("se ").items(),
        *wanted.thetas,
        *wanted.others,
    ]
    index = pd.Index([label for label, _ in ours], name="quantity")
    table = pd.DataFrame({OURS: [value for _, value in ours]}, index)
    try:
        table[TIGHT], _ = wanted.in_r(True)
    except MissingExtraError:
        raise
    except ZfrailError as error:
        raise type(error)(" ".join([str(error), *faults])) from None
    thetas = slice(2 * len(design.names), 2 * len(design.names) + len(wanted.thetas))
    gaps = _gaps(table, TIGHT)
    notes = [f"At the same theta the largest difference is {gaps.max():.1e} ({gaps.idxmax()})."]
    if fitted.reported.cov_type != "model" and not has_sandwich(fitted):
        notes.append(
            f"R has no {fitted.reported.cov_type} errors for this model, so the model-based ones "
            "are compared."
        )
    notes += faults
    try:
        table[DEFAULT], warned = wanted.in_r(False)
    except ZfrailError as error:
        table[DEFAULT] = np.nan
        return Comparison(table, False, (*notes, f"With its defaults, {error}"))
    apart = table.iloc[thetas][_gaps(table, DEFAULT).to_numpy()[thetas] > _SAME_THETA]
    short = not apart.empty and fitted.sound and not faults
    cause = "stopped short" if short else "ended elsewhere"
    for name, row in apart.iterrows():
        notes.append(f"Default R {cause}: {name} = {row[DEFAULT]:.6g} against {row[OURS]:.6g}.")
    notes += [f"Default R warned: {' '.join(message.split())}" for message in warned]
    return Comparison(table, short, (*notes, *fit.summary().notes))


def _gaps(table: pd.DataFrame, column: str) -> pd.Series:
    return (table[column] - table[OURS]).abs() / table[OURS].abs().clip(lower=1)


def _through_coxph(fitted: Estimate) -> _Quantities:
    design = fitted.design
    # R has no baseline hazard for a model with tt().
    hazard = pd.Series([], dtype=float) if design.drifts else Baseline(fitted, "breslow").at_zero()
    shown, hazard_labels = _landmarks(hazard)

    def in_r(tight: bool) -> tuple[Floats, tuple[str, ...]]:
        found = refit(fitted, tight)
        se = np.where(np.isnan(found.coef), np.nan, found.se)
        aligned = found.hazard[shown] if len(found.hazard) == len(hazard) else shown * np.nan
        thetas, logliks = [found.theta, *found.shrinkage], [found.loglik, found.marginal]
        return np.array([*found.coef, *se, *thetas, *logliks, *aligned]), found.warnings

    shrunk = zip(design.shrunk, fitted.strengths, strict=True)
    thetas = [(f"theta of {term.label}", term.theta(strength)) for term, strength in shrunk]
    others = [("partial loglik", fitted.loglik), ("marginal loglik", fitted.marginal_loglik)]
    others += zip(hazard_labels, hazard.to_numpy(float)[shown], strict=True)
    return _Quantities([("theta", fitted.theta), *thetas], others, in_r)


def _through_coxme(fitted: Estimate) -> _Quantities:
    require_coxme(fitted)

    def in_r(tight: bool) -> tuple[Floats, tuple[str, ...]]:
        found = refit_multilevel(fitted, tight)
        return np.array([*found.coef, *found.se, *found.components, found.marginal]), found.warnings

    thetas = [(f"{c.kind} {c.term} | {c.group}", c.estimate) for c in fitted.components()]
    return _Quantities(thetas, [("marginal loglik", fitted.marginal_loglik)], in_r)


def _known_faults(design: Design) -> list[str]:
    faults = []
    if design.weights is not None and design.frailty is not None:
        faults.append(
            "With case weights, R's sparse standard errors and its criterion for theta differ from "
            "its own for repeated rows, and its sparse iteration can diverge. Compare with "
            "sparse=FALSE."
        )
    penalised = design.frailty is not None or design.shrunk
    weighted_intervals = design.weights is not None and (design.start is not None or design.drifts)
    if penalised and weighted_intervals and design.ties == "efron":
        faults.append(
            "With weights, start-stop data or tt(), and Efron's ties together, R's penalised "
            "fit misses the optimum. Compare with Breslow's ties."
        )
    splines = [isinstance(term, Spline) for term in design.shrunk]
    if any(splines) and (not all(splines) or (design.frailty is not None and not design.sparse)):
        faults.append(
            "Beside a pspline(), default R builds the information of ridge() and of a dense "
            "frailty wrongly. The column at zfrail's theta has that put right."
        )
    return faults


def _landmarks(hazard: pd.Series) -> tuple[Ints, list[str]]:
    """The quartiles and the last of the observed times, in the first few strata."""
    if hazard.empty:
        return np.empty(0, int), []
    strata = np.zeros(len(hazard)) if hazard.index.nlevels == 1 else hazard.index.codes[0]  # type: ignore[attr-defined]
    edges = np.flatnonzero(np.diff(strata, prepend=-1, append=-1))[: _SHOWN_STRATA + 1]
    shown = np.unique(np.linspace(edges[:-1], edges[1:] - 1, 5).astype(int)[1:])
    places = [
        f"{key[1]:.6g} in {key[0]}" if isinstance(key, tuple) else f"{key:.6g}"
        for key in hazard.index[shown]
    ]
    return shown, [f"cumhaz at {place}" for place in places]
