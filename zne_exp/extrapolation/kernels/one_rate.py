"""The fit of y = A exp(c u), and A's profile-likelihood interval.

This is the default model, so it has a kernel of its own. For a given c the sum of squares is quadratic in A,
F = Σ w y² - 2 A p0 + A² q0, with moments pk = Σ w y e u^k and qk = Σ w e² u^k of e = exp(c u). The moments up
to k = 2 give every derivative of F that Newton's method in c needs.
"""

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
from zne_exp.extrapolation.shot_noise import Z

Moments = tuple[float, float, float, float, float, float]
Limits = tuple[float, float, float]
"""The least and greatest A, and the greatest c."""

_MOST_NODES = 40
_MOST_STEPS = 60


@helper
def _moments(u: Floats, y: Floats, w: Floats, c: float) -> Moments:
    p0 = p1 = p2 = q0 = q1 = q2 = 0.0
    for i in range(len(u)):
        e = math.exp(clip(c * u[i], -100.0, 100.0))
        p, q = w[i] * e * y[i], w[i] * e * e
        p0, p1, p2 = p0 + p, p1 + p * u[i], p2 + p * u[i] * u[i]
        q0, q1, q2 = q0 + q, q1 + q * u[i], q2 + q * u[i] * u[i]
    return p0, p1, p2, q0, q1, q2


@helper
def _curvature(m: Moments) -> float:
    """Return the rise of F per unit of A², with c following A, in the linearised model."""
    return max(m[3] - m[4] * m[4] / m[5], 1e-12 * m[3])


