"""What the Bayesian fit assumes before it sees a case, in the units of `standardise`."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zne_exp.extrapolation.cases import Cases, Floats

# Rates are 0.05 sinh(t) for evenly spaced t: steps of 0.008 near zero, and of 17% up to 6.
_KNEE = 0.05
_STEPS = np.linspace(0, np.arcsinh(6 / _KNEE), 36)
RATES = _KNEE * np.sinh(_STEPS)
RATE_SPREADS = _KNEE * np.cosh(_STEPS) * _STEPS[1] / 2
"""The standard deviation of the rate within each cell of the grid."""
LEAST_RATE = 0.003
"""An expected rate is taken on the scale ln(c + this), so that rates too slow to matter are alike."""
_LOG_RATES = np.log(RATES + LEAST_RATE)
_LOG_STEPS = np.gradient(_LOG_RATES)
_FREEDOM = 8
_WRONG_EXPECTATION, _CLEAR_SCORE = 0.01, 5.0

TWIRLED_MISFIT = 0.1
"""The `misfit` of values whose layers were folded and twirled, and whose readout was corrected."""
GATE_TWIRLED_MISFIT = 0.4
"""The same where single gates were folded, so that waiting qubits were neither scaled evenly nor twirled."""

# The rate's prior mixes these bands, equally at first. The last is about a rate of 1.7. Were it much faster,
# a pool could explain every value near the asymptote by it, and so send shot noise to the bounds.
BANDS = np.exp(-0.5 * ((_STEPS - np.linspace(0, 4.2, 10)[:, None]) / 0.35) ** 2)
BANDS /= BANDS.sum(axis=1, keepdims=True)

# ζ is of five kinds: at the asymptote, near it, anywhere, near a bound and at one. Its prior has a normal law
# for each, and two for each of the last two.
KINDS = np.array([0, 1, 2, 3, 3, 4, 4])
SPREADS = np.array([0.005, 0.1, 3.0, 0.15, 0.15, 0.03, 0.03])
SIDES = np.array([0, 0, 0, -1, 1, -1, 1])
"""Where each law is centred: on the lower bound (-1), the asymptote (0) or the upper bound (1)."""
_ASYMPTOTE_ODDS = 0.35
"""For each of the first two kinds. Hardware data would have more, but a dead signal would then pass for 0."""
OVERSHOOT = 0.2
"""The laws are cut this far past the bounds, since coherent errors make a decay point past them.

A law about a bound is then symmetric, so an estimate rests on the bound only if the values point that far.
"""

# The levels of misfit: five sizes of τ, each with a small and a large bend, and two whose decay accelerates.
_SIZE = np.array([0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 1, 3])
_LARGE_BEND = np.array([0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 1, 1])
_ACCELERATES = np.array([0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1])
_SCATTERS = np.array([0, 1 / 27, 1 / 9, 1 / 3, 1])[_SIZE]

_WRONG_SIZE, _MOST_WRONG, _MOST_WRONG_OF_TERMS = 0.7, 0.12, 0.3
"""The share by which a correction may be too large or too small at 95%, for each unit of `misfit`.

