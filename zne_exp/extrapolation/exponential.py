"""Exponential and poly-exponential extrapolation."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from zne_exp.extrapolation.cases import Cases, Floats
from zne_exp.extrapolation.influence import of_least_squares
from zne_exp.extrapolation.model import Model, Solution, check_degree
from zne_exp.extrapolation.shape import Shape
from zne_exp.support.errors import InputError

Asymptote = float | str | None
"""Either "observable" (the `asymptote` argument of `extrapolate`), "free" or None (fitted), or a number."""


class Decay(Model):
    """E(λ) = a + b exp(c1 λ + ... + cd λ^d). A row of parameters is (a, b, c1, ..., cd)."""

    asymptote: Asymptote

    def __post_init__(self) -> None:
        setting = self.asymptote
        is_number = isinstance(setting, Real) and not isinstance(setting, bool) and math.isfinite(setting)
        if not is_number and setting not in ("observable", "free", None):
            raise InputError(f"model.asymptote must be observable, free or a finite number; got {setting!r}.")
        if setting is None:
            object.__setattr__(self, "asymptote", "free")

    @property
    @abstractmethod
    def _shape(self) -> Shape: ...

    @property
    def _suffix(self) -> str:
        if isinstance(self.asymptote, str):
            return "" if self.asymptote == "free" else "_fixed"
        return f"_fixed_{self.asymptote:g}"

    def points_needed(self, points: int) -> int:
        return self._shape.unknowns

    def baseline(self, cases: Cases) -> Floats:
        if isinstance(self.asymptote, str):
            return cases.asymptote
        return np.broadcast_to(np.float64(self.asymptote), len(cases))

    def fit(self, cases: Cases, *, bounded: bool, solver: str) -> Solution:
        from zne_exp.extrapolation import fast

        cases, shape = replace(cases, asymptote=self.baseline(cases)), self._shape
        if bounded and solver == "fast":
            # A growing exponential passes through any three concave points, so a fourth must confirm it.
            unconfirmed = shape.free and cases.points == 3
            return fast.fit(cases, shape._replace(decays=True) if unconfirmed else shape)
        if bounded:
            from zne_exp.extrapolation import paper

            solution = paper.exponential(cases, shape)
        else:
            from zne_exp.extrapolation import unbounded

            shape = shape._replace(decays=False)  # Mitiq leaves the sign of the rate free.
            solution = unbounded.fit(cases, shape)
        # The interval belongs to the model and the data. It only stretches to hold this solver's estimate.
        profile = fast.fit(cases, shape)
        assert profile.interval is not None
        low, high = profile.interval
        interval = np.minimum(low, solution.value), np.maximum(high, solution.value)
        return replace(solution, interval=interval, poor_fit=profile.poor_fit)

    def influence(self, cases: Cases, solution: Solution) -> Floats:
        from zne_exp.extrapolation.kernels.penalty import strengths

        shape, x = self._shape, cases.scale_factors
        amplitude, coefficients = solution.parameters[:, 1:2], solution.parameters[:, 2:]
        decay = np.exp(x * np.polynomial.polynomial.polyval(x, coefficients.T[..., None], tensor=False))
        powers = [amplitude * decay * (x / x[:, :1]) ** power for power in range(1, shape.degree + 1)]
        penalties = strengths(replace(cases, asymptote=self.baseline(cases)), shape)
        if not shape.free:
            return of_least_squares(decay, powers, penalties)
        # An asymptote that rests on a bound is held there.
        is_free = ((cases.lower < solution.parameters[:, 0]) & (solution.parameters[:, 0] < cases.upper))[
            :, None
        ]
        return of_least_squares(decay, [*powers, is_free * (1 - decay)], penalties)

    def curve(self, parameters: Floats, scale_factors: Floats) -> Floats:
        exponent = scale_factors * np.polynomial.polynomial.polyval(scale_factors, parameters[:, 2:].T)
        asymptote, amplitude = parameters[:, :1], parameters[:, 1:2]
        return asymptote + np.where(amplitude == 0, 0, amplitude * np.exp(exponent))


@dataclass(frozen=True)
class Exponential(Decay):
    """E(λ) = a + (ζ - a) exp(-c λ) with c > 0, and ζ and a within the bounds (arXiv:2604.24475).

    Args:
        asymptote: a. "observable" takes the `asymptote` argument of `extrapolate`, "free" or None fits it,
            and a number fixes it. A case needs two distinct scale factors, or three if a is fitted.

    Example:
        >>> from zne_exp import extrapolate
        >>> round(extrapolate([1, 2, 3], [0.4, 0.2, 0.1], Exponential()).value, 2)
        0.8
    """

    asymptote: Asymptote = "observable"

    @property
    def name(self) -> str:
        return f"exp{self._suffix}"

    @property
    def _shape(self) -> Shape:
        return Shape(degree=1, free=self.asymptote == "free", decays=True)


@dataclass(frozen=True)
class PolyExponential(Decay):
    """E(λ) = a + (ζ - a) exp(c1 λ + ... + cd λ^d), with ζ and a within the bounds (arXiv:2604.24475).

    Args:
        degree: d, at least 1. A case needs d + 1 distinct scale factors, and one more if a is fitted.
        asymptote: a, as for `Exponential`.

    Example:
        >>> from zne_exp import extrapolate
        >>> model = PolyExponential(degree=1, asymptote=0.25)
        >>> round(extrapolate([1, 2, 3], [0.55, 0.4, 0.325], model, bounds=(0, 1)).value, 2)
        0.85
    """

    degree: int = 1
    asymptote: Asymptote = "observable"

    def __post_init__(self) -> None:
        check_degree(self.degree)
        super().__post_init__()

    @property
    def name(self) -> str:
        return f"polyexp{self.degree}{self._suffix}"

    @property
    def _shape(self) -> Shape:
        return Shape(self.degree, free=self.asymptote == "free", decays=False)
