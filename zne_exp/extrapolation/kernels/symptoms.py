"""The flags that do not depend on the model."""

import math

import numpy as np
from numba import types
from numpy.typing import NDArray
from scipy.special import chdtri

from zne_exp.extrapolation.cases import Cases, Floats
from zne_exp.extrapolation.kernels.common import MATRIX, VECTOR, kernel
from zne_exp.extrapolation.parallel import in_threads
from zne_exp.extrapolation.shot_noise import Z

# Bits, in the order of FLAGS.
_ON_BOUND, _NO_SIGNAL, _NOT_MONOTONE, _WEAK_SIGNAL = 1, 2, 4, 32
_ROUNDING = 1e-9


def find(cases: Cases, baseline: Floats, value: Floats) -> NDArray[np.uint8]:
    """Return the bits of each case.

    There is no signal if Σ ((y - baseline) / stderr)² passes a χ² test at the 5% level. Otherwise the
    signal is weak if that sum, less its largest term, passes at the level of three standard errors. Values
    are not monotone if one pair rises and another falls, each by over 1.96 errors of its difference.
    """
    raised = np.empty(len(cases), np.uint8)
    estimates = np.asarray(baseline, float), np.asarray(value, float)
    limits = chdtri(cases.points, 0.05), chdtri(cases.points - 1, 0.0027)
    in_threads(_find, (*cases.arrays[:5], *estimates, raised), *limits)
    return raised


@kernel(
    MATRIX, MATRIX, MATRIX, VECTOR, VECTOR, VECTOR, VECTOR, types.uint8[::1], types.float64, types.float64
)
def _find(
    x: Floats,
    y: Floats,
    stderr: Floats,
    lower: Floats,
    upper: Floats,
    baseline: Floats,
    value: Floats,
    raised: NDArray[np.uint8],
    noise_limit: float,
    weak_limit: float,
) -> None:
    for row in range(len(y)):
        strongest, rest, rises, falls = 0.0, 0.0, False, False
        for i in range(y.shape[1]):
            score = (y[row, i] - baseline[row]) / (stderr[row, i] + 1e-300)
            square = score * score
            rest += strongest if square > strongest else square  # An unknown error makes it NaN.
            strongest = max(strongest, square)
            for j in range(i):
                change = y[row, i] - y[row, j]
                variance = stderr[row, i] * stderr[row, i] + stderr[row, j] * stderr[row, j]
                noise = 0.0 if math.isnan(variance) else Z * Z * variance
                real = (change * change > noise + _ROUNDING * _ROUNDING) & (x[row, i] > x[row, j])
                rises |= real & (change > 0)
                falls |= real & (change < 0)
        margin = min(value[row] - lower[row], upper[row] - value[row])
        on_bound = (margin <= _ROUNDING * abs(value[row])) & (lower[row] < upper[row])
        faint = _NO_SIGNAL if strongest + rest <= noise_limit else _WEAK_SIGNAL * (rest <= weak_limit)
        raised[row] = _ON_BOUND * on_bound + faint + _NOT_MONOTONE * (rises & falls)
