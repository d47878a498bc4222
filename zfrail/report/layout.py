"""The page. Every piece of text passes through `escape` in `_element` or `_table`."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources

import pandas as pd

from .._text import format_p, p_equals
from .._version import __version__
from ..api.verdict import Diagnosis
from ..diagnostics.checks import CLUSTERS, FORM, HAZARDS, LEVEL, OVERALL, ROWS, Check
from .figures import Figures

MAX_PLOTS = 60
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_GUIDES = {
    OVERALL: "Under a true model the points lie along the diagonal, mostly inside the band.",
    FORM: "The model's dashed curve should stay mostly inside the band.",
    HAZARDS: "The curve should be level with the dashed line, which is the fitted coefficient.",
    ROWS: "The residuals should scatter evenly about zero, with none far from the rest.",
    CLUSTERS: "Clusters may differ. A problem is one that lies beyond the spread of the others.",
}


def _element(tag: str, text: str, kind: str = "") -> str:
    return f"<{tag}{f' class={kind}' * bool(kind)}>{escape(text)}</{tag}>"


def _paragraphs(lines: Iterable[str]) -> str:
    return f"<p>{'<br>'.join(map(escape, lines))}</p>"


def _table(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """The first row is the header; the first `left` columns are text."""
    lines = [
        "".join(
            _element("td" if at else "th", cell, "text" * (k < left)) for k, cell in enumerate(row)
        )
        for at, row in enumerate(rows)
    ]
    return f"<div class=scroll><table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table></div>"


def _details(check: Check) -> str:
    if (ranked := check.alternatives) is not None:
        rows = zip(ranked.term, ranked.df, ranked.delta_aic, strict=True)
        return _table(
            [["form", "df", "change in AIC"], *([t, str(d), f"{a:.1f}"] for t, d, a in rows)]
        )
    if isinstance(found := check.evidence, pd.DataFrame) and check.verdict == "problem":
        flagged = found[found.pvalue < LEVEL].itertuples()
        cells = [[str(label), way, format_p(pvalue)] for label, way, pvalue in flagged]
        return _table([[check.term or "row", "", "p"], *cells], left=2)
    return ""


def _check(check: Check, figures: Figures | None) -> str:
    title = check.check.capitalize() + f": {check.term}" * bool(check.term)
    parts, image = [_element("h3", title), f"<p>{_element('b', check.verdict, 'verdict')}"], ""
    if check.verdict != "withheld":
        parts.append(escape(f" ({p_equals(check.pvalue)}, adjusted {p_equals(check.adjusted)})"))
    parts += ["</p>", _element("p", check.note) * bool(check.note), _details(check)]
    if figures is not None and check.verdict != "withheld":
        parts.append(_element("p", _GUIDES[check.check], "guide"))
        image = f'<img alt="{escape(title)}" width=500 height=340 src="{figures.address(check)}">'
    return f'<section class="check {check.verdict}"><div>{"".join(parts)}</div>{image}</section>'


def _recipe(diagnosis: Diagnosis) -> str:
    fit, design = diagnosis.fit, diagnosis.fit._estimate.design
    options = f", ties={design.ties!r}" + ", weights=weights" * (design.weights is not None)
    call = "coxph_arrays(..." if fit.formula is None else f"coxph({fit.formula!r}, data"
    return (
        f"import zfrail as zf  # version {__version__}\n"
        f"fit = zf.{call}{options})\n"
        f"zf.diagnose(fit, rng={diagnosis.seed})  # the seed"
    )


def page(diagnosis: Diagnosis) -> str:
    summary, figures = diagnosis.fit.summary(), Figures(diagnosis)
    rank = {"problem": 0, "ok": 1, "withheld": 2}
    checks = sorted(diagnosis._findings.checks, key=lambda check: rank[check.verdict])
    (headline, *details), cells = diagnosis.sentences, summary.cells()
    style = resources.files(__package__).joinpath("style.css").read_text()
    parts = [
        "<!DOCTYPE html><html lang=en><head><meta charset=utf-8>",
        '<meta name=viewport content="width=device-width, initial-scale=1">',
        f'<meta http-equiv=Content-Security-Policy content="{_POLICY}">',
        f"<title>zfrail model check</title><style>{style}</style></head><body>",
        f"<header class={checks[0].verdict}>{_element('h1', headline)}",
        f"<ul>{''.join(_element('li', line) for line in details)}</ul></header>",
        "<h2>The model</h2>",
        _paragraphs(summary.heading()),
        _table(cells) if len(cells) > 1 else "",
        _paragraphs(summary.footing()),
        *(_element("p", f"Note: {note}") for note in summary.notes),
        "<h2>The checks</h2>",
        f"<p>A problem is a p-value below {LEVEL} after Holm's adjustment for their number. "
        "A check that passes does not prove the model right.</p>",
        f"<p>The first {MAX_PLOTS} checks have plots.</p>" * (len(checks) > MAX_PLOTS),
        *(_check(check, figures if at < MAX_PLOTS else None) for at, check in enumerate(checks)),
        "<h2>To repeat this</h2>",
        _element("pre", _recipe(diagnosis)),
        "</body></html>\n",
    ]
    return "\n".join(filter(None, parts))
