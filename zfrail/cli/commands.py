"""fit, diagnose and study."""

import os
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._options import count
from .._text import text_table
from ..api import verdict
from ..api.entry import coxph
from ..api.records import fit_record, strict_json, table_records
from ..api.result import CoxFit
from ..errors import OptionError
from ..files import ReadOptions, read_kinship, read_table
from ..simulation import run_study
from .progress import Counter, say, stage
from .results import check_flags, requested_tables


def _by_group(flag: str, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    groups = [group for group, _ in pairs]
    if repeated := [group for group in groups if groups.count(group) > 1]:
        raise OptionError(f"{flag} is given twice for {repeated[0]}.")
    return dict(pairs)


def _fitted(options: Namespace, groups: Sequence[str] = ()) -> CoxFit:
    reading = ReadOptions(
        options.encoding, options.delimiter, options.decimal, options.sheet, options.date_order
    )
    theta, files = _by_group("--theta", options.theta), _by_group("--kinship", options.kinship)
    with stage("reading"):
        table = read_table(options.file, options.formula, options.weights, reading, groups)
        kinship = {
            name: read_kinship(file, table.get(name), reading) for name, file in files.items()
        }
    keywords = {
        "ties": options.ties, "weights": options.weights, "cov_type": options.cov_type,
        "baseline": options.baseline, "kinship": kinship, "theta": theta,
    }  # fmt: skip
    given = {name: value for name, value in keywords.items() if value}
    with stage("fitting"):
        return coxph(table.attrs["zfrail_formula"], table, **given)


def fit(options: Namespace) -> None:
    check_flags(options)
    fitted = _fitted(options)
    tables = requested_tables(fitted, options)
    if options.json:
        extra = {name: table_records(table) for name, table in tables.items()}
        print(strict_json(fit_record(fitted) | extra))
    else:
        texts = (table.to_string(index=False, na_rep="") for table in tables.values())
        print(fitted.summary(), *texts, sep="\n\n")


def _check_destination(report: Path, sources: list[Path]) -> None:
    try:
        if report.exists() and any(map(report.samefile, filter(Path.exists, sources))):
            raise OptionError(f"--html {report} is the data file. Choose another name.")
        if report.is_dir() or not os.access(report.absolute().parent, os.W_OK):
            raise OptionError(f"--html {report} must name a file in a folder that can be written.")
    except OSError as error:
        raise OptionError(f"Cannot write {report}: {error.strerror}.") from None


def diagnose(options: Namespace) -> None:
    seed = None if options.seed is None else count("--seed", options.seed, 0)
    if options.html is not None:
        _check_destination(options.html, [options.file, *(file for _, file in options.kinship)])
    fitted = _fitted(options, options.group)
    given: dict[str, Any] = {"groups": options.group} if options.group else {}
    with stage("checking"):
        found = verdict.diagnose(fitted, rng=seed, **given)
    if options.html is not None:
        with stage("drawing the report"):
            found.to_html(options.html)
        say(f"wrote {options.html}")
    print(found.to_json() if options.json else f"{fitted.summary()}\n\n{found}")


def study(options: Namespace) -> None:
    rates = run_study(
        options.out, datasets=options.datasets, rng=options.seed, jobs=options.jobs,
        scheduler=options.scheduler, progress=Counter("data sets"),
    )  # fmt: skip
    means = rates.groupby(["model", "censoring", "test"]).rate.mean().unstack()
    rows = [
        [model, f"{share:.0%}", *(f"{rate:.1%}" for rate in row)]
        for (model, share), *row in means.itertuples()
    ]
    print("Rejected at 5%, averaged over the cluster sizes:\n")
    print(text_table([["model", "censored", *means.columns], *rows]))
    fits = rates[rates.test == rates.test.iloc[0]]
    print(
        f"\n{fits.failed.sum():,} of {fits.datasets.sum():,} fits failed; the rates leave them out."
    )
    print(f"The full table and the figures are in {options.out}.")
