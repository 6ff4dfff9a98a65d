"""What the Bayesian fit assumes before it sees a case, in units that let one prior serve every observable.

A hypothesis is a kind of zero-noise value, a size τ of misfit, a size of the parts that cancel, a shape of
decay, and a band of rates. The five are independent.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from zne_exp.extrapolation.bayes import constants
from zne_exp.extrapolation.cases import Cases, Floats

# The rates are integrated over a grid: steps of 0.009 near zero, and of 19% up to 6.
_STEPS = np.linspace(0, np.arcsinh(120), 32)
RATES = 0.05 * np.sinh(_STEPS)
CELL_SPREADS = 0.05 * np.cosh(_STEPS) * _STEPS[1] / 2
"""The deviation of the rate within each cell of the grid."""
LOG_RATES = np.log(RATES + constants.LEAST_RATE)
_LOG_STEPS = np.gradient(LOG_RATES)
BANDS = np.linspace(-4.5, 4.5, 16)
"""How many spreads each band of rates lies from the expected one."""

KINDS = np.array([0, 1, 2, 3, 3])
"""The kind of each normal law in the prior of the zero-noise value. Each bound has a law of its own."""
_AT_A_BOUND = 3
_FAR = 50.0
"""A bound further than this from the asymptote is moved here."""


@dataclass(frozen=True, eq=False)
class Terms(Cases):
    """The cases of a table, as terms of its sums. Any other case counts as a sum of one term."""

    share: Floats | None = None
    """Each term's weight over the total of its sum's weights, all taken as sizes."""
    voice: Floats | None = None
    """Its weight over the largest in its sum."""


class Odds(NamedTuple):
    """The probability of each choice that makes up a hypothesis."""

    kinds: Floats
    misfits: Floats
    parts: Floats
    shapes: Floats
    bands: Floats


@dataclass(frozen=True)
class Prior:
    """The prior for values that depart from one exponential by `misfit`, where 1 is plain folding."""

    misfit: float = 1.0

    @property
    def misfit_sizes(self) -> Floats:
        """The sizes τ. A `misfit` below 1 makes the larger ones less likely, and not smaller."""
        return max(self.misfit, 1) * np.array(constants.MISFIT_SIZES, float)

    @property
    def odds(self) -> Odds:
        """The odds of a case that is fitted alone."""
        doubt, freedom = min(self.misfit, 1) ** constants.ODDS_POWER, constants.FREEDOM
        odds = Odds(
            kinds=np.array([constants.ZERO_ODDS, constants.NEAR_ODDS, 1, constants.BOUND_ODDS * doubt]),
            misfits=np.power(constants.MISFIT_ODDS * doubt, range(len(constants.MISFIT_SIZES))),
            parts=np.power(constants.PARTS_ODDS, range(len(constants.PART_SIZES))),
            shapes=np.array([1, constants.BENT_ODDS, constants.COHERENT_ODDS * doubt]),
            bands=(1 + BANDS**2 / freedom) ** (-(freedom + 1) / 2),
        )
        return Odds(*(one / one.sum() for one in odds))


def standardise(cases: Cases) -> tuple[Terms, Floats]:
    """Return the cases measured from their asymptotes, with nothing left unknown, and each one's unit.

    The unit is half the range, unless the values are far smaller. Where the range is infinite it is twice
    the largest value or error. The first scale factor becomes 1, or less if the last would then be above 10.
    """
    x, asymptote = cases.scale_factors, cases.asymptote
    y, lower, upper = cases.values - asymptote[:, None], cases.lower - asymptote, cases.upper - asymptote
    largest_error = np.nan_to_num(cases.stderr).max(axis=1)
    size = np.maximum(np.abs(y).max(axis=1), np.abs(np.clip(0, lower, upper)))
    size = np.maximum(size, np.minimum(largest_error, 1e30))
    half = (upper - lower) / 2
    size = np.where(size > 1e-100, size, np.where(np.isfinite(half) & (half > 0), half, 1.0))
    unit = np.where(np.isfinite(half), np.clip(half, size / 2, constants.LARGEST_UNIT * size), 2 * size)

    error = cases.without_zero_errors().stderr
    error = np.where(np.isnan(error), np.minimum(constants.UNKNOWN_ERROR * unit, size / 4)[:, None], error)
    stretch = np.maximum(x[:, :1], x[:, -1:] / 10)
    standard = Terms(
        x / stretch,
        y / unit[:, None],
        np.clip(error, 1e-4 * size[:, None], 2 * unit[:, None]) / unit[:, None],
        np.maximum(lower / unit, -_FAR),
        np.minimum(upper / unit, _FAR),
        np.zeros(len(cases)),
        _expected_decay(cases, stretch[:, 0]),
    )
    if isinstance(cases, Terms):
        return replace(standard, share=cases.share, voice=cases.voice), unit
    return replace(standard, share=np.ones(len(cases)), voice=np.ones(len(cases))), unit


def _expected_decay(cases: Cases, stretch: Floats) -> Floats:
    """Return each case's expected rate in standard units, its spread, and the rate of its fastest band."""
    unknown = np.array([constants.UNKNOWN_RATE, constants.UNKNOWN_SPREAD, constants.UNKNOWN_FASTEST])
    if cases.decay is None:
        return np.broadcast_to(unknown, (len(cases), 3))
    rate, spread = cases.decay.T
    if isinstance(cases, Terms):  # A table's spreads are those of measuring, and not a caller's own.
        spread = np.hypot(spread, constants.LEAST_SPREAD)
    given = np.column_stack([np.minimum(rate * stretch, RATES[-1]), spread, np.full(len(cases), RATES[-1])])
    return np.where(np.isnan(given).any(axis=1, keepdims=True), unknown, given)


def laws_of_value(terms: Terms) -> tuple[Floats, Floats, Floats]:
    """Return the centre, the deviation and the weight of each case's laws of the zero-noise value.

    A pull toward a bound helps a lone estimate, but would move all the terms of a sum the same way. So those
    laws count only by the term's share of its sum.
    """
    assert terms.share is not None
    lower, upper = terms.lower, terms.upper
    middle = np.clip(0, lower, upper)
    centres = np.column_stack([middle, middle, middle, lower, upper])
    weights = np.where(KINDS == _AT_A_BOUND, terms.share[:, None] / 2, 1.0)
    weights[np.abs(centres - middle[:, None]) >= _FAR] = 0
    return centres, np.array(constants.KIND_SPREADS)[KINDS], weights


def rates_in_bands(terms: Terms) -> Floats:
    """Return the probability of each rate of the grid, by case and band.

    Two values that are clear of the noise measure the rate, and can overrule any expectation. Fewer cannot,
    or noise would pass for a signal that dies at once.
    """
    assert terms.decay is not None
    rate, spread, fastest = terms.decay.T[..., None, None]
    centres = np.log(rate + constants.LEAST_RATE) + spread * BANDS[:, None]
    # A band that is narrower than a cell must not fall between two.
    widths = np.hypot(constants.BAND_WIDTH * spread, _LOG_STEPS / 2)
    strays = (LOG_RATES - centres.clip(LOG_RATES[0], np.log(fastest))) / widths
    masses = np.exp(-0.5 * strays**2) * (_LOG_STEPS / widths)
    clear_values = (np.abs(terms.values) > constants.CLEAR_SCORE * terms.stderr).sum(axis=1)
    anywhere = constants.ANY_RATE_ODDS * (clear_values > 1) / len(RATES)
    return np.asarray(masses / masses.sum(axis=2, keepdims=True) + anywhere[:, None, None])
