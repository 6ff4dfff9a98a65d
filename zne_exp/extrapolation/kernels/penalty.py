"""The fast solver's penalty on the exponent, μ (c1² + 100 c2² + 100² c3² + ...).

On values that are mere shot noise, the exact least-squares curve plunges from a bound to the first value. The
penalty is a broad prior against that: 1e-5 is about (0.01 / 3)², the noise of 10,000 shots over a rate of
three e-foldings per unit of noise, and each further coefficient is expected to be ten times smaller. Where
the signal stands clear of such noise the data need no help, and μ fades so as not to bias them.
"""

import numpy as np

from zne_exp.extrapolation.cases import Cases, Floats
from zne_exp.extrapolation.kernels.common import helper
from zne_exp.extrapolation.shape import Shape

PER_DEGREE = 100.0

_WEAK_SIGNAL, _STRONG_SIGNAL = 1e-5, 1e-8
_HALFWAY_FIXED, _HALFWAY_FREE = 0.25, 0.05


@helper
def strength(y: Floats, free: bool, degree: int) -> float:
    """Return μ for normalised values. Their signal is the distance from 0, or if `free` from their mean."""
    centre = signal = 0.0
    for i in range(len(y) if free else 0):
        centre += y[i] / len(y)
    for i in range(len(y)):
        signal += (y[i] - centre) * (y[i] - centre)
    signal /= _HALFWAY_FREE**2 if free else (_HALFWAY_FIXED / degree) ** 2
    return _STRONG_SIGNAL + _WEAK_SIGNAL / (1 + signal * signal)


def strengths(cases: Cases, shape: Shape) -> list[Floats]:
    """Return the weight of each coefficient's square, for a whole batch in the observable's own units."""
    half = (cases.upper - cases.lower) / 2
    unit = np.where(np.isfinite(half), half, 1.0)
    y = cases.values - (cases.values.mean(axis=1) if shape.free else cases.asymptote)[:, None]
    halfway = unit * (_HALFWAY_FREE if shape.free else _HALFWAY_FIXED / shape.degree)
    signal = np.einsum("ij,ij->i", y, y) / halfway**2
    first = unit**2 * (_STRONG_SIGNAL + _WEAK_SIGNAL / (1 + signal * signal))
    return [first * PER_DEGREE**power for power in range(shape.degree)]
