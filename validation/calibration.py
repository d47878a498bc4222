"""Measure the false alarms, power and repairs of diagnose: python -m validation.calibration.

The designs take turns, and each batch is saved, so the run can be stopped and resumed. Delete the
file after a change to the checks.
"""

import argparse
import json
import sys
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import zfrail as zf
from tests.centres import FAULTY_CENTRES, TRUE_CENTRES
from tests.designs import FAULTS, TRUE_MODELS

BATCH = 25
DESIGNS = FAULTY_CENTRES | TRUE_CENTRES | FAULTS | TRUE_MODELS


def trial(name, number):
    design, rng = DESIGNS[name], np.random.default_rng([zlib.crc32(name.encode()), number])
    with warnings.catch_warnings(action="ignore", category=zf.ZfrailWarning):
        data, fit = design.fit(rng)
        found = zf.diagnose(fit, groups=design.groups, rng=rng)
        table, repairs = found.table, found.repairs
        problems = table[table.verdict == "problem"]
        row = {"any problem": len(problems) > 0, "no verdict": all(table.verdict == "withheld")}
        if not design.fault:
            return row | dict.fromkeys(problems.check, True)
        guilty = (problems.check == design.fault[0]) & (problems.term == design.fault[1])
        row["found"] = guilty.any()
        row["innocent blamed"] = any(~guilty & (problems.explained_by == ""))
        row["first repair"] = len(repairs) > 0 and tuple(repairs.iloc[0, :2]) == design.fault
        if row["first repair"]:
            again = zf.diagnose(zf.coxph(repairs.formula[0], data), groups=design.groups, rng=rng)
            row["then passes"] = not any(again.table.verdict == "problem")
    return row


def batch(name, first):
    rows = ((number, trial(name, number)) for number in range(first, first + BATCH))
    return [
        {"design": name, "number": number} | {key: bool(value) for key, value in row.items()}
        for number, row in rows
    ]


def saved(path):
    """A line that an interruption cut short is left out."""
    lines = path.read_text().splitlines() if path.exists() else []
    return [row for line in lines if line.endswith("]") for row in json.loads(line)]


def run(path, names, datasets, jobs):
    done = {(row["design"], row["number"]) for row in saved(path)}
    wanted = [(name, first) for first in range(0, datasets, BATCH) for name in names]
    tasks = [delayed(batch)(*task) for task in wanted if task not in done]
    path.parent.mkdir(parents=True, exist_ok=True)
    for rows in Parallel(jobs, return_as="generator")(tasks):
        with path.open("a") as file:
            file.write("\n" + json.dumps(rows))
        print(rows[-1]["design"], rows[-1]["number"] + 1, file=sys.stderr, flush=True)


def markdown(rates, columns):
    def cell(column, value):
        return (
            "" if np.isnan(value) else f"{value:,.0f}" if column == "sets" else f"{100 * value:.1f}"
        )

    rows = [["Design", *columns], ["---"] * (len(columns) + 1)]
    for name, row in rates.reindex(columns=columns).iterrows():
        rows.append([name, *map(cell, columns, row)])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def report(rows):
    trials = pd.DataFrame(rows).drop_duplicates(["design", "number"]).set_index("design")
    by_design = trials.drop(columns="number").astype(float).groupby("design")
    rates = by_design.mean().assign(sets=by_design.size())
    repairs = ["any problem", "found", "first repair", "innocent blamed", "then passes"]
    for title, designs, columns in [
        ("False alarms", TRUE_MODELS | TRUE_CENTRES, ["any problem", "no verdict"]),
        ("Faults and their repairs", FAULTY_CENTRES | FAULTS, repairs),
    ]:
        own = rates.loc[[name for name in designs if name in rates.index]]
        print(f"\n{title}, %\n\n{markdown(own, ['sets', *columns])}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=1000, help="0 only prints what is saved")
    parser.add_argument("--file", type=Path, default=Path("build/calibration.jsonl"))
    parser.add_argument("--only", nargs="*", default=[""], help="parts of the designs' names")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    names = [name for name in DESIGNS if any(part in name for part in options.only)]
    run(options.file, names, options.datasets, options.jobs)
    if rows := saved(options.file):
        report(rows)


if __name__ == "__main__":
    main()
