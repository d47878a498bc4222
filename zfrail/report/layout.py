"""The page: the causes and their repairs, the model, and then every check."""

import math
from importlib import resources

from .._text import format_p, p_equals
from ..api.result import CoxFit
from ..diagnostics.finding import LEVEL, Finding
from ..diagnostics.outcome import GAIN, RULE, Outcome
from ..diagnostics.pictures import Extremes
from .figures import Figures
from .fitted import model_section, recipe
from .markup import bullets, element, image, table

MAX_PLOTS = 60
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _details(finding: Finding) -> str:
    if (ranked := finding.alternatives) is not None:
        rows = zip(ranked.term, ranked.df, ranked.gain, strict=True)
        return table([["form", "df", "gain"], *([t, str(d), f"{g:.1f}"] for t, d, g in rows)])
    if isinstance(found := finding.evidence, Extremes) and finding.verdict == "problem":
        flagged = found.table[found.table.pvalue < LEVEL].itertuples()
        cells = [[str(label), way, format_p(pvalue)] for label, way, pvalue in flagged]
        return table([[finding.term or "row", "", "p"], *cells], left=2)
    return ""


def _section(finding: Finding, outcome: Outcome, address: str | None) -> str:
    title = finding.title[0].upper() + finding.title[1:]
    tested = element("b", finding.verdict, "verdict")
    if finding.verdict != "withheld":
        pvalues = f" ({p_equals(finding.pvalue)}, adjusted {p_equals(finding.adjusted)})"
        tested += element("span", pvalues)
    tested, note = f"<p>{tested}</p>", element("p", finding.note) * bool(finding.note)
    if finding.explained_by:
        parts = [tested, element("p", f"This goes away with the repair of {finding.explained_by}.")]
    elif finding.verdict == "problem":
        repair = outcome.repair_of(finding)
        formula = [] if repair is None else ["<p>Try:</p>", element("pre", repair.formula)]
        parts = [note, *formula, *(element("p", x) for x in outcome.remarks_on(finding)), tested]
    else:
        parts = [tested, note]
    parts += [
        _details(finding),
        element("p", outcome.guides[finding.check], "guide") * bool(address),
    ]
    text = f"<div>{element('h3', title)}{''.join(parts)}</div>"
    return f'<section class="check {finding.verdict}">{text}{image(title, address)}</section>'


def _repairs(outcome: Outcome) -> list[str]:
    if len(outcome.repairs) < 2:
        return []
    rows = [
        [one.check, one.term, one.formula, "NA" if math.isnan(one.gain) else f"{one.gain:.1f}"]
        for one in outcome.repairs
    ]
    return [
        "<h2>The repairs, best first</h2>",
        f"<div class=repairs>{table([['check', 'term', 'formula', 'gain'], *rows], left=3)}</div>",
    ]


def _overview(outcome: Outcome) -> list[str]:
    listed, cut_short = outcome.listed()
    rows = [
        [one.title, one.verdict, format_p(one.pvalue), format_p(one.adjusted)] for one in listed
    ]
    return [
        element("p", f"{RULE} A check that passes does not prove the model right."),
        table([["check", "verdict", "p", "adjusted p"], *rows], left=2),
        *(element("p", sentence, "guide") for sentence in cut_short),
    ]


def page(fit: CoxFit, outcome: Outcome, groups: tuple[str, ...], seed: int) -> str:
    figures, causes = Figures(fit, outcome), outcome.causes
    others = [one for one in outcome.problems if one.explained_by]
    others += [one for one in outcome.findings if one.verdict == "ok" and one.evidence is not None]
    sections = [
        _section(finding, outcome, figures.of(finding) if at < MAX_PLOTS else None)
        for at, finding in enumerate([*causes, *others])
    ]
    verdicts = {finding.verdict for finding in outcome.findings}
    worst = next(verdict for verdict in ("problem", "ok", "withheld") if verdict in verdicts)
    gains = len(outcome.repairs) > 1 or any(p.alternatives is not None for p in outcome.problems)
    style = resources.files(__package__).joinpath("style.css").read_text()
    parts = [
        "<!DOCTYPE html><html lang=en><head><meta charset=utf-8>",
        '<meta name=viewport content="width=device-width, initial-scale=1">',
        f'<meta http-equiv=Content-Security-Policy content="{_POLICY}">',
        f"<title>zfrail model check</title><style>{style}</style></head><body>",
        f"<header class={worst}>{element('h1', outcome.headline)}</header>",
        *sections[: len(causes)],
        *(element("p", line) for line in outcome.closing),
        *_repairs(outcome),
        element("p", GAIN, "guide") * gains,
        f"<h2>Not examined</h2>{bullets(outcome.unchecked)}" * bool(outcome.unchecked),
        *model_section(fit),
        "<h2>The checks</h2>",
        *_overview(outcome),
        f"<p>The first {MAX_PLOTS} checks have plots.</p>" * (len(sections) > MAX_PLOTS),
        *sections[len(causes) :],
        "<h2>To repeat this</h2>",
        element("pre", recipe(fit, groups, seed)),
        "</body></html>\n",
    ]
    return "\n".join(filter(None, parts))
