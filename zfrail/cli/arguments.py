"""The options, and their help."""

import json
from argparse import ArgumentParser, ArgumentTypeError, RawDescriptionHelpFormatter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from ..files import DATE_ORDERS
from . import commands, demo

_MODEL_HELP = """\
example:
  zfrail {command} trial.csv --formula "Surv(time, status) ~ age + sex + frailty(centre)"

A formula is written as in R. Among its terms:
  clusters    frailty(g), (1 | hospital/ward), (1 + x | g), cluster(id), strata(s)
  covariates  factor(x), log(x), a:b, ns(x, df = 3), pspline(x), ridge(a, b), offset(o)
  time        tt(x, log(t)), Surv(start, stop, status), Surv(left, right, type = "interval2")
Put a name with spaces in `backticks`, and the formula then in single quotes.
"""


def _delimiter(text: str) -> str:
    text = "\t" if text in ("tab", "\\t") else text
    if len(text) != 1 or text in '"\r\n':
        raise ArgumentTypeError("give one character, or the word tab")
    return text


def _kinship(text: str) -> tuple[str, Path]:
    group, _, file = text.partition("=")
    if not group.strip() or not file:
        raise ArgumentTypeError("give the group and the file, as in id=kinship.csv")
    return group.strip(), Path(file).expanduser()


def _theta(text: str) -> tuple[str, Any]:
    group, _, given = text.rpartition("=")
    try:
        value = np.array(json.loads(given) if "[" in given else given, float)
    except (TypeError, ValueError):
        value = np.empty(0)
    if not group.strip() or value.ndim not in (0, 2):
        raise ArgumentTypeError(
            "give the group and its variance, as in ward=0.5, or for a group with slopes its "
            "covariance matrix, as in 'ward=[[0.5, 0.1], [0.1, 0.2]]'"
        )
    return group.strip(), value if value.ndim else float(value)


def _add_model_options(command: ArgumentParser) -> None:
    add = command.add_argument
    add("file", type=Path, metavar="FILE", help="CSV, Excel, Parquet, Stata, SAS, SPSS or R data")
    add("--formula", required=True, metavar="F", help="the model, as in R")
    add(
        "--ties",
        choices=["efron", "breslow", "grouped"],
        help="for tied times (default: efron); grouped is for times recorded at visits",
    )
    add("--weights", metavar="COLUMN", help="the column of case weights")
    add(
        "--cov-type",
        choices=["model", "robust", "adjusted"],
        help="of the standard errors (default: model; robust with cluster() or fractional weights)",
    )
    add("--baseline", choices=["weibull", "spline"], help="fit a smooth baseline hazard")
    repeatable: dict[str, Any] = {"action": "append", "default": []}
    add(
        "--kinship",
        type=_kinship,
        metavar="GROUP=FILE",
        help="the kinship matrix of a (1 | GROUP) term; can be repeated",
        **repeatable,
    )
    add(
        "--theta",
        type=_theta,
        metavar="GROUP=VALUE",
        help="fix the variance of a multilevel group; can be repeated",
        **repeatable,
    )
    add("--json", action="store_true", help="print one JSON object instead of text")
    add = command.add_argument_group("for a file that is ambiguous").add_argument
    add("--sheet", metavar="NAME", help="a workbook's sheet, or an RData file's data frame")
    add("--encoding", metavar="NAME", help="such as cp1250 or shift_jis")
    add("--delimiter", type=_delimiter, metavar="CHARACTER", help="one character, or the word tab")
    add("--decimal", choices=[".", ","], metavar="MARK", help='"." or ","')
    add("--date-order", choices=DATE_ORDERS, help="of day, month and year in 01/02/2020")


def parser() -> ArgumentParser:
    top = ArgumentParser(
        prog="zfrail",
        description="Fit Cox frailty and multilevel models, and say where they are wrong.",
        epilog="Results go to standard output; progress and warnings go to standard error. "
        "Bad input exits with status 2.",
    )
    top.add_argument("--version", action="version", version=f"zfrail {__version__}")
    group = top.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Callable[[Any], None], purpose: str) -> ArgumentParser:
        description = f"{purpose[0].upper()}{purpose[1:]}."
        made = group.add_parser(name, help=purpose, description=description, allow_abbrev=False)
        made.set_defaults(run=run)
        if name in ("fit", "diagnose"):
            made.epilog = _MODEL_HELP.format(command=name)
            made.formatter_class = RawDescriptionHelpFormatter
            _add_model_options(made)
        return made

    add = command("demo", demo.run, "repeat the paper's leukemia analysis").add_argument
    add("--out", type=Path, metavar="DIR", help="write the report and two figures there")

    add = command("fit", commands.fit, "fit a model to a data file").add_argument
    add("--anova", action="store_true", help="add a likelihood-ratio test of each term, in order")
    add("--curves", type=Path, metavar="FILE", help="add a survival curve for each of its rows")
    add("--times", type=float, nargs="+", metavar="T", help="of the curves (default: all)")
    add("--marginal", action="store_true", help="average the curves over the random effects")

    add = command("diagnose", commands.diagnose, "fit a model and check it").add_argument
    add(
        "--seed", type=int, metavar="N", help="repeat an earlier run (default: a new seed, printed)"
    )
    add(
        "--group", action="append", default=[], metavar="COLUMN",
        help="a column outside the model that may cluster the rows; can be repeated",
    )  # fmt: skip
    add("--html", type=Path, metavar="report.html", help="write a self-contained report")

    add = command(
        "study", commands.study, "run or resume the paper's simulation study"
    ).add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add("--datasets", type=int, default=1000, metavar="N", help="data sets a cell (default: 1000)")
    add("--seed", type=int, default=0, metavar="N", help="default: 0")
    add("--jobs", type=int, metavar="N", help="worker processes (default: one a core, up to 8)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    return top
