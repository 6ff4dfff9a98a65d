"""The curve drawn for an estimate. The posterior holds many; this one passes through its median."""

import numpy as np

from zne_exp.extrapolation.cases import Cases, Floats

_OFFSET_SPREAD = 0.1
_LEAST_ERROR = 0.002
_RATE_RANGE = 1e-4, 20.0
_GRID, _ZOOMS = 13, 5


def closest_decay(cases: Cases, start: Floats) -> tuple[Floats, Floats]:
    """Fit E(λ) = b + (start - b) exp(-c λ) to standardised cases, and return b and c.

    The fit is by weighted least squares, with a normal prior that holds b near the asymptote.
    """
    weights = 1 / (cases.stderr**2 + _LEAST_ERROR**2)

    def fit(log_rate: Floats) -> tuple[Floats, Floats]:
        lost = -np.expm1(-np.exp(log_rate)[:, None] * cases.scale_factors)
        rest = cases.values - start[:, None] * (1 - lost)
        end = (weights * lost * rest).sum(axis=1) / ((weights * lost**2).sum(axis=1) + _OFFSET_SPREAD**-2)
        end = end.clip(cases.lower, cases.upper)
        return end, (weights * (rest - end[:, None] * lost) ** 2).sum(axis=1) + (end / _OFFSET_SPREAD) ** 2

    least, most = np.log(_RATE_RANGE)
    best, reach = np.full(len(cases), (least + most) / 2), (most - least) / 2
    for _ in range(_ZOOMS):
        grid = (best + reach * np.linspace(-1, 1, _GRID)[:, None]).clip(least, most)
        best = grid[np.argmin([fit(row)[1] for row in grid], axis=0), np.arange(len(cases))]
        reach *= 2 / (_GRID - 1)
    return fit(best)[0], np.exp(best)
