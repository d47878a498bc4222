"""A study's folder: its settings, one file per finished batch, and the table of rates."""

import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from .._arrays import blocks
from .._output import write_atomically
from .._version import __version__
from ..errors import DataError, OptionError
from .generator import censoring_rate
from .trial import COLUMNS, MODELS, TESTS, THETA, Batch

FORMAT = 1
BATCH = 50
LEVEL = 0.05
SETTINGS, PARTS, RATES = "study.json", "batches", "rates.csv"
FIGURES = {
    "rejection-rates.png": ("Z-SW", "Z-SF", "CZ-CSF", "Z-AOV-LP", "Z-AOV-log(x2)"),
    "rejection-rates-ks-deviance.png": ("Z-KS", "Dev-SW"),
}


@dataclass(frozen=True)
class Settings:
    seed: int
    datasets: int
    sizes: list[int]
    censoring: list[float]

    def batches(self) -> list[Batch]:
        return [
            Batch(
                self.seed, size, share, censoring_rate(share, theta=THETA), range(p.start, p.stop)
            )
            for p in blocks(self.datasets, BATCH)
            for size in self.sizes
            for share in self.censoring
        ]


@dataclass(frozen=True)
class Store:
    folder: Path
    settings: Settings

    @classmethod
    def open(cls, folder: Path) -> Self:
        path = folder / SETTINGS
        try:
            record = json.loads(path.read_text())
            settings = Settings(**record["settings"]) if record["format"] == FORMAT else None
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise DataError(f"Cannot read a study's settings from {path}: {error}") from None
        if settings is None:
            raise DataError(f"{path} has format {record['format']!r}. Use a newer zfrail.")
        return cls(folder, settings)

    @classmethod
    def start_or_resume(cls, folder: Path, settings: Settings) -> Self:
        if (folder / SETTINGS).exists():
            stored, wanted = asdict(cls.open(folder).settings), asdict(settings)
            if changes := [
                f"{k} {stored[k]}, not {v}" for k, v in wanted.items() if stored[k] != v
            ]:
                raise OptionError(
                    f"{folder} holds a study with different settings ({'; '.join(changes)}). "
                    "Repeat its settings to resume it, or choose another folder."
                )
        elif taken := [name for name in (PARTS, RATES, *FIGURES) if (folder / name).exists()]:
            raise OptionError(f"{folder} is no study, yet holds {taken[0]}. Choose another folder.")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not (folder / SETTINGS).exists():
                record = {"format": FORMAT, "version": __version__, "settings": asdict(settings)}
                write_atomically(folder / SETTINGS, json.dumps(record, indent=2).encode())
            (folder / PARTS).mkdir(exist_ok=True)
        except OSError as error:
            raise OptionError(f"Cannot make the folder {folder}: {error.strerror}.") from None
        return cls(folder, settings)

    def path(self, batch: Batch) -> Path:
        return self.folder / PARTS / f"{batch.size}-{batch.censoring}-{batch.datasets.start}.csv"

    def save(self, batch: Batch, table: pd.DataFrame) -> None:
        write_table(self.path(batch), table)

    def read(self, batch: Batch) -> pd.DataFrame:
        path, numbers = self.path(batch), dict.fromkeys(("censoring", "theta", *TESTS), float)
        try:
            table = pd.read_csv(path, dtype=numbers | {"failure": str})
            whole = len(table) == len(MODELS) * len(batch.datasets)
            if whole and path.read_bytes().endswith(b"\n"):
                return table[list(COLUMNS)]
        except (ValueError, KeyError):
            pass
        raise DataError(f"{path} is damaged. Delete it and run the study again to replace it.")

    def rates(self) -> pd.DataFrame:
        tables = [self.read(b) for b in self.settings.batches() if self.path(b).exists()]
        if not tables:
            raise DataError(f"The study in {self.folder} has no results yet.")
        keys = ["model", "censoring", "size"]
        tidy = pd.concat(tables).melt(keys, list(TESTS), "test", "pvalue")
        tidy = tidy.assign(datasets=1, failed=tidy.pvalue.isna(), rejected=tidy.pvalue < LEVEL)
        table = tidy.groupby([*keys, "test"])[["datasets", "failed", "rejected"]].sum()
        tested = table.datasets - table.failed
        table["rate"] = table.rejected / tested
        table["mc_se"] = np.sqrt(table.rate * (1 - table.rate) / tested)
        return table.reset_index()


def write_table(path: Path, table: pd.DataFrame) -> None:
    write_atomically(
        path, table.assign(format=FORMAT).to_csv(index=False, lineterminator="\n").encode()
    )


def load_study(out: str | os.PathLike[str]) -> pd.DataFrame:
    """The table of `run_study` for what a study's folder holds, finished or not."""
    return Store.open(Path(out)).rates()
