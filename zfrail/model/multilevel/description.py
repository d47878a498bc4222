"""What the summary says of multilevel terms."""

from ..._text import format_number, text_table
from ..summary import Description, describe, partial_likelihood_lines
from .estimate import MultilevelEstimate


@describe.register
def _describe(estimate: MultilevelEstimate) -> Description:
    terms = {term.name: term for term in estimate.design.random}
    rows, related = [["group", "effect", "levels", "variance", "SD", "correlation"]], []
    for found in estimate.components():
        term, value = terms[found.group], format_number(found.estimate)
        if found.kind == "variance":
            spread = format_number(found.estimate**0.5)
            rows.append([found.group, found.term, f"{len(term.labels):,}", value, spread, ""])
        else:
            rows.append([found.group, found.term, "", "", "", value])
    if not any(row[-1] for row in rows[1:]):
        rows = [row[:-1] for row in rows]
    for words, names in (
        ("Fixed: the variance of {}", [name for name, t in terms.items() if t.fixed is not None]),
        (
            "The variance of {} multiplies its kinship matrix",
            [n for n, t in terms.items() if t.kinship],
        ),
    ):
        related += [words.format(", ".join(names))] * bool(names)
    method = "Laplace" if estimate.exact else "Laplace, approximate determinant"
    lines = [
        *text_table(rows, left=2).split("\n"),
        *related,
        "",
        f"Marginal log-likelihood ({method}) {estimate.marginal_loglik:.3f}",
        *partial_likelihood_lines(estimate),
    ]
    ties = f"{estimate.design.ties.capitalize()} ties"
    return Description("Multilevel Cox model with gaussian effects", ties, lines)
