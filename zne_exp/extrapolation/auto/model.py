"""`Auto`, the model."""

from dataclasses import dataclass

import numpy as np

from zne_exp.extrapolation.auto.curve import closest_decay
from zne_exp.extrapolation.auto.prior import Prior
from zne_exp.extrapolation.auto.standard import standardise
from zne_exp.extrapolation.cases import Cases, Floats
from zne_exp.extrapolation.model import Model, Solution
from zne_exp.support.errors import InputError


@dataclass(frozen=True)
class Auto(Model):
    """The posterior median of the zero-noise value, over decay rates, shapes and levels of misfit.

    The median is the estimate of least expected absolute error. There is one solver. With infinite bounds,
    or `bounded=False`, the size of the values takes the place of the range in the prior.

    Args:
        pool: Learn the prior's weights from the whole batch, so that an estimate depends on the other cases.

    Example:
        >>> from zne_exp import extrapolate
        >>> round(extrapolate([1, 2, 3], [0.54, 0.486, 0.437], Auto(), stderr=0.002).value, 1)
        0.6
    """

    pool: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.pool, bool):
            raise InputError(f"model.pool must be true or false; got {self.pool!r}.")

    @property
    def name(self) -> str:
        return "auto" if self.pool else "auto_unpooled"

    @property
    def weighs_errors(self) -> bool:
        return True

    @property
    def _prior(self) -> Prior:
        return Prior()

    def points_needed(self, points: int) -> int:
        return 2

    def fit(self, cases: Cases, *, bounded: bool, solver: str) -> Solution:
        return self._solve(cases, self._prior)

    def interval(self, cases: Cases, misfit: float) -> tuple[Floats, Floats]:
        """Return the ends of the 95% interval under a prior with `misfit` times the usual misfit."""
        ends = self._solve(cases, self._prior.scaled(misfit)).interval
        assert ends is not None
        return ends

    def _solve(self, cases: Cases, prior: Prior) -> Solution:
        from zne_exp.extrapolation.auto.posterior import posterior
        from zne_exp.extrapolation.kernels.common import Z, misfit_limits

        standard, unit = standardise(cases)
        median, low, high, tau, chi_square = posterior(standard, prior, self.pool).T

        def restored(z: Floats) -> Floats:
            value = (cases.asymptote + unit * z).clip(cases.lower, cases.upper)
            at_lower = z <= (cases.lower - cases.asymptote) / unit
            at_upper = z >= (cases.upper - cases.asymptote) / unit
            return np.select([at_lower, at_upper], [cases.lower, cases.upper], value)

        # Values that are all alike and have no error show no noise to remove.
        exact = ((cases.values == cases.values[:, :1]) & (cases.stderr == 0)).all(axis=1)
        value = np.where(exact, cases.values[:, 0].clip(cases.lower, cases.upper), restored(median))
        low, high = _with_unscaled_noise(standard, median, low, high, tau, prior)
        margin = Z * unit * standard.stderr[:, 0]
        interval = (
            np.minimum(restored(low), np.maximum(value - margin, cases.lower)),
            np.maximum(restored(high), np.minimum(value + margin, cases.upper)),
        )
        known = ~np.isnan(cases.stderr).any(axis=1)
        poor_fit = known & (chi_square > misfit_limits(cases.points)[cases.points - 1])
        return Solution(value, np.column_stack([value, *cases.arrays]), interval, poor_fit)

    def curve(self, parameters: Floats, scale_factors: Floats) -> Floats:
        """A row of parameters is the estimate and the case itself: only curves that are drawn cost time."""
        value = parameters[:, 0]
        cases = Cases(*np.split(parameters[:, 1:-3], 3, axis=1), *parameters[:, -3:].T)
        standard, unit = standardise(cases)
        end, rate = closest_decay(standard, (value - cases.asymptote) / unit)
        rate *= standard.scale_factors[:, 0] / cases.scale_factors[:, 0]
        fall = value - (cases.asymptote + unit * end)
        return value[:, None] + fall[:, None] * np.expm1(-rate[:, None] * scale_factors)


def _with_unscaled_noise(
    cases: Cases, median: Floats, low: Floats, high: Floats, tau: Floats, prior: Prior
) -> tuple[Floats, Floats]:
    """Move the interval's ends outward, to allow for noise that folding did not scale."""
    estimate = median.clip(cases.lower, cases.upper)
    unseen = prior.unscaled_gain * (estimate - cases.values[:, 0]) + prior.unscaled_misfit * tau * estimate
    return (
        low + prior.unscaled * np.minimum(low, 0) + np.minimum(unseen, 0),
        high + prior.unscaled * np.maximum(high, 0) + np.maximum(unseen, 0),
    )
