"""The report's account of the model itself, and the code that repeats it."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from .. import plots
from .._text import format_number
from .._version import __version__
from ..api.result import CoxFit
from ..design.checked import Design
from ..errors import ZfrailError
from .figures import address
from .markup import element, image, paragraph, table

_MOST_PLOTS = 12


def model_section(fit: CoxFit) -> list[str]:
    summary = fit.summary()
    cells = summary.cells()
    drawn = [(title, draw) for title, draw in _plots(fit) if fit._estimate.sound][:_MOST_PLOTS]
    images = [image(title, address(draw)) for title, draw in drawn]
    return [
        "<h2>The model</h2>",
        paragraph(summary.heading()),
        table(cells) if len(cells) > 1 else "",
        *_variances(fit),
        f"<div class=gallery>{''.join(images)}</div>",
        paragraph(summary.footing()),
        *(element("p", f"Note: {note}") for note in summary.notes),
    ]


def _variances(fit: CoxFit) -> list[str]:
    if not len(found := fit.variance_components):
        return []
    guide = "The intervals are from the profile likelihood."
    try:
        found = fit.variance_intervals()
    except ZfrailError as error:
        found, guide = found.assign(lower=np.nan, upper=np.nan), f"There are no intervals. {error}"
    rows = [[*row[:3], *map(format_number, row[3:])] for row in found.itertuples(index=False)]
    header = ["group", "effect", "", "estimate", "lower 95%", "upper 95%"]
    return [table([header, *rows], left=3), element("p", guide, "guide")]


def _plots(fit: CoxFit) -> Iterator[tuple[str, Callable[..., Any]]]:
    design = fit._estimate.design
    yield "Hazard ratios", partial(plots.hazard_ratios, fit)
    for group, effects in fit.random_effects.items():
        for term in effects.columns:
            draw = partial(plots.cluster_effects, fit, group=group, term=term)
            yield f"Effects of {group}: {term}", draw
    for term in _curved_terms(design):
        yield f"Effect of {term}", partial(plots.effect, fit, term)


def _curved_terms(design: Design) -> list[str]:
    """Splines and polynomials, and effects that change with time."""
    if design.source is None:
        return []
    encoding, changing = design.source.encoding, [drift.label for drift in design.drifts]
    return changing + [
        label
        for (label, span), (node, *others) in zip(design.terms.items(), encoding.terms, strict=True)
        if len(span) > 1
        and not (others or node in encoding.levels or label.startswith(("ridge(", "tt(")))
    ]


def _options(design: Design) -> Iterator[str]:
    """Values that were passed as objects are shown as variables of the option's name."""
    yield f"ties={design.ties!r}"
    by_arrays = {"start": design.start, "strata": design.strata, "offset": design.offset}
    for name, given in {
        **(by_arrays if design.source is None else {}),
        "weights": design.weights,
    }.items():
        if given is not None:
            yield f"{name}={_weights_column(design) if name == 'weights' else name}"
    if design.source is None and (frailty := design.frailty) is not None:
        yield f"distribution={frailty.distribution!r}"
        chosen = {
            "theta": frailty.theta,
            "df": 0 if frailty.rule == "aic" else frailty.df,
            "sparse": frailty.sparse,
        }
        yield from (f"{name}={value!r}" for name, value in chosen.items() if value is not None)
    if design.cov_type is not None:
        yield f"cov_type={design.cov_type!r}"
    if design.coarse is not None and design.coarse.baseline is not None:
        yield f"baseline={design.coarse.baseline!r}"
    fixed = {t.name: t.fixed.squeeze().tolist() for t in design.random if t.fixed is not None}
    if fixed:
        yield f"theta={fixed!r}"
    if related := [term.name for term in design.random if term.kinship is not None]:
        pairs = (f"{name!r}: K{at or ''}" for at, name in enumerate(related))
        yield f"kinship={{{', '.join(pairs)}}}"


def _weights_column(design: Design) -> str:
    """The name of a column that holds the weights, if one does."""
    if design.source is not None and design.weights is not None:
        for name, column in design.source.table.select_dtypes("number").items():
            values = column.to_numpy(float, na_value=np.nan)
            if np.array_equal(
                values if design.kept is None else values[design.kept], design.weights
            ):
                return repr(name)
    return "weights"


def recipe(fit: CoxFit, groups: tuple[str, ...], seed: int) -> str:
    design = fit._estimate.design
    call = f"coxph({fit.formula!r}, data"
    if fit.formula is None:
        call = "coxph_arrays(time, status, X" + ", cluster" * (design.cluster is not None)
    return (
        f"import zfrail as zf  # version {__version__}\n"
        f"fit = zf.{', '.join([call, *_options(design)])})\n"
        f"zf.diagnose(fit, {f'groups={list(groups)!r}, ' * bool(groups)}rng={seed})  # the seed"
    )
