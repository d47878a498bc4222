"""zfrail's numbers beside R's."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints
from .._text import Printable, format_number, text_table
from ..api.result import CoxFit
from ..design.checked import Design
from ..errors import OptionError, ZfrailError
from ..model.baseline import Baseline
from .bridge import RFit, refit

OURS, TIGHT, DEFAULT = "zfrail", "R at zfrail's theta", "default R"
_SHOWN_STRATA = 5


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Printable):
    """The result of `compare`.

    Attributes
    ----------
    stopped_short : bool
        Whether default R's theta is more than 1e-4 from the converged one.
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


def compare(fit: CoxFit) -> Comparison:
    """Refit the same design in R, once at zfrail's theta and once with R's defaults.

    R gets the design's numbers as values and never sees a name or label. Its time grows with
    rows times clusters: minutes for 100,000 rows in 2,000 clusters.

    Parameters
    ----------
    fit : CoxFit
    """
    if not isinstance(fit, CoxFit):
        raise OptionError(f"compare takes a fit from zf.coxph, not {type(fit).__name__}.")
    design, notes = fit._estimate.design, []
    hazard = Baseline(fit._estimate, "breslow").at_zero()
    shown, hazard_labels = _landmarks(hazard)
    labels = [f"{kind} {name}" for kind in ("coef", "se") for name in design.names]
    labels += ["theta", "partial loglik", "marginal loglik", *hazard_labels]

    def column(found: RFit) -> Floats:
        se = np.where(np.isnan(found.coef), np.nan, found.se)
        aligned = found.hazard[shown] if len(found.hazard) == len(hazard) else shown * np.nan
        return np.array([*found.coef, *se, found.theta, found.loglik, found.marginal, *aligned])

    try:
        tight = refit(design, fit.theta)
    except ZfrailError as error:
        raise type(error)(" ".join([str(error), *_known_faults(design)])) from None
    table = pd.DataFrame(index=pd.Index(labels, name="quantity"))
    table[OURS] = [
        *fit.coef,
        *fit.se,
        fit.theta,
        fit.loglik,
        fit.marginal_loglik,
        *hazard.iloc[shown],
    ]
    table[TIGHT] = column(tight)
    gaps = (table[TIGHT] - table[OURS]).abs() / np.maximum(table[OURS].abs(), 1)
    notes.append(f"At the same theta the largest difference is {gaps.max():.1e} ({gaps.idxmax()}).")
    notes += _known_faults(design)
    try:
        default = refit(design)
    except ZfrailError as error:
        table[DEFAULT] = np.nan
        return Comparison(table, False, (*notes, f"With its defaults, {error}"))
    table[DEFAULT] = column(default)
    differs = abs(default.theta - fit.theta) > 1e-4 * max(fit.theta, 1)
    short = differs and fit.converged and design.weights is None
    if differs:
        cause = "stopped short" if short else "ended elsewhere"
        notes.append(f"Default R {cause}: theta = {default.theta:.6g} against {fit.theta:.6g}.")
    notes += [f"Default R warned: {' '.join(message.split())}" for message in default.warnings]
    return Comparison(table, short, (*notes, *fit.summary().notes))


def _known_faults(design: Design) -> list[str]:
    if design.weights is None or design.frailty is None:
        return []
    faults = [
        "With case weights, R's sparse standard errors and its criterion for theta differ from its "
        "own for repeated rows, and its sparse iteration can diverge. Compare with sparse=FALSE."
    ]
    if design.start is not None and design.ties == "efron":
        faults.append(
            "With weights, start-stop data and Efron's ties together, R's frailty fit misses the "
            "optimum. Compare with Breslow's ties."
        )
    return faults


def _landmarks(hazard: pd.Series) -> tuple[Ints, list[str]]:
    """The quartiles and the last of the observed times, in the first few strata."""
    strata = np.zeros(len(hazard)) if hazard.index.nlevels == 1 else hazard.index.codes[0]  # type: ignore[attr-defined]
    edges = np.flatnonzero(np.diff(strata, prepend=-1, append=-1))[: _SHOWN_STRATA + 1]
    shown = np.unique(np.linspace(edges[:-1], edges[1:] - 1, 5).astype(int)[1:])
    places = [
        f"{key[1]:.6g} in {key[0]}" if isinstance(key, tuple) else f"{key:.6g}"
        for key in hazard.index[shown]
    ]
    return shown, [f"cumhaz at {place}" for place in places]
