"""Pieces of a page. Every piece of text passes through `escape` here."""

from collections.abc import Iterable, Sequence
from html import escape


def element(tag: str, text: str, kind: str = "") -> str:
    return f"<{tag}{f' class={kind}' * bool(kind)}>{escape(text)}</{tag}>"


def paragraph(lines: Iterable[str]) -> str:
    return f"<p>{'<br>'.join(map(escape, lines))}</p>"


def bullets(lines: Sequence[str]) -> str:
    return f"<ul>{''.join(element('li', line) for line in lines)}</ul>" if lines else ""


def table(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """The first row is the header; the first `left` columns are text."""
    lines = [
        "".join(
            element("td" if at else "th", cell, "text" * (k < left)) for k, cell in enumerate(row)
        )
        for at, row in enumerate(rows)
    ]
    return f"<div class=scroll><table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table></div>"


def image(title: str, address: str | None) -> str:
    return f'<img alt="{escape(title)}" width=500 height=340 src="{address}">' if address else ""
