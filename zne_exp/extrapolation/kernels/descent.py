"""Local and global minimisation for y = a + (ζ - a) exp(c1 u + ... + cd u^d), with ζ and a in a box.

Given the exponent the model is linear in ζ and a, so those are solved exactly (variable projection) and
a damped Newton method moves only the exponent. A point is an array (c1, ..., cd, a, ζ).
"""

import math
from typing import NamedTuple

import numpy as np

from zne_exp.extrapolation.cases import Floats
from zne_exp.extrapolation.kernels.common import clip, helper


class Box(NamedTuple):
    """Limits. A parameter whose two limits are equal is fixed."""

    least_a: float
    greatest_a: float
    least_zeta: float
    greatest_zeta: float
    greatest_rate: float
    """Of c1."""


class Problem(NamedTuple):
    """The objective Σ w (y - model)² + Σ ridge c², and scratch space."""

    u: Floats
    y: Floats
    w: Floats
    ridge: Floats
    e: Floats
    """The exponential at the point last evaluated."""
    trial: Floats
    hessian: Floats
    """Lower triangle, and the negative gradient as an extra row; both halved."""
    factor: Floats


_MOST_STEPS = 200


@helper
def copy(source: Floats, target: Floats) -> None:
    for j in range(len(source)):
        target[j] = source[j]


@helper
def evaluate(problem: Problem, box: Box, point: Floats) -> float:
    """Set the point's a and ζ to the best for its exponent, and return the objective."""
    u, y, w, e, degree = problem.u, problem.y, problem.w, problem.e, len(point) - 2
    ee = eg = gg = ey = gy = 0.0
    for i in range(len(u)):
        exponent = 0.0
        for j in range(degree - 1, -1, -1):
            exponent = (exponent + point[j]) * u[i]
        e[i] = math.exp(clip(exponent, -100.0, np.inf))
        g = 1 - e[i]
        ee, eg, gg = ee + w[i] * e[i] * e[i], eg + w[i] * e[i] * g, gg + w[i] * g * g
        ey, gy = ey + w[i] * e[i] * y[i], gy + w[i] * g * y[i]

    # The objective is convex, so clipping a, then ζ, then a again finds the minimum in the box.
    determinant = ee * gg - eg * eg
    a = (ee * gy - eg * ey) / determinant if determinant > 1e-14 * ee * gg else y[-1]
    a = clip(a, box.least_a, box.greatest_a)
    zeta = (ey - a * eg) / ee
    if not box.least_zeta < zeta < box.greatest_zeta:
        zeta = clip(zeta, box.least_zeta, box.greatest_zeta)
        a = clip((gy - zeta * eg) / gg, box.least_a, box.greatest_a) if gg > 0 else a
    point[degree], point[degree + 1] = a, zeta

    total = 0.0
    for i in range(len(u)):
        total += w[i] * (y[i] - a - (zeta - a) * e[i]) ** 2
    for j in range(degree):
        total += problem.ridge[j] * point[j] * point[j]
    return total if total < np.inf else np.inf


@helper
def differentiate(problem: Problem, point: Floats, exact: float) -> None:
    """Fill the Hessian at the point last evaluated; with `exact` 0, its Gauss-Newton part."""
    h, size = problem.hessian, len(point)
    degree = size - 2
    a, zeta = point[degree], point[degree + 1]
    for j in range(size + 1):
        for k in range(size):
            h[j, k] = 0.0
    for i in range(len(problem.u)):
        u, w, e = problem.u[i], problem.w[i], problem.e[i]
        signal = (zeta - a) * e
        residual = problem.y[i] - a - signal
        bend = exact * residual
        power = w
        for j in range(degree):
            power *= u
            term = power * signal * (signal - bend)
            for k in range(j + 1):
                term *= u
                h[j, k] += term
            h[degree, j] += power * (signal * (1 - e) + bend * e)
            h[degree + 1, j] += power * (signal - bend) * e
            h[size, j] += power * signal * residual
        h[degree, degree] += w * (1 - e) * (1 - e)
        h[degree + 1, degree] += w * (1 - e) * e
        h[degree + 1, degree + 1] += w * e * e
    for j in range(degree):
        h[j, j] += problem.ridge[j]
        h[size, j] -= problem.ridge[j] * point[j]


