"""What `fit` prints beside the summary: the table of deviance, and survival curves."""

from argparse import Namespace

import pandas as pd

from ..api.comparison import anova
from ..api.result import CoxFit
from ..design.specification import Formula
from ..errors import OptionError
from ..files import ReadOptions, read_table
from .progress import stage


def check_flags(options: Namespace) -> None:
    if options.curves is None and (options.times or options.marginal):
        raise OptionError("--times and --marginal describe curves: give --curves FILE too.")


def _predictors(formula: Formula, marginal: bool) -> str:
    """A formula of only what a new row must hold."""
    nodes = [*formula.variables, *formula.strata, *formula.offsets]
    nodes += [node for bar in formula.bars for node in bar.variables]
    groups = [formula.cluster, *(factor for bar in formula.bars for factor in bar.factors)]
    labels = [f"cluster({node})" for node in groups if node is not None and not marginal]
    return "1 ~ " + (" + ".join([*map(str, nodes), *labels]) or ".")


def requested_tables(fit: CoxFit, options: Namespace) -> dict[str, pd.DataFrame]:
    tables, source = {}, fit._estimate.design.source
    if options.anova:
        with stage("refitting term by term"):
            tables["anova"] = anova(fit).reset_index()
    if options.curves is not None and source is not None:
        reading = ReadOptions(
            options.encoding, options.delimiter, options.decimal, None, options.date_order
        )
        with stage("predicting"):
            wanted = _predictors(source.formula, options.marginal)
            new = read_table(options.curves, wanted, None, reading)
            tables["curves"] = fit.survival_curves(
                new, times=options.times, marginal=options.marginal
            )
    return tables
