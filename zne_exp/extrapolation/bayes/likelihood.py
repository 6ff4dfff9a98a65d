"""How well each hypothesis explains a case's values.

With z = c λ for a rate c, a decay g has one of three shapes, and the values are

    y = ζ g + a z g + f (exp(-FAST_RATE z) - exp(-z)) + b + e.

The parts a and f vanish at zero noise, and b is an offset. They and the independent errors e are normal with
mean zero, so they integrate out exactly and leave a normal curve in the zero-noise value ζ.
"""

import math

import numpy as np
from numba import types

from zne_exp.extrapolation.bayes import constants
from zne_exp.extrapolation.bayes.prior import CELL_SPREADS, RATES, Prior, Terms
from zne_exp.extrapolation.cases import Floats
from zne_exp.extrapolation.kernels.common import MATRIX, OUT_VECTOR, VECTOR, helper, kernel

TABLE = types.float64[:, :, ::1]
DEVIANCE, HEIGHT, MEAN, VARIANCE = range(4)
"""The fields of a likelihood curve. Its area is exp(-DEVIANCE / 2) times HEIGHT."""
SHAPES = 3
"""One exponential, one that bends upward as a sum of two does, and one that accelerates."""

_CELLS = len(RATES)
_POINTS_PER_LOGARITHM = 8  # A product of more variances could leave the range of a float.
# The columns of the regression: the three terms that are integrated out, the decay, and the values.
_SLOW, _FAST, _OFFSET, _G, _Y, _COLUMNS = range(6)


def likelihood(terms: Terms, prior: Prior) -> tuple[Floats, Floats]:
    """Return the curves, and each case's least χ² for one exponential at the least misfit.

    The curves are by case, field, and every combination of misfit, parts, shape and rate in turn.
    """
    misfits, parts = prior.misfit_sizes, np.array(constants.PART_SIZES)
    curves = np.empty((len(terms), VARIANCE + 1, len(misfits) * len(parts) * SHAPES * _CELLS))
    chi_squares = np.full(len(terms), np.inf)
    folding_error = constants.FOLDING_ERROR * prior.misfit**0.5
    settings = np.array([constants.FAST_RATE, constants.FAST_SHARE, folding_error])
    x, y, error, lower, upper, _ = terms.arrays
    _fill(x, y, error, lower, upper, misfits, parts, settings, curves, chi_squares)
    return curves, chi_squares


@helper
def _set_decays(x: Floats, fast_rate: float, fast_share: float, decays: Floats, fast: Floats) -> None:
    """Set g for each shape, point and rate, and the fast part's column."""
    for i in range(len(x)):
        acceleration = (1 + x[i] / (x[0] + x[-1])) / 2
        for k in range(_CELLS):
            z = RATES[k] * x[i]
            decays[0, i, k] = math.exp(-z)
            fast[i, k] = math.exp(-fast_rate * z) - decays[0, i, k]
            decays[1, i, k] = decays[0, i, k] + fast_share * fast[i, k]
            decays[2, i, k] = math.exp(-z * acceleration)


@helper
def _set_amplitudes(y: Floats, error: Floats, lower: float, upper: float, g: Floats, found: Floats) -> None:
    """Set a first estimate of ζ for each rate, by least squares that a faint decay cannot blow up."""
    for k in range(_CELLS):
        gy, gg = 0.0, 1.0
        for i in range(len(y)):
            weighted = g[i, k] / (error[i] * error[i] + 1e-4)
            gy += weighted * y[i]
            gg += weighted * g[i, k]
        found[k] = min(max(gy / gg, lower), upper)


@helper
def _add_point(columns: Floats, variance: Floats, sums: Floats) -> None:
    """Add one point's weighted products of two columns to their sums."""
    for a in range(_COLUMNS):
        for b in range(a, _COLUMNS):
            for k in range(_CELLS):
                sums[a, b, k] += columns[a, k] * columns[b, k] * (1 / variance[k])


