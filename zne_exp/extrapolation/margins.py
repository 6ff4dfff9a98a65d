"""A 95% interval, kept in the parts that add up differently in a sum."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from zne_exp.extrapolation.cases import Floats

Z = 1.959963984540054
"""The normal quantile of a two-sided 95% interval."""


class Margins(NamedTuple):
    """Arrays with a number for each case, in the observable's units."""

    centre: Floats
    down: Floats
    """How far below the centre the values themselves let the truth lie."""
    up: Floats
    either_way: Floats
    """The allowance for a correction of the wrong size. It has the correction's sign, but acts both ways."""
    outward: Floats
    """The allowance for noise that was never scaled. It applies only on the side of its sign."""

    @classmethod
    def between(cls, low: Floats, centre: Floats, high: Floats) -> "Margins":
        """Return the margins of an interval that has no allowance for a wrong model."""
        nothing = np.zeros_like(centre)
        return cls(centre, centre - low, high - centre, nothing, nothing)

    def ends(self, lower: ArrayLike, upper: ArrayLike) -> tuple[Floats, Floats]:
        """Return the interval's ends, cut at the bounds."""
        low = self.centre - np.hypot(self.down, self.either_way) + np.minimum(self.outward, 0)
        high = self.centre + np.hypot(self.up, self.either_way) + np.maximum(self.outward, 0)
        return np.clip(low, lower, upper), np.clip(high, lower, upper)

    @property
    def floor(self) -> Floats:
        """The half-width that would be left if the values had no statistical error."""
        return np.abs(self.either_way) + np.abs(self.outward) / 2
