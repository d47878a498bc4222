"""The numbers behind the picture of a finding. The report draws them."""

from dataclasses import dataclass

import pandas as pd

from .._arrays import Floats


@dataclass(frozen=True)
class Cells:
    """Observed over expected events, as (lines, places), in the cells of two variables."""

    along: str
    places: list[str]
    lines: list[str]
    ratio: Floats
    expected: Floats


@dataclass(frozen=True)
class Funnel:
    """Each level's departure from the model, whose standard error is 1 / sqrt(information)."""

    group: str
    quantity: str
    information: Floats
    departure: Floats


@dataclass(frozen=True)
class Scatter:
    """Points, of which some are `named` by their position; or else with their trend."""

    x_name: str
    y_name: str
    x: Floats
    y: Floats
    named: dict[int, str] | None = None


@dataclass(frozen=True)
class OverTime:
    """A term's Schoenfeld residuals."""

    term: str


@dataclass(frozen=True)
class Extremes:
    """The least likely rows, or the least likely levels of a group."""

    table: pd.DataFrame
    group: str | None = None
