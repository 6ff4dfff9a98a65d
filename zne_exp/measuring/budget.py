"""How many circuits and shots each part of an estimate gets, and the error that they should leave."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zne_exp.observables.observable import Observable

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


@dataclass(frozen=True)
class Budget:
    factors: tuple[float, ...]
    """Those that are run in the place of the protocol's."""
    shots: int
    """Of each circuit."""
    circuits: Ints
    """By scale factor and measurement basis. The bases repeat for each circuit that a technique adds."""
    claimed: Mapping[str, Ints]
    """The circuits of the "references", by scale factor and reference, and those of the "calibration"."""

    @property
    def circuit_count(self) -> int:
        return int(self.circuits.sum() + sum(some.sum() for some in self.claimed.values()))

    @property
    def total(self) -> int:
        return self.shots * self.circuit_count


def expected_error(budget: Budget, observable: Observable, decay: float) -> float:
    """Return the standard error from shot noise of an exponential fit, if no term is near its bounds.

    With one scale factor, it is that of the measured value.
    """
    factors, spreads = np.array(budget.factors), basis_spreads(observable)
    signal = np.exp(-decay * factors)
    slopes = np.column_stack([signal, factors * signal]) if len(factors) > 1 else np.ones((1, 1))
    variance = 0.0
    for spread, circuits in zip(spreads, budget.circuits.T, strict=False):
        if spread:
            information = slopes.T * (circuits * budget.shots) @ slopes
            determinant, minor = np.linalg.det(information), np.linalg.det(information[1:, 1:])
            variance += spread**2 * minor / determinant if determinant > 0 else math.inf
    return math.sqrt(variance)


def basis_spreads(observable: Observable) -> Floats:
    """Return one shot's standard deviation in each basis, at most, were its terms independent."""
    halves = [t.weight / (2 if t.is_probability else 1) * bool(t.basis.strip("I")) for t in observable.terms]
    spreads = np.array([math.hypot(*(halves[index] for index in s.terms)) for s in observable.settings])
    reads = np.array([bool(setting.basis.strip("I")) for setting in observable.settings])
    return np.where(reads, np.maximum(spreads, 1e-300), 0.0)  # A basis is measured even if its weights are 0.
