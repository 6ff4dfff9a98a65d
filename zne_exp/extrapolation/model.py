"""What `extrapolate` asks of a model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from zne_exp.extrapolation.cases import Cases, Floats
from zne_exp.support.errors import InputError

SOLVERS = ("fast", "paper")


@dataclass(frozen=True, eq=False)
class Solution:
    """A model's answer for a batch, with a row for each case. `Model.fit` returns it.

    Example:
        >>> import numpy as np
        >>> Solution(value=np.array([0.9]), parameters=np.array([[0.9, -0.1]])).interval is None
        True
    """

    value: Floats
    """The estimate at zero noise. One that is not finite marks a failed fit."""
    parameters: Floats
    """Shape (cases, any): whatever the model's `curve` needs."""
    interval: tuple[Floats, Floats] | None = None
    """The ends of the 95% interval, NaN where there is none."""
    poor_fit: NDArray[np.bool_] | None = None
    failure: str = "the fit has no finite value"
    """The reason given for the fits that failed."""


class Model(ABC):
    """A family of curves E(λ), and the way to fit it. Subclass it to add a model of your own.

    Example:
        A straight line through the first and the last point:

        >>> import numpy as np
        >>> from zne_exp import extrapolate
        >>> class Chord(Model):
        ...     name = "chord"
        ...
        ...     def points_needed(self, points):
        ...         return 2
        ...
        ...     def fit(self, cases, *, bounded, solver):
        ...         x, y = cases.scale_factors, cases.values
        ...         slope = (y[:, -1] - y[:, 0]) / (x[:, -1] - x[:, 0])
        ...         value = np.clip(y[:, 0] - slope * x[:, 0], cases.lower, cases.upper)
        ...         return Solution(value, np.column_stack([value, slope]))
        ...
        ...     def curve(self, parameters, scale_factors):
        ...         return parameters[:, :1] + parameters[:, 1:] * scale_factors
        >>> round(extrapolate([1, 2, 3], [0.8, 0.75, 0.6], Chord()).value, 3)
        0.9
    """

    @property
    @abstractmethod
    def name(self) -> str:
        """The name in tables and tracked runs."""

    @property
    def weighs_errors(self) -> bool:
        """Whether the standard errors move the estimate, and not only its interval."""
        return False

    @abstractmethod
    def points_needed(self, points: int) -> int:
        """Return how many distinct scale factors a case of `points` measurements must have."""

    @abstractmethod
    def fit(self, cases: Cases, *, bounded: bool, solver: str) -> Solution:
        """Fit every case of a call that has the points needed. Unless `bounded`, the bounds are infinite."""

    @abstractmethod
    def curve(self, parameters: Floats, scale_factors: Floats) -> Floats:
        """Return E(λ), of shape (cases, grid), from rows of `Solution.parameters` and a 1-D grid."""

    def influence(self, cases: Cases, solution: Solution) -> Floats:
        """Return the derivative of each estimate by each of its values, which gives its standard error.

        By default the cases are fitted again, with each point in turn moved up and down by its error.
        """
        bounded = bool(np.isfinite([cases.lower, cases.upper]).any())
        errors = np.where(cases.stderr > 0, cases.stderr, 1e-6)
        slopes = np.empty(cases.values.shape)
        for point, chosen in enumerate(np.eye(cases.points)):
            moved = (replace(cases, values=cases.values + sign * chosen * errors) for sign in (1, -1))
            up, down = (self.fit(some, bounded=bounded, solver="fast").value for some in moved)
            slopes[:, point] = (up - down) / (2 * errors[:, point])
        return slopes

    def baseline(self, cases: Cases) -> Floats:
        """Return the value that each case would show if noise had erased its signal."""
        return cases.asymptote


def check_degree(degree: int) -> None:
    if isinstance(degree, bool) or not isinstance(degree, Integral) or degree < 1:
        raise InputError(f"model.degree must be a whole number, at least 1; got {degree!r}.")
