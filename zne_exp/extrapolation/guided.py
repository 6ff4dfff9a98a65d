"""The Bayesian fit, set for twirled data."""

from dataclasses import dataclass

from zne_exp.extrapolation.auto import Auto
from zne_exp.extrapolation.auto.prior import TWIRLED_MISFIT, Prior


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
