"""The likelihood of ζ, for each rate on the grid and each level of misfit.

With g = exp(-c λ), and f = A λ g for a first estimate A of the amplitude, the values are

    y = ζ g + δ f + β c (λ - 1) f + b + e.

δ is the rate's place within its cell, β the curvature of the exponent, and b an offset. The errors e are
independent, of variance stderr² + τ² + (jitter c f)². All are normal with mean zero, so they integrate out
exactly and leave a normal curve in ζ. Drift adds (drift c A)² to that curve's variance.
"""

import math

import numpy as np
from numba import types

from zne_exp.extrapolation.auto.prior import RATE_SPREADS, RATES
from zne_exp.extrapolation.cases import Floats
from zne_exp.extrapolation.kernels.common import MATRIX, VECTOR, kernel

TABLE = types.float64[:, :, ::1]
"""By case, field and hypothesis. The hypotheses run through the rates once for each level of misfit."""
LOG_AREA, MEAN, VARIANCE, CHI_SQUARE = range(4)

_CELLS = len(RATES)
_LEAST_DRIFT = 0.002
_POINTS_PER_LOGARITHM = 8  # A product of more variances could leave the range of a float.

# Rows of the work array: weighted sums of products of p (cell), q (offset), r (curvature), g and y.
_PP, _PQ, _PR, _PG, _PY, _QQ, _QR, _QG, _QY, _RR, _RG, _RY, _GG, _GY, _YY, _PRODUCT, _LOG, _A = range(18)


@kernel(MATRIX, MATRIX, MATRIX, VECTOR, VECTOR, MATRIX, TABLE)
def likelihood(
    x: Floats, y: Floats, error: Floats, lower: Floats, upper: Floats, levels: Floats, curves: Floats
) -> None:
    """Fill in `curves`. The rate is the innermost loop throughout, so that the compiler vectorises it."""
    points = y.shape[1]
    decay, s = np.empty((points, _CELLS)), np.empty((_A + 1, _CELLS))
    for row in range(len(y)):
        for k in range(_CELLS):
            gy, gg = 0.0, 1.0
            for i in range(points):
                if row == 0 or x[row, i] != x[row - 1, i]:
                    decay[i, k] = math.exp(-RATES[k] * x[row, i])
                weighted = decay[i, k] / (error[row, i] * error[row, i] + 1e-4)
                gy += weighted * y[row, i]
                gg += weighted * decay[i, k]
            s[_A, k] = min(max(gy / gg, lower[row]), upper[row])

        for level in range(len(levels)):
            tau, offset, jitter = levels[level, 0], levels[level, 1], levels[level, 2]
            curvature, drift = levels[level, 3], levels[level, 4]
            for field in range(_A):
                start = 1.0 if field in (_PP, _QQ, _RR, _PRODUCT) else 0.0
                for k in range(_CELLS):
                    s[field, k] = start

            for i in range(points):
                factor, value, noise = x[row, i], y[row, i], error[row, i] * error[row, i] + tau * tau
                if i and i % _POINTS_PER_LOGARITHM == 0:
                    for k in range(_CELLS):
                        s[_LOG, k] += math.log(s[_PRODUCT, k])
                        s[_PRODUCT, k] = 1.0
                for k in range(_CELLS):
                    g = decay[i, k]
                    f = s[_A, k] * factor * g
                    p, j = RATE_SPREADS[k] * f, jitter * RATES[k] * f
                    r = curvature * (factor - 1) * RATES[k] * f
                    variance = noise + j * j
                    w = 1 / variance
                    wp, wq, wr = w * p, w * offset, w * r
                    s[_PRODUCT, k] *= variance
                    s[_PP, k] += wp * p
                    s[_PQ, k] += wp * offset
                    s[_PR, k] += wp * r
                    s[_PG, k] += wp * g
                    s[_PY, k] += wp * value
                    s[_QQ, k] += wq * offset
                    s[_QR, k] += wq * r
                    s[_QG, k] += wq * g
                    s[_QY, k] += wq * value
                    s[_RR, k] += wr * r
                    s[_RG, k] += wr * g
                    s[_RY, k] += wr * value
                    s[_GG, k] += w * g * g
                    s[_GY, k] += w * g * value
                    s[_YY, k] += w * value * value

            # Gaussian elimination of p, q and r. The pivots' product is a determinant.
            for k in range(_CELLS):
                pp, pq, pr, pg, py = s[_PP, k], s[_PQ, k], s[_PR, k], s[_PG, k], s[_PY, k]
                a = 1 / pp
                qq, qr = s[_QQ, k] - a * pq * pq, s[_QR, k] - a * pq * pr
                qg, qy = s[_QG, k] - a * pq * pg, s[_QY, k] - a * pq * py
                b = 1 / qq
                rr = s[_RR, k] - a * pr * pr - b * qr * qr
                rg, ry = s[_RG, k] - a * pr * pg - b * qr * qg, s[_RY, k] - a * pr * py - b * qr * qy
                c = 1 / rr
                gg = max(s[_GG, k] - a * pg * pg - b * qg * qg - c * rg * rg, 1e-8)
                gy = s[_GY, k] - a * pg * py - b * qg * qy - c * rg * ry
                yy = s[_YY, k] - a * py * py - b * qy * qy - c * ry * ry
                unseen, variance = drift * RATES[k], 1 / gg
                s[_PRODUCT, k] *= pp * qq * rr * gg
                s[_GY, k], s[_YY, k] = gy * variance, yy - gy * gy * variance
                s[_GG, k] = variance + s[_A, k] * s[_A, k] * (unseen * unseen + _LEAST_DRIFT * _LEAST_DRIFT)

            for k in range(_CELLS):
                at = level * _CELLS + k
                curves[row, LOG_AREA, at] = -0.5 * (s[_YY, k] + s[_LOG, k] + math.log(s[_PRODUCT, k]))
                curves[row, MEAN, at] = s[_GY, k]
                curves[row, VARIANCE, at] = s[_GG, k]
                curves[row, CHI_SQUARE, at] = s[_YY, k]