@helper
def _integrate_out(sums: Floats, variances: Floats, left: Floats, determinant: Floats) -> None:
    """Eliminate the first three columns, whose priors have these variances, and leave the rest in `left`."""
    for a in range(_COLUMNS):
        for b in range(a, _COLUMNS):
            for k in range(_CELLS):
                left[a, b, k] = sums[a, b, k]
    for k in range(_CELLS):
        determinant[k] = 1.0
    for pivot in range(_G):
        for k in range(_CELLS):
            widening = 1 + variances[pivot, k] * left[pivot, pivot, k]
            determinant[k] *= widening
            left[pivot, pivot, k] = variances[pivot, k] / widening
        for a in range(pivot + 1, _COLUMNS):
            for b in range(a, _COLUMNS):
                for k in range(_CELLS):
                    left[a, b, k] -= left[pivot, pivot, k] * left[pivot, a, k] * left[pivot, b, k]


@kernel(MATRIX, MATRIX, MATRIX, VECTOR, VECTOR, VECTOR, VECTOR, VECTOR, TABLE, OUT_VECTOR)
def _fill(
    x: Floats,
    y: Floats,
    error: Floats,
    lower: Floats,
    upper: Floats,
    misfits: Floats,
    parts: Floats,
    settings: Floats,
    curves: Floats,
    chi_squares: Floats,
) -> None:
    """Fill in `curves`. The rate is the innermost loop throughout, so that the compiler vectorises it."""
    fast_rate, fast_share, folding_error = settings
    points = y.shape[1]
    decays, fast = np.empty((SHAPES, points, _CELLS)), np.empty((points, _CELLS))
    columns, variances = np.ones((_COLUMNS, _CELLS)), np.empty((_G, _CELLS))
    sums, left = np.empty((_COLUMNS, _COLUMNS, _CELLS)), np.empty((_COLUMNS, _COLUMNS, _CELLS))
    amplitude, noise = np.empty(_CELLS), np.empty(_CELLS)
    product, log_product, determinant = np.empty(_CELLS), np.empty(_CELLS), np.empty(_CELLS)
    for row in range(len(y)):
        _set_decays(x[row], fast_rate, fast_share, decays, fast)
        for shape in range(SHAPES):
            g = decays[shape]
            _set_amplitudes(y[row], error[row], lower[row], upper[row], g, amplitude)
            for level, tau in enumerate(misfits):
                sums[:], product[:], log_product[:] = 0.0, 1.0, 0.0
                for i in range(points):
                    factor, stated = x[row, i], error[row, i] ** 2
                    for k in range(_CELLS):
                        columns[_SLOW, k], columns[_FAST, k] = factor * g[i, k], fast[i, k]
                        columns[_G, k], columns[_Y, k] = g[i, k], y[row, i]
                        slip = folding_error * amplitude[k] * RATES[k] * factor * g[i, k]
                        noise[k] = stated + tau * tau * factor + slip * slip
                        product[k] *= noise[k]
                    _add_point(columns, noise, sums)
                    if (points - 1 - i) % _POINTS_PER_LOGARITHM == 0:
                        for k in range(_CELLS):
                            log_product[k] += math.log(product[k])
                            product[k] = 1.0

                for size, part in enumerate(parts):
                    for k in range(_CELLS):
                        within_cell = amplitude[k] * CELL_SPREADS[k]
                        variances[_SLOW, k] = (part * RATES[k]) ** 2 + within_cell**2
                        variances[_FAST, k], variances[_OFFSET, k] = part * part, tau * tau
                    _integrate_out(sums, variances, left, determinant)
                    start = ((level * len(parts) + size) * SHAPES + shape) * _CELLS
                    deviances, heights = curves[row, DEVIANCE, start:], curves[row, HEIGHT, start:]
                    means, spreads = curves[row, MEAN, start:], curves[row, VARIANCE, start:]
                    for k in range(_CELLS):
                        variance = 1 / max(left[_G, _G, k], 1e-8)
                        mean = left[_G, _Y, k] * variance
                        deviances[k] = left[_Y, _Y, k] - mean * left[_G, _Y, k] + log_product[k]
                        heights[k] = math.sqrt(variance / determinant[k])
                        means[k], spreads[k] = mean, variance
                    if start == 0:  # One exponential at the least misfit.
                        for k in range(_CELLS):
                            chi_squares[row] = min(chi_squares[row], deviances[k] - log_product[k])
