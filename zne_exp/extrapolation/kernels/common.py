"""What the kernels share: their types, the weights of a case, and critical values."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit, types
from scipy.special import chdtri, stdtrit

from zne_exp.extrapolation.cases import Floats
from zne_exp.support.jit import compiled

F = TypeVar("F", bound=Callable[..., Any])

# Inputs may have any strides, so one compilation serves shared and per-case arguments without a copy.
VECTOR, MATRIX = (types.Array(types.float64, ndim, "A", readonly=True) for ndim in (1, 2))
CASES = (MATRIX, MATRIX, MATRIX, VECTOR, VECTOR, VECTOR)
OUT_VECTOR, OUT_MATRIX, OUT_MASK = types.float64[::1], types.float64[:, ::1], types.boolean[::1]

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_INTERNAL: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}


def kernel(*arguments: types.Type) -> Callable[[F], F]:
    """Compile a function that Python calls, for these argument types only."""
    return compiled(types.void(*arguments), **_OPTIONS)


def helper(function: F) -> F:
    """Compile a function that only kernels call. It may not allocate, and in return counts no references."""
    return cast(F, njit(**_INTERNAL)(function))


def summing(function: F) -> F:
    """Compile a helper whose loops add up. They are vectorised only if the sums may be regrouped."""
    return cast(F, njit(fastmath={"reassoc"}, **_OPTIONS | {"no_cpython_wrapper": True})(function))


@cache
def student(points: int) -> Floats:
    """Return Student's two-sided 95% quantile for 0 (NaN) to `points` degrees of freedom."""
    return stdtrit(np.arange(points + 1), 0.975)


@cache
def misfit_limits(points: int) -> Floats:
    """Return the χ² that 1% of true models exceed, for 0 (taken as 1) to `points` degrees of freedom."""
    return chdtri(np.arange(points + 1).clip(min=1), 0.01)


@helper
def weigh(stderr: Floats, row: int, weights: Floats) -> float:
    """Set weights proportional to 1 / stderr², and return the standard error that has weight 1.

    Weights are equal if any error is unknown (the result is NaN) or all are zero. No error counts as less
    than a thousandth of the largest.
    """
    largest, known = 0.0, True
    for i in range(len(weights)):
        known &= stderr[row, i] >= 0
        largest = max(largest, stderr[row, i])
    for i in range(len(weights)):
        ratio = largest / max(stderr[row, i], 1e-3 * largest) if known and largest > 1e-300 else 1.0
        weights[i] = ratio * ratio
    return largest if known else np.nan


@helper
def clip(value: float, low: float, high: float) -> float:
    """NaN stays NaN."""
    return low if value < low else high if value > high else value


@helper
def normalise(
    scale_factors: Floats,
    values: Floats,
    row: int,
    lower: float,
    upper: float,
    origin: float,
    u: Floats,
    y: Floats,
) -> float:
    """Set u = λ / the least λ and y = (values - origin) / unit, and return the unit.

    The unit is half the range. If that is infinite, or negligible beside the values, it is 1, or the largest
    value if that is more.
    """
    unit, largest = 0.5 * (upper - lower), abs(origin)
    for i in range(len(y)):
        largest = max(largest, abs(values[row, i]))
    if not 1e-12 * largest + 1e-100 < unit < 1e30:
        unit = max(1.0, largest)
    for i in range(len(y)):
        u[i] = scale_factors[row, i] / scale_factors[row, 0]
        y[i] = (values[row, i] - origin) / unit
    return unit


@helper
def restore(level: float, lower: float, upper: float, origin: float, unit: float) -> float:
    """Undo `normalise`, so that what rested on a bound equals it in spite of rounding."""
    if level <= (lower - origin) / unit:
        return lower
    return upper if level >= (upper - origin) / unit else clip(origin + unit * level, lower, upper)
