"""The two models that are the Bayesian fit: `Auto` and `Guided`."""

from dataclasses import dataclass, field

import numpy as np

from zne_exp.extrapolation.batch import FittedBatch
from zne_exp.extrapolation.bayes.constants import TWIRLED_MISFIT
from zne_exp.extrapolation.bayes.posterior import Posterior, influence, posterior
from zne_exp.extrapolation.bayes.prior import Prior, standardise
from zne_exp.extrapolation.bayes.ranges import Margins, Sums
from zne_exp.extrapolation.cases import Cases, Floats
from zne_exp.extrapolation.model import Model, Solution
from zne_exp.support.errors import InputError

_OFFSET_SPREAD = 0.1
_LEAST_ERROR = 0.002
_RATE_RANGE = 1e-4, 20.0
_GRID, _ZOOMS = 13, 5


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

        found = posterior(cases, self.prior, self.pool)
        value = found.median.clip(cases.lower, cases.upper)
        known = ~np.isnan(cases.stderr).any(axis=1)
        poor_fit = known & (found.chi_square > misfit_limits(cases.points)[cases.points - 1])
        parameters = np.column_stack([value, *cases.arrays])
        interval = Sums.of_one_term(cases).ends(Margins.of(cases, found, self.prior.misfit))
        return BayesianSolution(value, parameters, interval, poor_fit, posterior=found)

    def interval(self, cases: Cases, misfit: float) -> tuple[Floats, Floats]:
        """Return the ends of the 95% interval under a prior with `misfit` times the usual misfit."""
        found = posterior(cases, Prior(misfit), self.pool)
        return Sums.of_one_term(cases).ends(Margins.of(cases, found, misfit))

    def influence(self, cases: Cases, solution: Solution) -> Floats:
        if not isinstance(solution, BayesianSolution):
            return super().influence(cases, solution)
        return influence(cases, solution.posterior)

    def curve(self, parameters: Floats, scale_factors: Floats) -> Floats:
        """Return the single decay through each estimate that comes closest to the values.

        A row of parameters is the estimate and the case itself, so only curves that are drawn cost time.
        """
        value = parameters[:, 0]
        cases = Cases(*np.split(parameters[:, 1:-3], 3, axis=1), *parameters[:, -3:].T)
        standard, unit = standardise(cases)
        end, rate = _closest_decay(standard, (value - cases.asymptote) / unit)
        rate *= standard.scale_factors[:, 0] / cases.scale_factors[:, 0]
        fall = value - (cases.asymptote + unit * end)
        return value[:, None] + fall[:, None] * np.expm1(-rate[:, None] * scale_factors)


@dataclass(frozen=True)
class Guided(Auto):
    """The fit of `Auto`, with a prior that expects twirled values to follow one exponential closely.

    Values that show a misfit overrule that expectation, and clear values overrule a wrong expected `decay`.

    Args:
        pool: As for `Auto`.

    Example:
        Only the first value stands clear of the noise, so the expected rate decides.

        >>> from zne_exp import extrapolate
        >>> fit = extrapolate([1, 3], [0.11, 0.0], Guided(), stderr=0.01, decay=(1.5, 0.1))
        >>> round(fit.value, 1)
        0.5
    """

    @property
    def name(self) -> str:
        return "exp_guided" if self.pool else "exp_guided_unpooled"

    @property
    def prior(self) -> Prior:
        return Prior(misfit=TWIRLED_MISFIT)


@dataclass(frozen=True, eq=False)
class BayesianSolution(Solution):
    posterior: Posterior = field(kw_only=True)


def posterior_for_range(batch: FittedBatch, cases: Cases, misfit: float) -> Posterior:
    """Return the posterior behind a batch's ranges, for its `cases` with the asymptotes that the model took.

    It is the model's own, if that is the Bayesian fit at this `misfit`.
    """
    model, solution = batch.model, batch.solution
    is_the_same = isinstance(model, Auto) and model.prior.misfit == misfit and batch.enough.all()
    if is_the_same and isinstance(solution, BayesianSolution):
        return solution.posterior
    with np.errstate(all="ignore"):
        return posterior(cases, Prior(misfit), pool=not isinstance(model, Auto) or model.pool)


def _closest_decay(cases: Cases, start: Floats) -> tuple[Floats, Floats]:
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