@helper
def eliminate(problem: Problem, move_a: bool, move_zeta: bool, damping: float) -> bool:
    """Factor the Hessian as L D L', with the exponent's diagonal raised. Return whether it is definite."""
    h, f, size = problem.hessian, problem.factor, problem.hessian.shape[1]
    for k in range(size):
        moves = k < size - 2 or (move_a if k == size - 2 else move_zeta)
        for j in range(k, size + 1):
            entry = h[j, k] + (damping * abs(h[k, k]) + 1e-300 if j == k < size - 2 else 0.0)
            for m in range(k):
                entry -= f[j, m] * f[k, m] * f[m, m]
            if j == k:
                if moves and not entry > 0:
                    return False
                f[k, k] = entry if moves else 0.0
            else:
                f[j, k] = entry / f[k, k] if moves else 0.0
    return True


@helper
def descend(problem: Problem, box: Box, point: Floats, enough: float, tolerance: float) -> float:
    """Move the point downhill until a step gains under `tolerance` or the objective is under `enough`."""
    trial, f, size = problem.trial, problem.factor, len(point)
    best, damping, moved = evaluate(problem, box, point), 0.0, True
    for _ in range(_MOST_STEPS):
        if not enough < best < np.inf or damping > 1e8:
            break
        if moved:
            differentiate(problem, point, 1.0)
        move_a = box.least_a < point[size - 2] < box.greatest_a
        move_zeta = box.least_zeta < point[size - 1] < box.greatest_zeta
        definite = eliminate(problem, move_a, move_zeta, damping)
        if moved and not definite:
            differentiate(problem, point, 0.0)
            definite = eliminate(problem, move_a, move_zeta, damping)
        moved = False
        if not definite:
            damping = max(10 * damping, 1e-9)
            continue

        gain = 0.0
        for k in range(size - 1, -1, -1):
            trial[k] = f[size, k]
            gain += f[size, k] * f[size, k] * f[k, k]
            for j in range(k + 1, size):
                trial[k] -= f[j, k] * trial[j]
        hopeless = enough > 0 and damping < 1e-3 and gain < 1e-3 * (best - enough)
        if gain < tolerance or hopeless or (point[0] >= box.greatest_rate and trial[0] >= 0):
            break
        for j in range(size - 2):
            trial[j] += point[j]
        trial[0] = min(trial[0], box.greatest_rate)
        objective = evaluate(problem, box, trial)
        if objective < best:
            damping *= 0.1 if best - objective > 0.5 * gain else 1.0
            best, moved = objective, True
            copy(trial, point)
        else:
            damping = max(10 * damping, 1e-5)
    return best


@helper
def search(
    problem: Problem, box: Box, point: Floats, start: Floats, enough: float, tolerance: float
) -> float:
    """Descend from each local minimum along a grid of plain rates, and leave the best in `point`."""
    u, degree = problem.u, len(point) - 2
    first = 0.125 / u[-1]
    decaying, growing = int(math.log2(8 / first)) + 2, 8 if box.greatest_rate > 0 else 0
    best, before, here, rate = np.inf, np.inf, np.inf, 0.0
    for node in range(-decaying, growing + 2):
        after, next_rate = np.inf, math.copysign(first * 2.0 ** (abs(node) - 1), node) if node else 0.0
        if node <= growing:
            for j in range(degree):
                start[j] = 0.0 if j else next_rate
            after = evaluate(problem, box, start)
        if here < before and here <= after:
            start[0] = rate
            objective = descend(problem, box, start, enough, tolerance)
            if objective < best:
                best = objective
                copy(start, point)
            if best <= enough:
                break
        before, here, rate = here, after, next_rate
    return best


@helper
def search_bowed(
    problem: Problem, box: Box, point: Floats, start: Floats, best: float, tolerance: float
) -> None:
    """Improve on `point`, whose objective is `best`, with curves that bend away from a distant asymptote.

    No plain rate leads to those. So hold the asymptote above the values, then below, descend, and let it go.
    """
    for side in range(2):
        held = clip(4.0 * side - 2.0, box.least_a, box.greatest_a)
        for j in range(len(start)):
            start[j] = 0.0
        descend(
            problem,
            Box(held, held, box.least_zeta, box.greatest_zeta, box.greatest_rate),
            start,
            0.0,
            1e6 * tolerance,
        )
        objective = descend(problem, box, start, 0.0, tolerance)
        if objective < best:
            best = objective
            copy(start, point)
