"""Polynomial extrapolation."""

from dataclasses import dataclass, replace

import numpy as np

from zne_exp.extrapolation.cases import Cases, Floats
from zne_exp.extrapolation.influence import of_least_squares
from zne_exp.extrapolation.model import Model, Solution, check_degree
from zne_exp.extrapolation.shot_noise import Z


@dataclass(frozen=True)
class Polynomial(Model):
    """E(λ) = θ0 + θ1 λ + ... + θd λ^d by least squares, with θ0 within the bounds (arXiv:2604.24475).

    Args:
        degree: d, at least 1. A case needs d + 1 distinct scale factors.

    Example:
        >>> from zne_exp import extrapolate
        >>> round(extrapolate([1, 2, 3], [0.8, 0.7, 0.6], Polynomial(degree=1)).value, 3)
        0.9
    """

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

        coefficients, reach, poor_fit = linear.fit(cases, self.degree, self.weighs_errors)
        failure = Solution.failure
        if bounded and solver == "paper" and not self.weighs_errors:
            from zne_exp.extrapolation import paper

            coefficients, failure = paper.polynomial(cases, self.degree), paper.FAILURE
        value = coefficients[:, 0]
        interval = np.maximum(value - reach, cases.lower), np.minimum(value + reach, cases.upper)
        return Solution(value, coefficients, interval, poor_fit, failure)

    def influence(self, cases: Cases, solution: Solution) -> Floats:
        roots = np.ones(cases.values.shape)
        if self.weighs_errors:
            errors = cases.without_zero_errors().stderr
            roots = np.where((errors > 0).all(axis=1, keepdims=True), 1 / errors, 1)
        x = cases.scale_factors / cases.scale_factors[:, -1:]
        return roots * of_least_squares(roots, [roots * x**power for power in range(1, self.degree + 1)])

    def curve(self, parameters: Floats, scale_factors: Floats) -> Floats:
        return np.polynomial.polynomial.polyval(scale_factors, parameters.T).astype(np.float64)


@dataclass(frozen=True)
class WeightedPolynomial(Polynomial):
    """A polynomial whose squared residuals are weighted by 1 / stderr², or equally if any is unknown.

    Args:
        degree: The polynomial's degree, at least 1.

    Example:
        The last value is so uncertain that the line passes through the other two.

        >>> from zne_exp import extrapolate
        >>> fit = extrapolate([1, 2, 3], [0.8, 0.7, 0.2], WeightedPolynomial(), stderr=[0.001, 0.001, 0.5])
        >>> round(fit.value, 3)
        0.9
    """

    @property
    def name(self) -> str:
        return f"poly{self.degree}_weighted"

    @property
    def weighs_errors(self) -> bool:
        return True


@dataclass(frozen=True)
class Richardson(Model):
    """The polynomial of degree points - 1, which passes through every point unless a bound prevents it.

    Example:
        >>> from zne_exp import extrapolate
        >>> round(extrapolate([1, 2, 3], [0.8, 0.7, 0.62], Richardson()).value, 3)
        0.92
    """

    @property
    def name(self) -> str:
        return "richardson"

    def points_needed(self, points: int) -> int:
        return max(points, 2)

    def fit(self, cases: Cases, *, bounded: bool, solver: str) -> Solution:
        return Polynomial(cases.points - 1).fit(cases, bounded=bounded, solver=solver)

    def influence(self, cases: Cases, solution: Solution) -> Floats:
        return Polynomial(cases.points - 1).influence(cases, solution)

    def curve(self, parameters: Floats, scale_factors: Floats) -> Floats:
        return Polynomial(parameters.shape[1] - 1).curve(parameters, scale_factors)


@dataclass(frozen=True)
class FakeNodes(Richardson):
    """Richardson's polynomial in S(λ) = L (1 - cos(π λ / L)) / 2, where L is the least plus the largest λ.

    The map takes evenly spaced factors toward Chebyshev-Lobatto points, on which interpolation does not
    oscillate (De Marchi et al., J. Comput. Appl. Math. 364, 112347). A row of parameters is (L, θ0, ...).

    Example:
        >>> from zne_exp import extrapolate
        >>> round(extrapolate([1, 2, 3], [0.8, 0.7, 0.6], FakeNodes()).value, 3)
        0.841
    """

    @property
    def name(self) -> str:
        return "fake_nodes"

    def fit(self, cases: Cases, *, bounded: bool, solver: str) -> Solution:
        length = cases.scale_factors[:, :1] + cases.scale_factors[:, -1:]
        mapped = replace(cases, scale_factors=_mapped(cases.scale_factors, length))
        solution = super().fit(mapped, bounded=bounded, solver="fast")  # The paper gives no procedure.
        return replace(solution, parameters=np.hstack([length, solution.parameters]))

    def influence(self, cases: Cases, solution: Solution) -> Floats:
        nodes = _mapped(cases.scale_factors, solution.parameters[:, :1])
        return super().influence(replace(cases, scale_factors=nodes), solution)

    def curve(self, parameters: Floats, scale_factors: Floats) -> Floats:
        nodes = _mapped(scale_factors, parameters[:, :1])
        coefficients = parameters[:, 1:].T[..., None]
        return np.asarray(np.polynomial.polynomial.polyval(nodes, coefficients, tensor=False), np.float64)


def _mapped(scale_factors: Floats, length: Floats) -> Floats:
    return length * np.sin(np.pi / 2 * scale_factors / length) ** 2


@dataclass(frozen=True)
class Unextrapolated(Model):
    """The measured value itself, for a run whose only scale factor is 1."""

    @property
    def name(self) -> str:
        return "none"

    def points_needed(self, points: int) -> int:
        return 1

    def fit(self, cases: Cases, *, bounded: bool, solver: str) -> Solution:
        value, reach = cases.values[:, 0].clip(cases.lower, cases.upper), Z * cases.stderr[:, 0]
        interval = np.maximum(value - reach, cases.lower), np.minimum(value + reach, cases.upper)
        return Solution(value, value[:, None], interval)

    def influence(self, cases: Cases, solution: Solution) -> Floats:
        return np.broadcast_to(np.eye(1, cases.points), cases.values.shape)

    def curve(self, parameters: Floats, scale_factors: Floats) -> Floats:
        return np.repeat(parameters, len(scale_factors), axis=1)
