"""Warnings that travel with an estimate."""

import numpy as np
from numpy.typing import NDArray

from zne_exp.extrapolation.cases import Cases, Floats
from zne_exp.extrapolation.model import Solution

FLAGS = {
    "on_bound": "The estimate rests on a bound, so the bound and not the data decided it.",
    "no_signal": "The values are within shot noise of the asymptote, so there is little to extrapolate.",
    "not_monotone": "The values both rise and fall with the noise, by more than shot noise explains.",
    "poor_fit": "The model misses the values by more than shot noise explains, so distrust the interval.",
    "zero_errors": "The standard errors are all 0 though the values differ, so they are taken as unknown.",
    "weak_signal": "At most one value stands clear of shot noise, so the rate of decay is not measured.",
    "not_extrapolated": "There is only one scale factor, so the estimate keeps the device's noise.",
}
"""Each flag that `Fit.flags` can hold, with its meaning."""

# The text for each combination, indexed by a code with one bit a flag.
TEXTS = np.array(
    [",".join(flag for bit, flag in enumerate(FLAGS) if code >> bit & 1) for code in range(2 ** len(FLAGS))],
    dtype=object,
)


def bits(*names: str) -> np.uint8:
    """Return the code of some flags."""
    return np.uint8(sum(1 << list(FLAGS).index(name) for name in names))


def codes(
    cases: Cases, baseline: Floats, solution: Solution, zero_errors: NDArray[np.bool_]
) -> NDArray[np.uint8]:
    """Return each case's flags as an index into TEXTS."""
    from zne_exp.extrapolation.kernels import symptoms

    raised = symptoms.find(cases, baseline, solution.value)
    is_one_factor = cases.scale_factors[:, 0] == cases.scale_factors[:, -1]
    others = {"poor_fit": solution.poor_fit, "zero_errors": zero_errors, "not_extrapolated": is_one_factor}
    for flag, rows in others.items():
        if rows is not None:
            raised[rows] += bits(flag)
    return raised
