"""The standard error that a finite number of shots leaves in a mean."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Z = 1.959963984540054
"""The normal quantile of a two-sided 95% interval."""


def binomial_error(
    mean: ArrayLike, lower: ArrayLike, upper: ArrayLike, shots: ArrayLike
) -> NDArray[np.float64]:
    """Return the error of a mean of shots that each give one of the bounds, or NaN without shots or bounds.

    That is exact for a Pauli string or a probability, and the most that any other observable can have.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        error = np.sqrt(
            np.maximum(np.subtract(mean, lower) * np.subtract(upper, mean), 0) / np.asarray(shots)
        )
    return np.where(np.isfinite(error), error, np.nan)


def floored(
    stderr: NDArray[np.float64], span: ArrayLike = np.nan, shots: ArrayLike = np.nan
) -> NDArray[np.float64]:
    """Replace each zero, which means only that every shot agreed, by the error that one dissenter would give.

    That is the range `span` over the shots. Where those are unknown, the least positive error of the case,
    along the last axis, stands in for it.
    """
    if not (zero := stderr == 0).any():
        return stderr
    one_shot = np.divide(span, shots)
    least = np.where(stderr > 0, stderr, np.inf).min(axis=-1, keepdims=True)
    floor = np.where(np.isfinite(one_shot), one_shot, least)
    return np.where(zero & np.isfinite(floor), floor, stderr)