@helper
def _descend(
    u: Floats, y: Floats, w: Floats, limits: Limits, ridge: float, c: float, tolerance: float
) -> tuple[float, float, float, Moments]:
    """Minimise F + ridge c² from c. Return the minimum less Σ w y², and A, c and the moments there."""
    least, greatest, ceiling = limits
    best, best_a, best_c, best_m = np.inf, 0.0, c, (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    step = 0.0
    for _ in range(_MOST_STEPS):
        m = p0, p1, p2, q0, q1, q2 = _moments(u, y, w, c)
        a = clip(p0 / q0, least, greatest)
        f = a * (a * q0 - 2 * p0) + ridge * c * c
        if f < best:
            best, best_a, best_c, best_m = f, a, c, m
            slope, curvature = a * (a * q1 - p1) + ridge * c, a * (2 * a * q2 - p2) + ridge
            if least < a < greatest:
                curvature -= (2 * a * q1 - p1) ** 2 / q0
            longest = 0.5 * abs(c) + 0.5 / u[-1]
            step = -slope / max(curvature, abs(slope) / longest + 1e-300)
            step = min(step, ceiling - c)
            if -slope * step <= tolerance:
                break
        else:
            step *= 0.25
            if abs(step) * u[-1] < 1e-9:
                break
        c = best_c + step
    return best, best_a, best_c, best_m


@helper
def _scan(u: Floats, y: Floats, limits: Limits, ridge: float, e: Floats, grid: Floats) -> tuple[int, int]:
    """Put rates in grid[0] and their objective in grid[1], and return the span that is filled.

    From the middle, where c = 0, the rates double outwards, so squaring takes the place of exp.
    """
    first = 0.125 / u[-1]
    total = squares = 0.0
    for i in range(len(u)):
        e[0, i] = math.exp(-first * u[i])
        e[1, i] = 1 / e[0, i]
        total += y[i]
        squares += y[i] * y[i]
    a = clip(total / len(u), limits[0], limits[1])
    best = a * (a * len(u) - 2 * total)
    grid[0, _MOST_NODES], grid[1, _MOST_NODES] = 0.0, best
    start = stop = _MOST_NODES
    for side in range(2 if limits[2] > 0 else 1):
        c = first if side else -first
        for node in range(1, _MOST_NODES):
            p = q = 0.0
            for i in range(len(u)):
                p += e[side, i] * y[i]
                e[side, i] *= e[side, i]
                q += e[side, i]
            a = clip(p / q, limits[0], limits[1])
            f = a * (a * q - 2 * p) + ridge * c * c
            place = _MOST_NODES + node if side else _MOST_NODES - node
            grid[0, place], grid[1, place] = c, f
            start, stop, best = min(start, place), max(stop, place), min(best, f)
            if c < -8 or c * u[-1] > 12 or ridge * c * c > squares + best:
                break
            c *= 2
    return start, stop + 1


@helper
def _end(
    u: Floats, y: Floats, w: Floats, limits: Limits, level: float, a: float, c: float, m: Moments, side: float
) -> float:
    """Return the furthest A, on one side of (a, c), with F - Σ w y² at most `level` for some c.

    For each c that is the root of a quadratic, A(c), and Newton's method finds the extreme of A(c).
    """
    bound = limits[1] if side > 0 else limits[0]
    p0, p1, _, q0, q1, q2 = m
    # The first guess treats the model as linear in A and c, which makes the region an ellipse.
    slack = max(level - a * (a * q0 - 2 * p0), 0.0)
    reach = math.sqrt(slack / _curvature(m))
    step = clip(-side * q1 / q2 * reach / a, -0.5, 0.5) if a else 0.0
    best = (p0 + side * math.sqrt(max(p0 * p0 + q0 * level, 0.0))) / q0
    for _ in range(_MOST_STEPS):
        if side * best >= side * bound:
            return bound
        step = min(step, limits[2] - c)
        if abs(step) * u[-1] < 1e-9:
            break
        p0, p1, p2, q0, q1, q2 = _moments(u, y, w, c + step)
        root = side * math.sqrt(max(p0 * p0 + q0 * level, 0.0))
        end = (p0 + root) / q0
        if root == 0 or not side * end > side * best:
            step *= 0.4
            continue
        best, c = end, c + step
        slope = -end * (end * q1 - p1) / root
        bend = -(end * (2 * end * q2 - p2) + 2 * (2 * end * q1 - p1) * slope + q0 * slope * slope) / root
        step = side * slope / max(-side * bend, abs(slope) / (0.5 + 0.5 * abs(c)) + 1e-300)
        step = min(step, limits[2] - c)
        if abs(slope * step) < 2e-3 * abs(end - a):
            best += 0.5 * slope * step
            break
    return clip(best, limits[0], limits[1])


@helper
def _interval(
    u: Floats, y: Floats, w: Floats, limits: Limits, a: float, c: float, sigma: float, student: float
) -> tuple[float, float, float]:
    """Return the interval's ends, and the least weighted sum of squares."""
    squares = 0.0
    for i in range(len(u)):
        squares += w[i] * y[i] * y[i]
    known = sigma > 0
    f, best, c, m = _descend(u, y, w, limits, 0.0, c, 0.01 * sigma * sigma if known else 1e-9 * squares)
    misfit = max(f + squares, 0.0)
    allowance = (Z * sigma) ** 2 if known else misfit * student * student / (len(u) - 2)
    level = f + allowance
    if level >= 0 and (known or squares > 0):  # Zero fits, and so does any A with a fast enough decay.
        return limits[0], limits[1], misfit
    low, high = _end(u, y, w, limits, level, best, c, m, -1.0), _end(u, y, w, limits, level, best, c, m, 1.0)
    if level >= -w[0] * y[0] * y[0] and u[1] > 1 and y[0] != 0:  # Only the first value shows a signal.
        low, high = (low, limits[1]) if y[0] > 0 else (limits[0], high)
    if not limits[0] < best < limits[1]:
        reach = math.sqrt(allowance / _curvature(m))
        low, high = min(low, best - reach), max(high, best + reach)
    return min(low, a), max(high, a), misfit


@kernel(*CASES, OUT_MATRIX, OUT_MATRIX, OUT_MASK, types.boolean, types.float64, VECTOR)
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
) -> None:
    """Fill `estimates` with rows (ζ, low, high), and `parameters` with rows (a, b, c)."""
    points = values.shape[1]
    u, y, w, ones = np.empty(points), np.empty(points), np.empty(points), np.empty(points)
    e, grid = np.empty((2, points)), np.empty((2, 2 * _MOST_NODES))
    for i in range(points):
        ones[i] = 1.0
    for row in range(len(values)):
        origin = asymptote[row]
        unit = normalise(scale_factors, values, row, lower[row], upper[row], origin, u, y)
        limits = (lower[row] - origin) / unit, (upper[row] - origin) / unit, 0.0 if decays else np.inf
        sigma = weigh(stderr, row, w) / unit
        ridge = penalty.strength(y, False, 1)

        start, stop = _scan(u, y, limits, ridge, e, grid)
        best, a, c = np.inf, np.nan, np.nan
        for node in range(start, stop):
            here = grid[1, node]
            if (node == start or here < grid[1, node - 1]) and (
                node == stop - 1 or here <= grid[1, node + 1]
            ):
                f, amplitude, rate, _ = _descend(u, y, ones, limits, ridge, grid[0, node], 1e-14)
                if f < best:
                    best, a, c = f, amplitude, rate

        low, high, misfit = (a, a, 0.0) if sigma == 0 else (np.nan, np.nan, 0.0)
        if sigma > 0 or (sigma != 0 and points > 2):
            low, high, misfit = _interval(u, y, w, limits, a, c, sigma, student)
        for k, amplitude in enumerate((a, low, high)):
            estimates[row, k] = restore(amplitude, lower[row], upper[row], origin, unit)
        parameters[row, 0], parameters[row, 1], parameters[row, 2] = (
            origin,
            unit * a,
            c / scale_factors[row, 0],
        )
        poor_fit[row] = misfit > sigma * sigma * misfit_limits[0 if limits[0] < a < limits[1] else 1]
