"""The one cluster effect that quadrature can integrate out, however the formula writes it."""

from dataclasses import replace

from ..design.checked import Design
from ..design.columns import Groups
from ..effects.frailty import Frailty, frailty_options
from ..errors import OptionError

# A frailty of this variance spans dozens of orders of magnitude; the nodes reach no further.
MAX_THETA = 100.0
_THESE_FITS = "A fit to coarse times, or with baseline=,"


def cluster_of(design: Design) -> Groups | None:
    return next(iter(design.groupings), None)


def frailty_of(design: Design) -> Frailty | None:
    """(1 | g) is a gaussian frailty."""
    if not design.random:
        return design.frailty
    fixed = design.random[0].fixed
    return frailty_options("gaussian", None if fixed is None else fixed.item())


def with_theta(design: Design, theta: float) -> Design:
    frailty = design.frailty and replace(design.frailty, rule="fixed", theta=theta)
    return replace(design, frailty=frailty, random=tuple(t.held_at(theta) for t in design.random))


def require_theta(theta: float) -> None:
    if theta > MAX_THETA:
        raise OptionError(f"{_THESE_FITS} takes a theta of at most {MAX_THETA:g}, not {theta:g}.")


def require_supported(design: Design) -> None:
    if reason := _reason_to_refuse(design):
        raise OptionError(f"{_THESE_FITS} {reason}")
    frailty = frailty_of(design)
    require_theta((frailty and frailty.theta) or 0)


def _reason_to_refuse(design: Design) -> str:
    random, frailty = design.random, design.frailty
    if len(random) > 1 or any(not term.is_intercept or term.kinship is not None for term in random):
        group = random[0].name.replace("/", ":")
        return (
            "integrates over one independent intercept for each cluster, so it takes no nested, "
            f"crossed, slope or kinship effects. Keep one term, as in (1 | {group})."
        )
    if design.shrunk:
        return (
            f"has no penalised terms such as {design.shrunk[0].label}. Write a smooth effect as "
            "ns(x, df = 3), and other variables plainly."
        )
    if design.drifts:
        return (
            f"cannot take {design.drifts[0].label}, which needs each event's exact time. For "
            'ties="grouped", split the rows at the visits and give each its own covariate value.'
        )
    if frailty is not None and not frailty.family.convex:
        return (
            f"takes a gamma or gaussian frailty, not {frailty.distribution}: the quadrature needs "
            "a posterior with one peak."
        )
    if frailty is not None and frailty.rule in ("aic", "df"):
        return (
            "estimates theta by maximum likelihood, and a frailty has no df there. Leave df and "
            "method out of frailty(), or fix theta."
        )
    return ""