It has a limit, since a single case's other margins grow with the misfit too. Those of terms average out.
"""


class Weights(NamedTuple):
    """The probabilities of each band of rates, level of misfit and kind of ζ, which are independent."""

    bands: Floats
    levels: Floats
    kinds: Floats


@dataclass(frozen=True)
class Prior:
    """The constants that benchmarks/_tuning.py fits, for the values of plain folding on hardware."""

    scatter: float = 0.07
    """The highest level of additive misfit τ, at the first scale factor."""
    offset: float = 1.4
    """The size of an offset that all points share, as from readout, over τ."""
    trend: float = 0.35
    """The size of a signal that the noise itself creates, as relaxation and coherent errors do, over τ."""
    bend: float = 0.028
    """The relative error in each point's amount of noise, and the rate's change over a unit of λ."""
    misfit_odds: float = 0.7
    """For each level of τ against the one below, and for a bend three times as large."""
    coherent_odds: float = 0.7
    """For a decay that accelerates, as coherent errors make it, against an exponential one."""
    bound_odds: float = 0.5
    """For each of the two kinds of ζ about a bound, against a ζ that is anywhere."""
    wariness: float = 1.4
    """For the interval, the odds of each level of τ against the one below are this many times higher."""

    # What leaves no trace in the values gets an allowance. Noise that folding does not scale only ever
    # shrinks the signal, so the interval reaches further from the asymptote, by three shares.
    unscaled: float = 0.014
    """Of the signal, for readout and preparation."""
    unscaled_gain: float = 0.35
    """Of the correction, for noise that grows with depth, as in idling."""
    unscaled_misfit: float = 11.0
    """Of the signal times τ: a device that departs from the curve where we see it does so elsewhere too."""

    misfit: float = 1.0
    """How far the values are expected to depart from one exponential, where 1 is plain folding."""
    is_for_terms: bool = False
    """A pull toward the asymptote or a bound helps a single estimate. In a sum it would move many small terms
    the same way, so terms get almost none."""

    @property
    def levels(self) -> Floats:
        """A row for each level of misfit: τ, offset, trend, bend, and 1 if the decay accelerates."""
        tau = self.scatter * _SCATTERS * max(self.misfit, 1)
        bend = self.bend * np.where(_LARGE_BEND, 3 * max(self.misfit, 1), max(self.misfit, self.misfit**0.5))
        return np.column_stack([tau, self.offset * tau, self.trend * tau, bend, _ACCELERATES])

    def weights(self, has_expected_rate: bool) -> Weights:
        """Return the weights before any pooling.

        A `misfit` below 1 makes the higher levels less likely and not smaller, so that values which show a
        misfit still reach them.
        """
        odds = self.misfit_odds * min(self.misfit, 1)
        levels = odds ** (_SIZE + _LARGE_BEND) * self.coherent_odds**_ACCELERATES
        bound_odds = self.bound_odds * (min(self.misfit, 1) if has_expected_rate else 1)
        kinds = np.array([_ASYMPTOTE_ODDS, _ASYMPTOTE_ODDS, 1, bound_odds, bound_odds])
        kinds *= [0, 1, 1, 0, 0] if self.is_for_terms else 1
        bands = np.ones(1 if has_expected_rate else len(BANDS))
        return Weights(*(odds / odds.sum() for odds in (bands, levels, kinds)))

    @property
    def wary_levels(self) -> Floats:
        """What the weights of the levels are multiplied by for the interval."""
        return np.asarray(self.wariness ** (min(self.misfit, 1) * _SIZE), float)

    def allowances(self, signal: Floats, correction: Floats, tau: Floats) -> tuple[Floats, Floats]:
        """Return the margins `either_way` and `outward`.

        Args:
            signal: The estimate's distance from the asymptote.
            correction: Its distance from the value at the first scale factor.
            tau: The posterior mean of τ.
        """
        outward = self.misfit * (self.unscaled_gain * correction + self.unscaled * signal)
        outward += self.unscaled_misfit * tau * signal
        most = _MOST_WRONG_OF_TERMS if self.is_for_terms else _MOST_WRONG
        return min(_WRONG_SIZE * self.misfit, most) * correction, outward


def log_rate_odds(cases: Cases) -> Floats:
    """Return the log probability of each rate on the grid, from each case's expected rate and its spread.

    The law is Student's in the logarithm. Two values that are clear of the noise measure the rate, and can
    overrule any expectation. Fewer cannot, or noise would pass for a signal that dies at once.
    """
    decay = cases.decay
    assert decay is not None
    spreads = np.hypot(decay[:, 1:], _LOG_STEPS / 2)  # A law narrower than a cell must not fall between two.
    strays = (_LOG_RATES - np.log(np.minimum(decay[:, :1], RATES[-1]) + LEAST_RATE)) / spreads
    odds = _LOG_STEPS / spreads * (1 + strays**2 / _FREEDOM) ** (-(_FREEDOM + 1) / 2)
    scores = np.sort(np.abs(cases.values) / cases.stderr, axis=1)[:, -2:-1]
    anywhere = _WRONG_EXPECTATION * np.clip(scores / _CLEAR_SCORE - 1, 0, 1) / len(RATES)
    return np.asarray(np.log(odds / odds.sum(axis=1, keepdims=True) + anywhere))
