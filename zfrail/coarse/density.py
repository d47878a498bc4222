"""The part of a log frailty's density that the kernel leaves out: its normalising constant."""

import math

import numpy as np
from scipy import special

from .._arrays import Floats
from ..design.checked import Design
from .intercept import frailty_of

# Above this 1 / theta, Stirling's series is exact to rounding and lnGamma would cancel.
_STIRLING_FROM = 30


def is_gamma(design: Design) -> bool:
    frailty = frailty_of(design)
    return frailty is not None and frailty.family.conjugate


def normaliser(gamma: bool, theta: float) -> Floats:
    """The log of the constant, and its first two derivatives in log theta."""
    normal, nu = np.array([-math.log(2 * math.pi * theta) / 2, -0.5, 0]), 1 / theta
    if not gamma:
        return normal
    if nu > _STIRLING_FROM:
        powers = np.array([1, 3, 5, 7])
        terms = theta**powers / np.array([12, -360, 1260, -1680])
        return normal - [terms.sum(), terms @ powers, terms @ powers**2]
    slope = nu * (special.digamma(nu) - math.log(nu))
    bend = -slope + nu - nu**2 * special.zeta(2, nu)
    return np.array([nu * math.log(nu) - nu - math.lgamma(nu), slope, bend])
