"""Polynomial extrapolation."""

from dataclasses import dataclass

import numpy as np

from zne_exp.extrapolation.cases import Cases, Floats
from zne_exp.extrapolation.model import Model, Solution, check_degree


@dataclass(frozen=True)
class Polynomial(Model):
    """E(λ) = θ0 + θ1 λ + ... + θd λ^d by least squares, with θ0 within the bounds (arXiv:2604.24475)."""

    degree: int = 1

    def __post_init__(self) -> None:
        check_degree(self.degree)

    @property
    def name(self) -> str:
        return f"poly{self.degree}"

    def points_needed(self, points: int) -> int:
        return self.degree + 1

    def fit(self, cases: Cases, *, bounded: bool, solver: str) -> Solution:
        from zne_exp.extrapolation.kernels import linear

        coefficients, reach, poor_fit = linear.fit(cases, self.degree)
        failure = Solution.failure
        if bounded and solver == "paper":
            from zne_exp.extrapolation import paper

            coefficients, failure = paper.polynomial(cases, self.degree), paper.FAILURE
        value = coefficients[:, 0]
        interval = np.maximum(value - reach, cases.lower), np.minimum(value + reach, cases.upper)
        return Solution(value, coefficients, interval, poor_fit, failure)

    def curve(self, parameters: Floats, scale_factors: Floats) -> Floats:
        return np.polynomial.polynomial.polyval(scale_factors, parameters.T).astype(np.float64)


@dataclass(frozen=True)
class Richardson(Model):
    """The polynomial of degree points - 1, which passes through every point unless a bound prevents it."""

    @property
    def name(self) -> str:
        return "richardson"

    def points_needed(self, points: int) -> int:
        return max(points, 2)

    def fit(self, cases: Cases, *, bounded: bool, solver: str) -> Solution:
        return Polynomial(cases.points - 1).fit(cases, bounded=bounded, solver=solver)

    def curve(self, parameters: Floats, scale_factors: Floats) -> Floats:
        return Polynomial(parameters.shape[1] - 1).curve(parameters, scale_factors)
