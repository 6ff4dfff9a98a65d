"""`Auto`, the model."""

from dataclasses import dataclass, field

import numpy as np

from zne_exp.extrapolation.auto.curve import closest_decay
from zne_exp.extrapolation.auto.prior import Prior
from zne_exp.extrapolation.auto.standard import standardise
from zne_exp.extrapolation.cases import Cases, Floats
from zne_exp.extrapolation.margins import Margins, Z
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
    def prior(self) -> Prior:
        """What the fit assumes before it sees a case."""
        return Prior()

    def points_needed(self, points: int) -> int:
        return 2

    def fit(self, cases: Cases, *, bounded: bool, solver: str) -> Solution:
        from zne_exp.extrapolation.kernels.common import misfit_limits

        margins, chi_square = bayesian_fit(cases, self.prior, self.pool)
        known = ~np.isnan(cases.stderr).any(axis=1)
        poor_fit = known & (chi_square > misfit_limits(cases.points)[cases.points - 1])
        parameters = np.column_stack([margins.centre, *cases.arrays])
        interval = margins.ends(cases.lower, cases.upper)
        return BayesianSolution(margins.centre, parameters, interval, poor_fit, margins=margins)

    def interval(self, cases: Cases, misfit: float) -> tuple[Floats, Floats]:
        """Return the ends of the 95% interval under a prior with `misfit` times the usual misfit."""
        return bayesian_fit(cases, Prior(misfit=misfit), self.pool)[0].ends(cases.lower, cases.upper)

    def curve(self, parameters: Floats, scale_factors: Floats) -> Floats:
        """A row of parameters is the estimate and the case itself: only curves that are drawn cost time."""
        value = parameters[:, 0]
        cases = Cases(*np.split(parameters[:, 1:-3], 3, axis=1), *parameters[:, -3:].T)
        standard, unit = standardise(cases)
        end, rate = closest_decay(standard, (value - cases.asymptote) / unit)
        rate *= standard.scale_factors[:, 0] / cases.scale_factors[:, 0]
        fall = value - (cases.asymptote + unit * end)
        return value[:, None] + fall[:, None] * np.expm1(-rate[:, None] * scale_factors)


@dataclass(frozen=True)
class WithPrior(Auto):
    """The Bayesian fit with any prior, under any name."""

    setting: Prior = field(default_factory=Prior)
    label: str = "auto"

    @property
    def name(self) -> str:
        return self.label

    @property
    def prior(self) -> Prior:
        return self.setting


@dataclass(frozen=True, eq=False)
class BayesianSolution(Solution):
    margins: Margins = field(kw_only=True)


def bayesian_fit(cases: Cases, prior: Prior, pool: bool) -> tuple[Margins, Floats]:
    """Return the estimates with their margins, and each case's least χ² at the least misfit."""
    from zne_exp.extrapolation.auto.posterior import posterior

    standard, unit = standardise(cases)
    median, low, high, tau, chi_square = posterior(standard, prior, pool).T

    def restored(z: Floats) -> Floats:
        value = (cases.asymptote + unit * z).clip(cases.lower, cases.upper)
        at_lower = z <= (cases.lower - cases.asymptote) / unit
        at_upper = z >= (cases.upper - cases.asymptote) / unit
        return np.select([at_lower, at_upper], [cases.lower, cases.upper], value)

    # Values that are all alike and have no error show no noise to remove.
    exact = ((cases.values == cases.values[:, :1]) & (cases.stderr == 0)).all(axis=1)
    value = np.where(exact, cases.values[:, 0].clip(cases.lower, cases.upper), restored(median))
    least = Z * unit * standard.stderr[:, 0]
    margins = Margins(
        value,
        np.maximum(value - restored(low), least),
        np.maximum(restored(high) - value, least),
        *prior.allowances(value - cases.asymptote, value - cases.values[:, 0], tau),
    )
    return margins, chi_square
