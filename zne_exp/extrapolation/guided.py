"""One exponential, weighted by the standard errors, with a prior on its rate."""

from dataclasses import dataclass

import numpy as np

from zne_exp.extrapolation.auto.standard import standardise
from zne_exp.extrapolation.cases import Cases, Floats
from zne_exp.extrapolation.model import Model, Solution

LEAST_RATE = 0.003
"""Rates are taken on the scale ln(c + this), so that those too slow to matter are alike."""
_FASTEST = 8.0
_UNGUIDED = (0.2, 2.0)
"""The rate and spread where none is expected: almost flat in the logarithm."""
_GRID, _ZOOMS = 64, 3
_AT_ONCE = 2048


@dataclass(frozen=True)
class Guided(Model):
    """E(λ) = a + (ζ - a) exp(-cλ), for twirled data. The estimate is the posterior median of ζ.

    ζ is uniform within the bounds. The logarithm of c has Student's law with three degrees of freedom about
    the case's expected `decay`, so clear data overrule a wrong expectation.

    Example:
        Only the first value stands clear of the noise, so the expected rate decides.

        >>> from zne_exp import extrapolate
        >>> fit = extrapolate([1, 3], [0.11, 0.0], Guided(), stderr=0.01, decay=(2.0, 0.02))
        >>> round(fit.value, 1)
        0.8
    """

    @property
    def name(self) -> str:
        return "exp_guided"

    @property
    def weighs_errors(self) -> bool:
        return True

    def points_needed(self, points: int) -> int:
        return 2

    def fit(self, cases: Cases, *, bounded: bool, solver: str) -> Solution:
        from zne_exp.extrapolation.kernels.common import misfit_limits

        standard, unit = standardise(cases)
        stretch = cases.scale_factors[:, 0] / standard.scale_factors[:, 0]
        given = np.full((len(cases), 2), np.nan) if cases.decay is None else cases.decay
        expected = np.where(
            np.isnan(given.sum(axis=1, keepdims=True)), _UNGUIDED, given * np.c_[stretch, np.ones(len(cases))]
        )
        batches = (slice(start, start + _AT_ONCE) for start in range(0, len(cases), _AT_ONCE))
        *points, rate, chi_square = np.concatenate(
            [_posterior(standard[rows], expected[rows]) for rows in batches]
        ).T
        low, value, high = (cases.asymptote + unit * np.array(points)).clip(cases.lower, cases.upper)
        known = ~np.isnan(cases.stderr).any(axis=1)
        poor_fit = known & (chi_square > misfit_limits(cases.points)[cases.points - 2])
        return Solution(
            value, np.column_stack([value, rate / stretch, cases.asymptote]), (low, high), poor_fit
        )

    def curve(self, parameters: Floats, scale_factors: Floats) -> Floats:
        value, rate, asymptote = parameters.T[:, :, None]
        return value + (value - asymptote) * np.expm1(-rate * scale_factors)


def _posterior(cases: Cases, expected: Floats) -> Floats:
    """Return a row for each case: ζ at 2.5%, 50% and 97.5%, the likeliest rate, and the least χ²."""
    from scipy.special import ndtr

    rows = np.arange(len(cases))
    ends = np.tile(np.log([LEAST_RATE, _FASTEST]), (len(cases), 1))
    for _ in range(_ZOOMS):  # Precise data allow only a sliver of the rates.
        grid = np.linspace(ends[:, 0], ends[:, 1], _GRID, axis=1)
        mean, spread, chi_square, log_weight = _given_rates(cases, np.exp(grid) - LEAST_RATE)
        stray = (grid - np.log(expected[:, :1] + LEAST_RATE)) / expected[:, 1:]
        log_weight -= 2 * np.log1p(stray**2 / 3)
        likely = log_weight > log_weight.max(axis=1, keepdims=True) - 12
        first, last = likely.argmax(axis=1), _GRID - 1 - likely[:, ::-1].argmax(axis=1)
        ends = np.column_stack(
            [grid[rows, np.maximum(first - 1, 0)], grid[rows, np.minimum(last + 1, _GRID - 1)]]
        )

    # Each cell is a normal law cut at the bounds.
    lower, upper = cases.lower[:, None], cases.upper[:, None]
    mean = mean.clip(lower - 5 * spread, upper + 5 * spread)
    weight = np.exp(log_weight - log_weight.max(axis=1, keepdims=True))
    below = ndtr((lower - mean) / spread)
    density = (
        weight / weight.sum(axis=1, keepdims=True) / np.maximum(ndtr((upper - mean) / spread) - below, 1e-300)
    )
    low, high = np.tile(cases.lower, (3, 1)), np.tile(cases.upper, (3, 1))
    for _ in range(26):
        middle = (low + high) / 2
        is_short = (density * (ndtr((middle[..., None] - mean) / spread) - below)).sum(axis=2) < [
            [0.025],
            [0.5],
            [0.975],
        ]
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    rate = np.exp(grid[rows, weight.argmax(axis=1)]) - LEAST_RATE
    return np.column_stack([*(low + high) / 2, rate, chi_square.min(axis=1)])


def _given_rates(cases: Cases, rates: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """For each rate, return ζ's unbounded mean and spread, the χ² there, and the log evidence."""
    from scipy.special import log_ndtr

    shape = np.exp(-rates[:, :, None] * cases.scale_factors[:, None]) / cases.stderr[:, None]
    values = (cases.values / cases.stderr)[:, None]
    spread = ((shape**2).sum(axis=2) + 1e-8) ** -0.5
    mean = (shape * values).sum(axis=2) * spread**2
    chi_square = ((values - mean[:, :, None] * shape) ** 2).sum(axis=2)
    lower, upper = cases.lower[:, None], cases.upper[:, None]
    half, off = (upper - lower) / 2 / spread, np.abs(mean - (lower + upper) / 2) / spread
    near, far = log_ndtr(half - off), log_ndtr(-half - off)
    within = near + np.log(np.maximum(-np.expm1(far - near), 1e-300))
    return mean, spread, chi_square, np.log(spread) + within - chi_square / 2
