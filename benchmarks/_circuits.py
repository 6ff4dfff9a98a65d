"""Non-Clifford circuits and observables, each from a seed. No case is chosen by its ideal value."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import XXPlusYYGate, efficient_su2
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Pauli, Statevector

from benchmarks._hamiltonians import bonds, ising_steps


def _ising(width, depth, rng):
    coupling, field = rng.uniform(0.3, 0.9, 2)
    return ising_steps(width, depth, coupling, field)


def _hopping(width, depth, rng):
    circuit, angle = QuantumCircuit(width), rng.uniform(0.15, 0.8)
    circuit.x(range(0, width, 2))
    for _ in range(depth):
        for bond in bonds(width):
            circuit.append(XXPlusYYGate(2 * angle), bond)
    return circuit


def _variational(width, depth, rng):
    ansatz = efficient_su2(width, reps=depth)
    return ansatz.assign_parameters(rng.normal(0, 0.6, ansatz.num_parameters))


def _qaoa(width, depth, rng):
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    for layer in (np.arange(depth) + 0.5) / depth:
        for qubit in range(width):
            circuit.rzz(rng.uniform(0.8, 1.4) * layer, qubit, (qubit + 1) % width)
        circuit.rx(-rng.uniform(0.8, 1.4) * (1 - layer), range(width))
    return circuit


def _random(width, depth, rng):
    return random_circuit(width, depth, max_operands=2, seed=int(rng.integers(2**31)))


def _ladder(width, depth, rng):
    """Keep one pair busy at a time, while the other qubits wait."""
    circuit = QuantumCircuit(width)
    for _ in range(depth):
        for qubit in range(width):
            circuit.ry(rng.normal(0, 0.7), qubit)
        for qubit in range(width - 1):
            circuit.cx(qubit, qubit + 1)
        circuit.barrier()
    return circuit


def _routed(width, depth, rng):
    """Couple random pairs, so that the compiler adds swaps."""
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    for _ in range(depth):
        for _ in range(width):
            circuit.rzz(rng.uniform(0.3, 1.0), *rng.choice(width, 2, replace=False).tolist())
        circuit.rx(-rng.uniform(0.4, 1.0), range(width))
    return circuit


def _xxz(width, depth, rng):
    """Let a domain wall melt in an anisotropic Heisenberg chain with random fields."""
    circuit, exchange, anisotropy = QuantumCircuit(width), rng.uniform(0.2, 0.6), rng.uniform(0, 2)
    fields = rng.normal(0, 0.3, width)
    circuit.x(range(width // 2))
    for _ in range(depth):
        for bond in bonds(width):
            circuit.rxx(exchange, *bond)
            circuit.ryy(exchange, *bond)
            circuit.rzz(anisotropy * exchange, *bond)
        for qubit, field in enumerate(fields):
            circuit.rz(field, qubit)
    return circuit


def _floquet(width, depth, rng):
    """Kick a disordered Ising chain by nearly half a turn, as in a time crystal."""
    circuit, kick = QuantumCircuit(width), np.pi * rng.uniform(0.7, 0.97)
    couplings, fields = rng.uniform(0.4, 1.2, width - 1), rng.uniform(-1, 1, width)
    for _ in range(depth):
        circuit.rx(kick, range(width))
        for bond, coupling in zip(bonds(width), couplings, strict=True):
            circuit.rzz(coupling, *bond)
        for qubit, field in enumerate(fields):
            circuit.rz(field, qubit)
    return circuit


_DEPTHS = {
    "ising": (_ising, 2, 11, 30),
    "hopping": (_hopping, 2, 11, 30),
    "variational": (_variational, 2, 8, 20),
    "qaoa": (_qaoa, 1, 3, 7),
    "random": (_random, 3, 9, 20),
    "ladder": (_ladder, 1, 4, 10),
    "routed": (_routed, 1, 3, 6),
    "xxz": (_xxz, 1, 6, 15),
    "floquet": (_floquet, 2, 11, 30),
}
"""Each family's builder, and the depths at which its shallow circuits start, its deep ones start and end."""
TUNED_ON = ("ising", "hopping", "variational", "qaoa", "random", "ladder")
HELD_OUT = ("routed", "xxz", "floquet")
"""The families that chose no constant."""


def circuit_of(family, width, depth, rng):
    return _DEPTHS[family][0](width, depth, rng)


def draw(family, seed, widths=(4, 6), is_deep=False):
    """Return a circuit, a Pauli string on a random site or bond, and its ideal value, whatever that is."""
    rng = np.random.default_rng([list(_DEPTHS).index(family), seed])
    width, depths = int(rng.integers(widths[0], widths[1] + 1)), _DEPTHS[family][1 + is_deep :]
    circuit = circuit_of(family, width, int(rng.integers(*depths[:2])), rng)
    letters = rng.choice(["Z", "ZZ", "X", "XX"], p=[0.5, 0.25, 0.15, 0.1])
    label = ("I" * rng.integers(width - len(letters) + 1) + letters).ljust(width, "I")
    return circuit, label, Statevector(circuit).expectation_value(Pauli(label)).real
