"""One reading of a file: what the user asked for, and what they should be told."""

from dataclasses import dataclass, field

from ..errors import DataWarning, warn
from .headers import Wanted

DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True)
class ReadOptions:
    """What the user says of a file, where it does not say so itself."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    date_order: str | None = None


@dataclass(frozen=True)
class Request:
    wanted: Wanted
    options: ReadOptions
    notes: list[str] = field(default_factory=list)

    def note(self, message: str) -> None:
        """Warn now, since it may explain an error to come, and keep it for the fit's notes."""
        self.notes.append(message)
        warn(message, DataWarning)
