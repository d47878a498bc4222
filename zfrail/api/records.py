"""Results as strict JSON."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._version import __version__
from .result import CoxFit

# Keys may be added within a format. Any other change needs a new number and a migration.
FORMAT = 1


def fit_record(fit: CoxFit) -> dict[str, Any]:
    design, summary = fit._estimate.design, fit.summary()
    table = summary.table
    # n_clusters and theta describe one intercept, and are null where the model has more.
    single = len(fit.variance_components) <= 1 and all(t.is_intercept for t in design.random)
    return {
        "format": FORMAT,
        "version": __version__,
        "formula": fit.formula,
        "ties": design.ties,
        "distribution": fit._estimate.prior.name if design.groupings else None,
        "n": fit.n,
        "n_events": fit.n_events,
        "n_dropped": fit.n_dropped,
        "n_clusters": len(fit.log_frailty) if single else None,
        "converged": fit.converged,
        "theta": fit.theta if single else None,
        **{key: table[key].to_dict() for key in ("coef", "se", "pvalue")},
        **{key: getattr(fit, key) for key in ("loglik", "marginal_loglik", "df", "aic")},
        "notes": summary.notes,
        "cov_type": fit.cov_type,
        "reference_df": table["df"].to_dict() if "df" in table else None,
        "baseline": None if design.coarse is None else design.coarse.baseline,
        **{key: table[key].to_dict() for key in ("hazard_ratio", "lower", "upper")},
        "term_df": summary.term_df.to_dict(),
        "splines": table_records(summary.splines, "term"),
        "levels": {groups.name: len(groups) for groups in design.groupings},
        "variance_components": table_records(fit.variance_components),
        "random_effects": {
            group: {"levels": list(effects.index), "effects": effects.to_dict("list")}
            for group, effects in fit.random_effects.items()
        },
    }


def table_records(table: pd.DataFrame, index: str | None = None) -> list[dict[Any, Any]]:
    """One object per row, with the row's label under the key `index`."""
    rows = table.to_dict("records")
    if index is None:
        return rows
    return [{index: label} | row for label, row in zip(table.index, rows, strict=True)]


def strict_json(record: Mapping[str, Any]) -> str:
    return json.dumps(_plain(record), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, int | float | str) else str(value)
