"""Clifford data regression (Czarnik, Arrasmith, Coles and Cincio, arXiv:2005.10189) as a technique."""

from dataclasses import dataclass

import numpy as np

from zne_exp.measuring import Technique

QUARTER = np.pi / 2


@dataclass(frozen=True)
class CliffordRegression(Technique):
    """Learns the noise from copies of the circuit in which most angles are quarter turns."""

    circuits: int = 10
    rounded_share: float = 0.7

    def construct_circuits(self, circuit, target, rng):
        return [self.near_clifford(circuit, rng) for _ in range(self.circuits)]

    def near_clifford(self, circuit, rng):
        """Move some rz angles to the quarter turn below or above. The noisy gates stay as they are."""
        copy = circuit.copy_empty_like()
        for item in circuit.data:
            if item.name == "rz" and rng.random() < self.rounded_share:
                copy.rz(QUARTER * np.floor(item.params[0] / QUARTER + rng.random()), item.qubits)
            else:
                copy.append(item)
        return copy

    def combine_results(self, value, added, ideals):
        """Fit a line from the copies' ideal values to their measured ones, and follow it back."""
        if np.ptp(ideals()) < 0.1:  # The copies say nothing of this term's slope.
            return value
        slope, offset = np.polyfit(ideals(), added, 1)
        return (value - offset) / slope
