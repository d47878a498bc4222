"""Find a root or a maximum over theta, from few and costly evaluations."""

import math
from collections.abc import Callable

from ..effects.frailty import MAX_THETA

MAX_ITERATIONS = 120


def _interpolate(points: list[tuple[float, float]]) -> float:
    """Where the polynomial through (value, theta) pairs has value zero."""
    if len(points) < 2 or len({value for _, value in points}) < len(points):
        return math.nan
    return sum(
        theta * math.prod(other / (other - value) for _, other in points if other != value)
        for theta, value in points
    )


def rising_root(
    function: Callable[[float], float], start: float, at_zero: float | None = None
) -> tuple[float, bool]:
    """Where a nearly linear function crosses zero upwards, and whether that was found.

    The theta returned is the last one evaluated. SciPy's solvers need a bracket first, which
    would double the number of fits.
    """
    low, high, theta = 0.0, math.inf, min(start, MAX_THETA)
    points = [] if at_zero is None else [(0.0, at_zero)]
    for iteration in range(MAX_ITERATIONS):
        value = function(theta)
        if math.isnan(value) or (value < 0 and theta >= MAX_THETA):
            return theta, False
        low, high = (theta, high) if value < 0 else (low, theta)
        points = [*points[-2:], (theta, value)]
        proposal = _interpolate(points)
        if not low <= proposal <= high:
            proposal = _interpolate(points[-2:])
        close = 1e-8 * theta + 1e-13 * start
        if (
            value == 0
            or high - low < close
            or (abs(proposal - theta) < close and abs(value) < 1e-4)
        ):
            return theta, True
        if not low < proposal < high or (iteration > 10 and iteration % 2):
            proposal = 3 * low if high == math.inf else max(math.sqrt(low * high), high / 3)
        theta = min(max(proposal, theta / 20), 10 * theta, MAX_THETA)
    return points[-1][0], False


def highest_point(function: Callable[[float], float], smallest: float) -> tuple[float, bool]:
    """The theta that maximises a function with perhaps several peaks, and whether it is finite.

    Below `smallest` the function should be close to a parabola.
    """
    from scipy.optimize import minimize_scalar

    grid, values = [0.0], [function(0.0)]
    while grid[-1] < MAX_THETA:
        grid.append(min(max(2 * grid[-1], smallest), MAX_THETA))
        values.append(function(grid[-1]))
        falling = values[-1] < values[-2]
        if falling and grid[-1] > 1 and (values[-1] < max(values) - 10 or grid[-1] > 50):
            break
    best = values.index(max(values))
    if best == len(grid) - 1:
        return grid[best], False
    bounds = grid[max(best - 1, 0)], grid[best + 1]
    found = minimize_scalar(
        lambda theta: -function(theta),
        bounds=bounds,
        method="bounded",
        options={"xatol": 1e-4 * bounds[1]},
    )
    theta, top = float(found.x), -float(found.fun)
    if top <= values[best] + (1e-8 if best == 0 else -1e-6):
        return grid[best], True
    # Comparing heights finds half the digits; a parabola through wider points finds more.
    step = 1e-3 * theta
    below, above = function(theta - step), function(theta + step)
    bend = 2 * top - below - above
    if bend > abs(above - below) / 2:
        theta += step * (above - below) / (2 * bend)
    return theta, True
