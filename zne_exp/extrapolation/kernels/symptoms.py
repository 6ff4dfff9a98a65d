"""The flags that do not depend on the model."""

import math

import numpy as np
from numba import types
from numpy.typing import NDArray
from scipy.special import chdtri

from zne_exp.extrapolation.cases import Cases, Floats
from zne_exp.extrapolation.kernels.common import MATRIX, VECTOR, Z, kernel
from zne_exp.extrapolation.parallel import in_threads

# Bits, in the order of FLAGS.
_ON_BOUND, _NO_SIGNAL, _NOT_MONOTONE = 1, 2, 4
_ROUNDING = 1e-9


def find(cases: Cases, baseline: Floats, value: Floats) -> NDArray[np.uint8]:
    """Return the bits of each case.

    There is no signal if Σ ((y - baseline) / stderr)² passes a χ² test at the 5% level. Values are not
    monotone if one pair rises and another falls, each by over 1.96 standard errors of its difference.
    """
    raised = np.empty(len(cases), np.uint8)
    estimates = np.asarray(baseline, float), np.asarray(value, float)
    in_threads(_find, (*cases.arrays[:5], *estimates, raised), chdtri(cases.points, 0.05))
    return raised


@kernel(MATRIX, MATRIX, MATRIX, VECTOR, VECTOR, VECTOR, VECTOR, types.uint8[::1], types.float64)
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
) -> None:
    for row in range(len(y)):
        signal, rises, falls = 0.0, False, False
        for i in range(y.shape[1]):
            score = (y[row, i] - baseline[row]) / (stderr[row, i] + 1e-300)
            signal += score * score
            for j in range(i):
                change = y[row, i] - y[row, j]
                variance = stderr[row, i] * stderr[row, i] + stderr[row, j] * stderr[row, j]
                noise = 0.0 if math.isnan(variance) else Z * Z * variance
                real = (change * change > noise + _ROUNDING * _ROUNDING) & (x[row, i] > x[row, j])
                rises |= real & (change > 0)
                falls |= real & (change < 0)
        margin = min(value[row] - lower[row], upper[row] - value[row])
        on_bound = (margin <= _ROUNDING * abs(value[row])) & (lower[row] < upper[row])
        raised[row] = (
            _ON_BOUND * on_bound + _NO_SIGNAL * (signal <= noise_limit) + _NOT_MONOTONE * (rises & falls)
        )
