"""Telling the spread of single shots from the standard error of their mean. Labs call both "std"."""

import numpy as np
from numpy.typing import NDArray

from zne_exp.extrapolation.shot_noise import binomial_error
from zne_exp.tables.readers import headings, units
from zne_exp.tables.readers.source import MeasurementFile

Floats = NDArray[np.float64]

_EXPLICIT = ("stderr", "stderror", "standarderror", "se", "sem")
# With fewer shots the two are too close to tell apart.
_LEAST_SHOTS = 30


def is_spread(numbers: dict[str, Floats], heading: str, source: MeasurementFile) -> bool:
    """Tell whether the errors in the column `heading` are spreads, and warn if they are or may be.

    A Pauli string's or a probability's spread follows from its mean, and no observable's is larger. A column
    is a spread if it is within 10% of that. Unless its name says "standard error", it also is if it is
    nearer to that, on a logarithmic scale, than to the standard error which goes with it.
    """
    value, stated, shots, lower, upper = (numbers[n] for n in ("value", "stderr", "shots", "lower", "upper"))
    explicit = headings.squeezed(units.split(heading)[0]).endswith(_EXPLICIT)
    largest = binomial_error(value, lower, upper, 1)
    usable = (stated > 0) & (largest > 0)
    share, count = stated[usable] / largest[usable], shots[usable]
    matches = len(share) > 1 and np.mean(np.abs(share - 1) < 0.1) > 0.8
    many = count >= _LEAST_SHOTS
    if many.any() and (matches or (not explicit and np.median((share * count**0.25)[many]) > 1)):
        source.remark(
            f"'{heading}' is as large as the spread of single shots, so it is divided by the root of shots."
            + ("" if matches else " If it already is the standard error, call it 'stderr'.")
        )
        return True
    above_shot_noise = not many.any() or np.median((share * np.sqrt(count))[many]) > 2
    if matches and np.isnan(count).all():
        source.remark(
            f"'{heading}' is as large as the spread of single shots, but is used as the standard error. "
            "Add a 'shots' column, and it is divided by the root of that."
        )
    elif not explicit and above_shot_noise and ((stated > 0) & (shots >= _LEAST_SHOTS)).any():
        source.remark(
            f"'{heading}' is used as the standard error. If it is the spread of single shots, divide it by "
            "the root of shots. If not, call it 'stderr'."
        )
    return False
