"""Means and spreads of errors too large to square.

An unbounded fit can miss by 1e140, and the spread of its squared error needs that number's fourth power. Each
statistic is therefore taken in units of a power of two, which loses no digit, and scaled back at the end. A
result that no float can hold comes back as the largest float, and one that cannot be known as NaN.
"""

import math
import sys

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
LARGEST = sys.float_info.max


def difference(first: Floats, second: Floats) -> Floats:
    """Return first - second, held within the range of a float."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.clip(first - second, -LARGEST, LARGEST)


def unit_of(values: Floats) -> float:
    """Return a power of two in units of which every value is below 2 in size."""
    largest = max(values.max(initial=0.0), -values.min(initial=0.0))
    return math.ldexp(1.0, math.frexp(largest)[1] - 1)


def mean_std(values: Floats, power: int = 1) -> tuple[float, float]:
    """Return the mean and the sample standard deviation (n - 1) of values**power."""
    if not values.size:
        return math.nan, math.nan
    unit = unit_of(values)
    scaled = values / unit
    scaled **= power
    mean, std = float(scaled.mean()), float(scaled.std(ddof=1)) if values.size > 1 else math.nan
    for _ in range(power):
        mean, std = mean * unit, std * unit
    return float(np.clip(mean, -LARGEST, LARGEST)), float(np.clip(std, 0.0, LARGEST))


def mean(values: Floats) -> float:
    if not values.size:
        return math.nan
    unit = unit_of(values)
    return float((values / unit).mean()) * unit


def median(values: Floats) -> float:
    return 2 * float(np.median(values / 2, overwrite_input=True)) if values.size else math.nan


def share(chosen: NDArray[np.bool_]) -> float:
    return int(np.count_nonzero(chosen)) / chosen.size if chosen.size else math.nan
