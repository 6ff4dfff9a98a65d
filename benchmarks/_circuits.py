"""Non-Clifford circuits with ideal values well inside the range, each from a seed."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import XXPlusYYGate, efficient_su2
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Pauli, Statevector

from benchmarks._hamiltonians import ising_steps

FAMILIES = ("trotter", "variational", "qaoa", "random")
"""Of 3 to 5 qubits. The constants of `robust` were chosen on these."""
HELD_OUT = ("ladder", "routed", "hopping")
"""Of 6 to 10 qubits. They chose no constant."""


def _trotter(width, rng):
    coupling, field = rng.uniform(0.3, 0.9), rng.uniform(0.3, 0.9)
    return ising_steps(width, rng.integers(2, 9), coupling, field)


def _variational(width, rng):
    ansatz = efficient_su2(width, reps=int(rng.integers(2, 9)))
    return ansatz.assign_parameters(rng.normal(0, 0.6, ansatz.num_parameters))


def _qaoa(width, rng):
    circuit, layers = QuantumCircuit(width), rng.integers(1, 5)
    circuit.h(range(width))
    for layer in (np.arange(layers) + 0.5) / layers:
        for qubit in range(width):
            circuit.rzz(rng.uniform(0.8, 1.4) * layer, qubit, (qubit + 1) % width)
        circuit.rx(-rng.uniform(0.8, 1.4) * (1 - layer), range(width))
    return circuit


def _random(width, rng):
    return random_circuit(width, int(rng.integers(4, 13)), max_operands=2, seed=int(rng.integers(2**31)))


def _ladder(width, rng):
    """One pair is busy at a time, and the other qubits wait."""
    circuit = QuantumCircuit(width)
    for _ in range(rng.integers(1, 4)):
        for qubit in range(width):
            circuit.ry(rng.normal(0, 0.7), qubit)
        for qubit in range(width - 1):
            circuit.cx(qubit, qubit + 1)
        circuit.barrier()
    return circuit


def _routed(width, rng):
    """The couplings join random pairs, so the compiler adds swaps."""
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    for _ in range(rng.integers(width, 2 * width)):
        circuit.rzz(rng.uniform(0.3, 1.0), *rng.choice(width, 2, replace=False).tolist())
    circuit.rx(-rng.uniform(0.4, 1.0), range(width))
    return circuit


def _hopping(width, rng):
    circuit, angle = QuantumCircuit(width), rng.uniform(0.3, 0.8)
    circuit.x(range(0, width, 2))
    for _ in range(rng.integers(1, 5)):
        for qubit in [*range(0, width - 1, 2), *range(1, width - 1, 2)]:
            circuit.append(XXPlusYYGate(2 * angle), [qubit, qubit + 1])
    return circuit


def draw(family, seed, widths=None):
    """Return a circuit, a Pauli of weight 1 or 2, and its value, of size 0.2 to 0.9."""
    number = (FAMILIES + HELD_OUT).index(family)
    rng = np.random.default_rng([number, seed])
    build = (_trotter, _variational, _qaoa, _random, _ladder, _routed, _hopping)[number]
    least, most = widths or ((3, 5) if family in FAMILIES else (6, 8))
    while True:
        width = int(rng.integers(least, most + 1))
        state = Statevector(circuit := build(width, rng))
        for _ in range(10):
            letters = np.full(width, "I")
            letters[rng.choice(width, rng.integers(1, 3), replace=False)] = rng.choice(list("ZZXY"))
            ideal = state.expectation_value(Pauli(label := "".join(letters))).real
            if 0.2 <= abs(ideal) <= 0.9:
                return circuit, label, ideal
