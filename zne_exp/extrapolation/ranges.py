"""The range: where the zero-noise value may lie, once the model itself is in doubt.

No model can tell how wrong its own shape is. So every model's range is the interval of `auto`, whose prior
covers many shapes and noise that folding never scaled, stretched to hold that model's estimate.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from zne_exp.extrapolation.auto import Auto
from zne_exp.extrapolation.bounds import middle
from zne_exp.extrapolation.cases import Cases, Floats
from zne_exp.extrapolation.defaults import uses_asymptote
from zne_exp.extrapolation.flags import FLAGS
from zne_exp.extrapolation.model import Model
from zne_exp.support.errors import InputError

_NO_SIGNAL = 1 << list(FLAGS).index("no_signal")
MOST_MISFIT = 10  # The highest level of misfit then spans the bounds.


@dataclass(frozen=True, eq=False)
class Range:
    """All that a batch's range needs, kept until it is asked for."""

    cases: Cases
    numbers: Floats
    """The model's estimates and the ends of its intervals, as three rows."""
    flags: NDArray[np.uint8]
    rows: NDArray[np.bool_]
    """The cases that had enough points. Whether their fits succeeded changes no other case's range."""
    misfit: float
    model: Model
    assumed_asymptote: bool

    @cached_property
    def ends(self) -> Floats:
        """Return the rows `low` and `high`, which are NaN where there is no estimate."""
        cases = replace(self.cases, asymptote=self._asymptote())
        ends = np.array([cases.lower, cases.upper])  # One scale factor says nothing of the decay.
        if (rows := self.rows & (cases.distinct_factors() > 1)).any():
            with np.errstate(all="ignore"):
                ends[:, rows] = Auto().interval(cases[rows], self.misfit)
        estimates, low, high = self.numbers
        if cases.decay is not None:
            # The values cannot tell a dead signal from a true zero, but a model that was told the rate can.
            told = np.isfinite(cases.decay).all(axis=1) & (self.flags & _NO_SIGNAL > 0)
            ends = np.where(told, [np.fmin(ends[0], low), np.fmax(ends[1], high)], ends)
        return np.array([np.minimum(ends[0], estimates), np.maximum(ends[1], estimates)])

    def _asymptote(self) -> Floats:
        """A model that needs no asymptote gives no warning of a wrong default, so the bounds supply one."""
        if self.assumed_asymptote and not uses_asymptote(self.model):
            return self.model.baseline(
                replace(self.cases, asymptote=middle(self.cases.lower, self.cases.upper))
            )
        return self.model.baseline(self.cases)


def check_misfit(misfit: float) -> None:
    if isinstance(misfit, bool) or not isinstance(misfit, Real) or not 0 <= misfit <= MOST_MISFIT:
        raise InputError(
            f"misfit must be a number from 0 to {MOST_MISFIT}, where 1 suits plain folding; got {misfit!r}."
        )
