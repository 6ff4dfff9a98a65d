"""The uncertainty of an estimate, and its parts: shots, twirls, the readout calibration and the model.

One calibration corrects all of a case's points, so its error does not average out as shot noise does.
"""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from zne_exp.extrapolation import Fit
from zne_exp.extrapolation.cases import Floats
from zne_exp.fitting.columns import numbers
from zne_exp.tables.plain import Columns

REACH = "readout_reach"
"""How far the calibration's error can move an estimate, at 95%. It is a working column, and never stored."""

Z = float(ndtri(0.975))


def errors(table: Columns) -> Floats:
    """Return each row's calibration error, which is 0 where there is none."""
    return np.nan_to_num(np.abs(numbers(table, "readout_stderr")), posinf=0)


def reach(refit: Callable[[Floats], Fit], values: Floats, errors: Floats, estimates: Floats) -> Floats:
    """Move all of each case's values up, then down, and return how far the estimates follow on average.

    A bound can hold an estimate still, so the reach is at least that of the first value.
    """
    if not errors.any():
        return np.zeros(len(values))
    with warnings.catch_warnings(action="ignore"):  # Any doubt of these values has been raised already.
        moves = [np.abs(refit(values + sign * Z * errors).value - estimates) for sign in (1, -1)]
    return np.fmax((moves[0] + moves[1]) / 2, Z * errors[:, 0])


def reach_of_sum(reaches: Floats, terms: Columns, error: float) -> float:
    """Add up the terms' reaches. They cancel as far as their errors do in the sum's own `error`, if known."""
    weights = np.abs(terms["weight"])
    most = weights @ errors(terms)
    return float(weights @ reaches * (min(error / most, 1) if error > 0 and most > 0 else 1))


def widened(fits: Columns, lower: ArrayLike, upper: ArrayLike) -> Columns:
    """Add the reach to each end in quadrature, and put the error's parts in the place of its column."""
    fits = dict(fits)
    extra, estimate = fits.pop(REACH), fits["estimate"]
    shots = (fits["ci_high"] - fits["ci_low"]) / (2 * Z)
    parts = dict(shot_error=shots, twirl_error=0 * shots, calibration_error=extra / Z)
    parts["stderr"] = np.hypot(shots, extra / Z)
    if "low" in fits:
        parts["model_error"] = np.sqrt(
            np.maximum(((fits["high"] - fits["low"]) / (2 * Z)) ** 2 - shots**2, 0)
        )
        parts["error_floor"] = Z * parts["model_error"]
    if (extra > 0).any():
        for name, side in (("low", -1), ("high", 1), ("ci_low", -1), ("ci_high", 1)):
            if name in fits:
                moved = (estimate + side * np.hypot(fits[name] - estimate, extra)).clip(lower, upper)
                fits[name] = np.where(extra > 0, moved, fits[name])
    return fits | parts
