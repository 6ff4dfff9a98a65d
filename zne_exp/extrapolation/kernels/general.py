"""The fit of any exponential model, and the profile-likelihood interval of ζ."""

import math

import numpy as np
from numba import types
from numpy.typing import NDArray

from zne_exp.extrapolation.cases import Floats
from zne_exp.extrapolation.kernels import penalty
from zne_exp.extrapolation.kernels.common import (
    CASES,
    OUT_MASK,
    OUT_MATRIX,
    VECTOR,
    clip,
    helper,
    kernel,
    normalise,
    restore,
    weigh,
)
from zne_exp.extrapolation.kernels.descent import (
    Box,
    Problem,
    copy,
    descend,
    differentiate,
    eliminate,
    evaluate,
    search,
    search_bowed,
)
from zne_exp.extrapolation.shot_noise import Z

# In units of half the range. A fitted asymptote stays this near, and an interval this wide is infinite.
_FAR = 1e4
_TOLERANCE = 1e-14
_MOST_STEPS = 40
_MOST_FAMILIES = 4


@helper
def _pinned(box: Box, zeta: float) -> Box:
    return Box(box.least_a, box.greatest_a, zeta, zeta, box.greatest_rate)


@helper
def _walk(problem: Problem, box: Box, spare: Floats, least: float, allowance: float, zeta: float) -> float:
    """Follow the profile from the point spare[1] by way of `zeta`, to where it has risen by `allowance`.

    The square root of the rise is nearly linear in ζ, so the secant method needs few steps.
    """
    centre, inside, trial = spare[0, -1], spare[1], spare[2]
    bound = box.greatest_zeta if zeta > centre else box.least_zeta
    near, near_rise, far, far_rise = inside[-1], 0.0, np.nan, np.nan
    for _ in range(_MOST_STEPS):
        zeta = clip(zeta, box.least_zeta, box.greatest_zeta)
        copy(inside, trial)
        objective = descend(problem, _pinned(box, zeta), trial, least, 1e-3 * allowance)
        rise = math.sqrt(max(objective - least, 0.0) / allowance)
        if abs(rise - 1) < 0.01:
            return centre + (zeta - centre) / rise
        if rise < 1:
            if zeta == bound or abs(zeta - centre) > _FAR:
                return bound
            near, near_rise = zeta, rise
            copy(trial, inside)
        else:
            far, far_rise = zeta, rise
        if math.isnan(far):
            zeta = centre + (near - centre) * clip(1.05 / near_rise, 1.2, 4.0)
        elif abs(far - near) < 0.005 * abs(far - centre):
            break
        else:
            zeta = near + (far - near) * clip((1 - near_rise) / (far_rise - near_rise), 0.1, 0.9)
    return bound if math.isnan(far) else far


@helper
def _end(problem: Problem, box: Box, spare: Floats, least: float, allowance: float, step: float) -> float:
    """Return the interval's end on the side of the best point, spare[0], to which `step` leads.

    The curves that fit may form several families. So a global search tries the bound first, and with a free
    asymptote also tries just beyond wherever the walk stops.
    """
    centre, level = spare[0, -1], least + allowance
    bound = box.greatest_zeta if step > 0 else box.least_zeta
    end = centre
    probe = clip(bound, centre - _FAR, centre + _FAR)
    for attempt in range(_MOST_FAMILIES):
        if end == bound:
            break
        fits = search(problem, _pinned(box, probe), spare[1], spare[2], level, 0.01 * allowance) <= level
        if fits and (attempt == 0 or probe == bound):
            return bound
        if attempt == 0:
            copy(spare[0], spare[1])
        elif not fits:
            break
        end = _walk(
            problem, box, spare, least, allowance, probe + 0.2 * (probe - centre) if fits else end + step
        )
        if box.least_a == box.greatest_a:
            break
        probe = clip(end + 0.05 * (end - centre), box.least_zeta, box.greatest_zeta)
    return end


