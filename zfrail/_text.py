"""How results print."""

import html
import math
from collections.abc import Sequence


class Printable:
    """Shows str(self) at the prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def format_number(value: float, digits: int = 4) -> str:
    return "NA" if math.isnan(value) else f"{value + 0.0:#.{digits}g}".rstrip(".")


def format_p(value: float) -> str:
    if math.isnan(value):
        return "NA"
    return "<1e-15" if value < 1e-15 else f"{value:.1e}" if value < 1e-3 else f"{value:.3f}"


def p_equals(value: float) -> str:
    text = format_p(value)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def text_table(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Aligned columns: the first `left` to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if at < left else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )
