"""The range: where the zero-noise value may lie, once the model itself is in doubt.

No model can tell how wrong its own shape is. So every model's range is the interval of the Bayesian fit,
whose prior covers many shapes and noise that folding never scaled, stretched to hold that model's interval.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real

import numpy as np

from zne_exp.extrapolation.auto.model import Auto, BayesianSolution, bayesian_fit
from zne_exp.extrapolation.auto.prior import Prior
from zne_exp.extrapolation.batch import FittedBatch
from zne_exp.extrapolation.cases import Floats
from zne_exp.extrapolation.margins import Margins
from zne_exp.support.errors import InputError

MOST_MISFIT = 10  # The highest level of misfit then spans the bounds.
_WIDEST_INTERVAL = 2.0
"""The range holds a model's own interval, unless that is this many times as wide as the Bayesian one."""
_DOUBT_OF_LOSS = 1.5
"""A known loss is a calibration's or other circuits', so the true one may be this many times as large."""
_MOST_LOSS = 0.99


@dataclass(frozen=True, eq=False)
class Range:
    """All that a batch's range needs, kept until it is asked for."""

    batch: FittedBatch
    prior: Prior
    asymptote: Floats
    decay: Floats | None
    """It may know more than the model was told."""
    unscaled_loss: Floats | float = 0.0
    """The share of each signal that is known to be lost to noise which was not scaled."""

    @cached_property
    def margins(self) -> Margins:
        """The margins of the Bayesian fit, with an allowance for the known loss."""
        margins = self._bayesian_margins()
        loss = np.clip(self.unscaled_loss, -1, _MOST_LOSS)
        if not loss.any():
            return margins
        missing = _DOUBT_OF_LOSS * loss / (1 - loss) * (margins.centre - self.asymptote)
        return margins._replace(
            either_way=margins.either_way - missing * (loss < 0),
            outward=margins.outward + missing * (loss > 0),
        )

    def _bayesian_margins(self) -> Margins:
        """Fit the cases that had enough points, whether or not the model's own fit of them succeeded."""
        batch = self.batch
        if isinstance(batch.solution, BayesianSolution) and self._is_the_models_own:
            return Margins(*batch.for_all(np.column_stack(batch.solution.margins)).T)
        cases = replace(batch.cases, asymptote=self.asymptote, decay=self.decay)
        # One scale factor says nothing of the decay.
        margins = np.array(Margins.between(cases.lower, cases.values[:, 0], cases.upper))
        if (rows := batch.enough & (cases.distinct_factors() > 1)).any():
            with np.errstate(all="ignore"):
                margins[:, rows] = bayesian_fit(cases[rows], self.prior, pool=True)[0]
        return Margins(*margins)

    @cached_property
    def ends(self) -> Floats:
        """The rows `low` and `high`, which are NaN where there is no estimate."""
        batch = self.batch
        low, high = self.margins.ends(batch.cases.lower, batch.cases.upper)
        estimate, *interval = batch.numbers
        if not isinstance(batch.model, Auto):
            # Where the signal is faint, a model's interval spans the bounds whatever is known of the rate.
            is_blind = interval[1] - interval[0] > _WIDEST_INTERVAL * (high - low)
            interval = list(np.where(is_blind, np.nan, interval))
        return np.array(
            [
                np.minimum(np.fmin(low, interval[0]), estimate),
                np.maximum(np.fmax(high, interval[1]), estimate),
            ]
        )

    @property
    def _is_the_models_own(self) -> bool:
        model = self.batch.model
        same_cases = self.decay is self.batch.cases.decay
        return isinstance(model, Auto) and model.pool and model.prior == self.prior and same_cases


def check_misfit(misfit: float) -> None:
    if isinstance(misfit, bool) or not isinstance(misfit, Real) or not 0 <= misfit <= MOST_MISFIT:
        raise InputError(
            f"misfit must be a number from 0 to {MOST_MISFIT}, where 1 suits plain folding; got {misfit!r}."
        )