@helper
def _interval(
    problem: Problem, box: Box, point: Floats, spare: Floats, sigma: float, student: float, freedom: int
) -> tuple[float, float, float]:
    """Return the interval's ends, and the least weighted sum of squares."""
    centre, known = spare[0], sigma > 0
    copy(point, centre)
    scale = sigma * sigma if known else evaluate(problem, box, centre)
    least = descend(problem, box, centre, 0.0, 1e-3 * scale)
    allowance = (Z * sigma) ** 2 if known else least * student * student / freedom
    zeta = centre[-1]
    if not allowance > 1e-28:
        return min(zeta, point[-1]), max(zeta, point[-1]), least

    # With ζ last, the last pivot is the curvature of its profile in the linearised model.
    evaluate(problem, box, centre)
    differentiate(problem, centre, 0.0)
    definite = eliminate(problem, box.least_a < centre[-2] < box.greatest_a, allowance > 0, 1e-12)
    reach = math.sqrt(allowance / problem.factor[-2, -1]) if definite else np.inf
    step = clip(reach, 1e-12, 0.25)
    low, high = (
        _end(problem, box, spare, least, allowance, -step),
        _end(problem, box, spare, least, allowance, step),
    )
    if not box.least_zeta < zeta < box.greatest_zeta:
        low, high = min(low, zeta - step), max(high, zeta + step)
    return min(low, point[-1]), max(high, point[-1]), least


@kernel(*CASES, OUT_MATRIX, OUT_MATRIX, OUT_MASK, types.boolean, types.float64, VECTOR, types.boolean)
def fit(
    scale_factors: Floats,
    values: Floats,
    stderr: Floats,
    lower: Floats,
    upper: Floats,
    asymptote: Floats,
    estimates: Floats,
    parameters: Floats,
    poor_fit: NDArray[np.bool_],
    decays: bool,
    student: float,
    misfit_limits: Floats,
    free: bool,
) -> None:
    """Fill `estimates` with rows (ζ, low, high), and `parameters` with rows (a, b, c1, ..., cd)."""
    points, size = values.shape[1], parameters.shape[1]
    degree = size - 2
    freedom = points - degree - (2 if free else 1)
    u, y, w, e = np.empty(points), np.empty(points), np.empty(points), np.empty(points)
    ridge, point, trial, spare = np.empty(degree), np.empty(size), np.empty(size), np.empty((3, size))
    problem = Problem(u, y, w, ridge, e, trial, np.empty((size + 1, size)), np.empty((size + 1, size)))
    for row in range(len(values)):
        origin = clip(values[row, -1], lower[row], upper[row]) if free else asymptote[row]
        unit = normalise(scale_factors, values, row, lower[row], upper[row], origin, u, y)
        least, greatest = (lower[row] - origin) / unit, (upper[row] - origin) / unit
        room = _FAR if free else 0.0
        box = Box(
            clip(least, -room, 0.0), clip(greatest, 0.0, room), least, greatest, 0.0 if decays else np.inf
        )

        for i in range(points):
            w[i] = 1.0
        ridge[0] = penalty.strength(y, free, degree)
        for j in range(1, degree):
            ridge[j] = penalty.PER_DEGREE * ridge[j - 1]
        best = search(problem, box, point, spare[0], 0.0, _TOLERANCE)
        if free and degree > 1:
            search_bowed(problem, box, point, spare[0], best, _TOLERANCE)
        zeta = point[-1]

        sigma = weigh(stderr, row, w) / unit
        low, high, misfit = (zeta, zeta, 0.0) if sigma == 0 else (np.nan, np.nan, 0.0)
        if sigma > 0 or (sigma != 0 and freedom > 0):
            for j in range(degree):
                ridge[j] = 0.0
            low, high, misfit = _interval(problem, box, point, spare, sigma, student, freedom)

        for k, level in enumerate((zeta, low, high)):
            estimates[row, k] = restore(level, lower[row], upper[row], origin, unit)
        parameters[row, 0], parameters[row, 1] = origin + unit * point[-2], unit * (zeta - point[-2])
        power = 1.0
        for j in range(degree):
            power *= scale_factors[row, 0]
            parameters[row, 2 + j] = point[j] / power
        poor_fit[row] = misfit > sigma * sigma * misfit_limits[0 if least < zeta < greatest else 1]
