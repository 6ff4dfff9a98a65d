"""The endless sequence of random circuits of one size."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from zne_exp.circuits.observable import Observable
from zne_exp.circuits.random.gate_set import GATES, TABLE
from zne_exp.identity import digest

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.transpiler.passes import BasisTranslator

BASIS = ("u1", "u2", "u3", "cx")


@dataclass(frozen=True)
class Candidates:
    """Candidate k depends on the seed, the size and k alone, so any of them can be made at any time."""

    seed: int
    width: int
    depth: int

    @cached_property
    def key(self) -> str:
        return digest("random", self.seed, self.width, self.depth)

    @property
    def _stream(self) -> int:
        return int(self.key, 16) % 2**63

    def ideal_values(self, observable: Observable, indices: range) -> NDArray[np.float64]:
        """Simulate consecutive candidates. Other threads run meanwhile."""
        from zne_exp.circuits.random import kernels

        masks, weights = _encode(observable)
        values = np.empty(len(indices))
        kernels.ideal_values(
            TABLE, self._stream, indices.start, self.width, self.depth, masks, weights, values
        )
        return values

    def drawn(self, index: int) -> "QuantumCircuit":
        """Return a candidate in the gates it was drawn from."""
        from qiskit import QuantumCircuit
        from qiskit.circuit import CircuitInstruction

        from zne_exp.circuits.random import kernels

        rows = self.width * self.depth
        gates, qubits, params = np.empty(rows, np.int64), np.empty((rows, 4), np.int64), np.empty((rows, 4))
        count = kernels.draw(TABLE, self._stream, index, self.width, gates, qubits, params)
        circuit = QuantumCircuit(self.width)
        wire, standard = circuit.qubits.__getitem__, _standard_gates()
        for gate, on, angles in zip(
            *(part[:count].tolist() for part in (gates, qubits, params)), strict=True
        ):
            kind, size, num_params = standard[gate]
            circuit._append(
                CircuitInstruction.from_standard(kind, tuple(map(wire, on[:size])), angles[:num_params])
            )
        return circuit

    def circuit(self, index: int) -> "QuantumCircuit":
        """Return a candidate in u1, u2, u3 and cx, translated gate by gate with no optimisation."""
        return _translator()(self.drawn(index))


@cache
def _standard_gates() -> list[tuple[object, int, int]]:
    from qiskit.circuit.library import get_standard_gate_name_mapping

    gates = map(get_standard_gate_name_mapping().get, GATES)
    return [(gate._standard_gate, gate.num_qubits, len(gate.params)) for gate in gates]


@cache
def _translator() -> "BasisTranslator":
    from qiskit.circuit import SessionEquivalenceLibrary
    from qiskit.transpiler.passes import BasisTranslator

    return BasisTranslator(SessionEquivalenceLibrary, list(BASIS))


def _encode(observable: Observable) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
    """Give each term as the qubits it flips, those that sign it, and its bitstring or -1. Y is iXZ."""
    flips, signs = str.maketrans("IXYZ", "0110"), str.maketrans("IXYZ", "0011")
    masks = [
        (0, 0, int(term.label, 2))
        if term.is_probability
        else (int(term.label.translate(flips), 2), int(term.label.translate(signs), 2), -1)
        for term in observable.terms
    ]
    weights = [term.weight * 1j ** term.label.count("Y") for term in observable.terms]
    return np.array(masks, np.int64), np.array(weights, np.complex128)
