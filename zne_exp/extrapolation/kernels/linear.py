"""Polynomial least squares, through the polynomials that are orthogonal on a case's scale factors.

With such a basis q_k, the fit is Σ q_k <q_k, y> / <q_k, q_k>. The estimate θ0 is then linear in the values,
θ0 = Σ_i w_i g_i y_i with g_i = Σ_k q_k(0) q_k(λ_i) / <q_k, q_k>, which gives its variance. If θ0 must move by
δ to meet a bound, the best polynomial moves by δ g(λ) / g(0).
"""

import math

import numpy as np
from numba import types
from numpy.typing import NDArray

from zne_exp.extrapolation.cases import Cases, Floats
from zne_exp.extrapolation.kernels import common
from zne_exp.extrapolation.kernels.common import MATRIX, OUT_MASK, OUT_MATRIX, OUT_VECTOR, VECTOR, kernel
from zne_exp.extrapolation.parallel import in_threads
from zne_exp.extrapolation.shot_noise import Z


def fit(cases: Cases, degree: int, weigh: bool) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """Return the bounded coefficients from θ0 up, the half-width of θ0's interval, and `poor_fit`."""
    x, y, stderr, lower, upper, _ = cases.without_zero_errors().arrays
    weights: Floats = np.broadcast_to(1.0, y.shape)
    if weigh:
        known = (stderr > 0).all(axis=1, keepdims=True)
        weights = np.where(known, (stderr.min(axis=1, keepdims=True) / stderr) ** 2, 1.0)
    return _run((x, y, weights, stderr, lower, upper), degree)


def weighted(x: Floats, y: Floats, weights: Floats, degree: int) -> Floats:
    """Return the coefficients, from θ0 up, that minimise each row's Σ weight * residual²."""
    unknown, limit = np.broadcast_to(np.nan, y.shape), np.broadcast_to(np.inf, len(y))
    return _run((x, y, weights, unknown, -limit, limit), degree)[0]


def _run(inputs: tuple[Floats, ...], degree: int) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    count, points = inputs[0].shape
    outputs = np.empty((count, degree + 1)), np.empty(count), np.empty(count, bool)
    spare = points - degree - 1
    in_threads(_fit, inputs + outputs, common.student(points)[spare], common.misfit_limits(points)[spare:])
    return outputs


@kernel(*[MATRIX] * 4, VECTOR, VECTOR, OUT_MATRIX, OUT_VECTOR, OUT_MASK, types.float64, VECTOR)
def _fit(
    x: Floats,
    y: Floats,
    w: Floats,
    stderr: Floats,
    lower: Floats,
    upper: Floats,
    theta: Floats,
    reach: Floats,
    poor_fit: NDArray[np.bool_],
    student: float,
    misfit_limits: Floats,
) -> None:
    points, size = y.shape[1], theta.shape[1]
    # Each basis polynomial has its values at the points, followed by its coefficients.
    basis, norms = np.zeros((size, points + size)), np.empty(size)
    gain, fitted = np.empty(points + size), np.empty(points + size)
    for row in range(len(y)):
        known = row > 0
        for i in range(points if known else 0):
            known &= (x[row, i] == x[row - 1, i]) & (w[row, i] == w[row - 1, i])
        if not known:
            for i in range(points + size):
                basis[0, i] = 1.0 if i <= points else 0.0
                gain[i] = 0.0
            for k in range(size):
                if k:
                    for i in range(points):
                        basis[k, i] = x[row, i] * basis[k - 1, i]
                    basis[k, points] = 0.0
                    for i in range(points + 1, points + size):
                        basis[k, i] = basis[k - 1, i - 1]
                for _ in range(2):  # A second pass of Gram-Schmidt removes what rounding left.
                    for j in range(k):
                        overlap = 0.0
                        for i in range(points):
                            overlap += w[row, i] * basis[k, i] * basis[j, i]
                        overlap *= norms[j]
                        for i in range(points + size):
                            basis[k, i] -= overlap * basis[j, i]
                norm = 0.0
                for i in range(points):
                    norm += w[row, i] * basis[k, i] * basis[k, i]
                norms[k] = 1 / norm
                for i in range(points + size):
                    gain[i] += basis[k, points] * norms[k] * basis[k, i]

        # Starting from the first value makes the fit to constant values exact.
        for i in range(points + size):
            fitted[i] = y[row, 0] if i <= points else 0.0
        for k in range(size):
            overlap = 0.0
            for i in range(points):
                overlap += w[row, i] * basis[k, i] * (y[row, i] - fitted[i])
            overlap *= norms[k]
            for i in range(points + size):
                fitted[i] += overlap * basis[k, i]
        value = fitted[points]
        value = lower[row] if value < lower[row] else upper[row] if value > upper[row] else value
        shift = (value - fitted[points]) / gain[points]
        theta[row, 0] = value
        for k in range(1, size):
            theta[row, k] = fitted[points + k] + shift * gain[points + k]

        variance, squares, misfit = 0.0, 0.0, 0.0
        for i in range(points):
            residual, sigma = y[row, i] - fitted[i], stderr[row, i]
            variance += gain[i] * gain[i] * sigma * sigma * w[row, i] ** 2
            squares += residual * residual
            score = (residual - shift * gain[i]) / sigma if sigma > 0 else 0.0
            misfit += score * score
        if math.isnan(variance):
            reach[row] = student * math.sqrt(gain[points] * squares / (points - size))
        else:
            reach[row] = Z * math.sqrt(variance)
        poor_fit[row] = variance > 0 and misfit > misfit_limits[1 if shift else 0]
