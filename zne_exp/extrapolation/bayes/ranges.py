"""The 95% range of a weighted sum of terms. A single observable is a sum of one.

No fit can tell how wrong its own shape is. So every model's range is the interval of the Bayesian fit, with
allowances for what leaves no trace in the values, stretched to hold that model's own answer.
"""

from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zne_exp.extrapolation.bayes import constants
from zne_exp.extrapolation.bayes.posterior import Posterior
from zne_exp.extrapolation.cases import Cases, Floats
from zne_exp.extrapolation.shot_noise import Z
from zne_exp.support.errors import InputError

MOST_MISFIT = 10  # The largest τ then spans the bounds.
_MOST_LOSS = 0.99


class Margins(NamedTuple):
    """The interval of each term, in the parts that add up differently in a sum."""

    centre: Floats
    down: Floats
    """How far below the centre the values themselves let the truth lie."""
    up: Floats
    shared_down: Floats
    """The part of that which terms have in common. It has the sign of the signal."""
    shared_up: Floats
    either_way: Floats
    """The allowance for a correction of the wrong size. It has the correction's sign, but acts both ways."""
    outward: Floats
    """The allowance for noise that was never scaled. It applies only on the side of its sign."""

    @classmethod
    def between(cls, low: Floats, centre: Floats, high: Floats) -> "Margins":
        """Return the margins of an interval that has no allowance for a wrong model."""
        nothing = np.zeros_like(centre)
        return cls(centre, centre - low, high - centre, nothing, nothing, nothing, nothing)

    @classmethod
    def of(cls, cases: Cases, found: Posterior, misfit: float, loss: Floats | float = 0.0) -> "Margins":
        """Return the margins of the Bayesian fit.

        `loss` is the share of each signal that is known to be lost to unscaled noise, or negative if gained.
        """
        sides = np.array([found.median - found.low, found.high - found.median])
        signal, correction = found.median - cases.asymptote, found.median - cases.values[:, 0]
        # A wrong shape moves all signals toward their asymptotes, or all away. A faint one has no direction.
        direction = signal / (np.hypot(signal, sides.mean(axis=0)) + 1e-300)
        beyond_noise = np.sqrt(np.maximum(sides**2 - (Z * found.first_error) ** 2, 0))
        shared = np.sqrt(constants.SHARED_DOUBT * min(misfit, 1)) * direction * beyond_noise

        loss = np.clip(loss, -1, _MOST_LOSS)
        missing = constants.DOUBT_OF_LOSS * loss / (1 - loss) * signal
        unscaled = constants.UNSCALED_GAIN * misfit * correction
        unscaled += constants.UNSCALED_MISFIT * found.misfit * signal
        either_way = constants.WRONG_SIZE * misfit**0.5 * correction - missing * (loss < 0)
        return cls._make([found.median, *sides, *shared, either_way, unscaled + missing * (loss > 0)])


@dataclass(frozen=True)
class Sums:
    """How terms make up sums. `owner` and `weights` are by term, and the bounds by sum."""

    owner: NDArray[np.intp]
    """The number of the term's sum."""
    weights: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of_one_term(cls, cases: Cases) -> "Sums":
        return cls(np.arange(len(cases)), np.ones(len(cases)), cases.lower, cases.upper)

    def add(self, values: Floats) -> Floats:
        """Add up a number for each term, without the weights."""
        return np.asarray(np.bincount(self.owner, values, len(self.lower)), float)

    def total(self, values: Floats) -> Floats:
        """Add up a number for each term, with the weights."""
        return self.add(self.weights * values)

    def ends(
        self, terms: Margins, variance: Floats | float = 0.0, readout_correction: Floats | float = 0.0
    ) -> tuple[Floats, Floats]:
        """Return the ends of each sum's interval.

        Args:
            terms: The margins of the terms.
            variance: What the terms' covariances and the readout calibration add to each sum's variance.
            readout_correction: What correcting the readout added to each sum's first value.
        """
        is_positive = self.weights > 0  # Otherwise a term's margin below is its sum's margin above.
        common = Z**2 * variance + self._either_way(terms, readout_correction) ** 2

        def reach(own: Floats, shared: Floats) -> Floats:
            own, shared = self.weights * own, self.weights * shared
            together = np.maximum(self.add(shared) ** 2 - self.add(shared**2), 0)
            return np.sqrt(np.maximum(self.add(own**2) + together + common, 0))

        sides = np.array([[terms.down, terms.shared_down], [terms.up, terms.shared_up]])
        below, above = (reach(*side) for side in np.where(is_positive, sides, sides[::-1]))
        centre, outward = self.total(terms.centre).clip(self.lower, self.upper), self.total(terms.outward)
        low, high = centre - below + np.minimum(outward, 0), centre + above + np.maximum(outward, 0)
        return low.clip(self.lower, self.upper), high.clip(self.lower, self.upper)

    def floor(self, terms: Margins, readout_correction: Floats) -> Floats:
        """Return the part of each sum's half-width that is allowances, which no number of shots removes."""
        return self._either_way(terms, readout_correction) + np.abs(self.total(terms.outward)) / 2

    def _either_way(self, terms: Margins, readout_correction: Floats | float) -> Floats:
        return np.hypot(self.total(terms.either_way), constants.PREPARATION * readout_correction)


def is_blind(interval: tuple[Floats, Floats], bayesian: tuple[Floats, Floats]) -> NDArray[np.bool_]:
    """Tell where a model's interval is far wider than the Bayesian one, as it knows nothing of the rate."""
    return interval[1] - interval[0] > constants.BLIND_WIDTH * (bayesian[1] - bayesian[0])


def stretched(
    ends: tuple[Floats, Floats], estimate: Floats, interval: tuple[Floats, Floats], is_bayesian: bool
) -> tuple[Floats, Floats]:
    """Stretch a range to hold a model's estimate, and its interval unless that is blind."""
    low, high = interval if is_bayesian else np.where(is_blind(interval, ends), np.nan, interval)
    return np.minimum(np.fmin(ends[0], low), estimate), np.maximum(np.fmax(ends[1], high), estimate)


def check_misfit(misfit: float) -> None:
    if isinstance(misfit, bool) or not isinstance(misfit, Real) or not 0 <= misfit <= MOST_MISFIT:
        raise InputError(
            f"misfit must be a number from 0 to {MOST_MISFIT}, where 1 suits plain folding; got {misfit!r}."
        )
