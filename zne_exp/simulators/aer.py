"""Exact outcome probabilities from Aer, the reference simulator."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from zne_exp.circuits.gates import DYNAMIC, Gate, Order, to_circuit
from zne_exp.support.cores import available_cores
from zne_exp.support.errors import InputError


def for_aer(gates: Sequence[Gate], order: Order, num_qubits: int) -> QuantumCircuit:
    """Build a circuit. A gate that Aer lacks becomes a matrix, whose label still draws that gate's noise."""
    return to_circuit(_known_to_aer(gates), order, num_qubits)


class _AsMatrix(Gate):
    def operation(self) -> UnitaryGate:
        return UnitaryGate(self.params[0].operation(), label=self.name)


def _known_to_aer(gates: Sequence[Gate]) -> list[Gate]:
    return [
        gate.with_branches(_known_to_aer) if gate.name in _names() else _AsMatrix(*gate[:2], (gate,))
        for gate in gates
    ]


@cache
def _names() -> set[str]:
    return {"barrier", *DYNAMIC, *AerSimulator(method="density_matrix").configuration().basis_gates}


class AerEngine:
    """Evolves the density matrix or, when no gate is noisy, the state vector."""

    def __init__(self, noise: NoiseModel, readout: Sequence[tuple[float, float]]) -> None:
        noisy = bool(set(noise.noise_instructions) - {"measure"})
        self._readout = readout
        self._simulator = AerSimulator(
            method="density_matrix" if noisy else "statevector",
            noise_model=noise if noisy else None,
            max_parallel_threads=available_cores(),
        )

    def distributions(
        self, gates: Sequence[Gate], orders: Sequence[Order], measured: Sequence[int]
    ) -> NDArray[np.float64]:
        """Return each variant's probabilities after readout error; bit j of an index is `measured[j]`."""
        rows = self.populations(gates, orders, measured)
        for bit, qubit in enumerate(measured):
            rows = (self.confusion(qubit) @ rows.reshape(-1, 2, 2**bit)).reshape(len(orders), -1)
        return rows

    def populations(
        self, gates: Sequence[Gate], orders: Sequence[Order], measured: Sequence[int]
    ) -> NDArray[np.float64]:
        """Return each variant's probabilities before readout error."""
        circuits = [for_aer(gates, order, len(self._readout)) for order in orders]
        for circuit in circuits:
            circuit.save_probabilities(list(measured))
        result = self._simulator.run(circuits, shots=1).result()
        if not result.success:
            raise InputError(f"Aer could not simulate the circuit: {result.status}")
        return np.array([result.data(index)["probabilities"] for index in range(len(circuits))])

    def confusion(self, qubit: int) -> NDArray[np.float64]:
        """Return the chance of reading the row's bit from a qubit in the column's state."""
        up, down = self._readout[qubit]
        return np.array([[1 - up, down], [up, 1 - down]])

    def parities(
        self, gates: Sequence[Gate], orders: Sequence[Order], measured: Sequence[int]
    ) -> NDArray[np.float64]:
        """Return each variant's mean product of the signs that are read."""
        signs = 1.0 - 2.0 * (np.bitwise_count(np.arange(2 ** len(measured))) % 2)
        return self.distributions(gates, orders, measured) @ signs
