"""Small non-Clifford circuits of the kinds that people mitigate."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
from numpy.random import Generator
from qiskit import QuantumCircuit

from zne_exp.circuits import Request, Workload, parse_observable, workload_of


def _ising(circuit: QuantumCircuit, rng: Generator) -> None:
    coupling, field = rng.uniform(0.2, 1.2), rng.uniform(0.1, 0.8)
    for _ in range(rng.integers(2, 11)):
        circuit.rx(field, circuit.qubits)
        for pair in pairwise(circuit.qubits):
            circuit.rzz(coupling, *pair)


def _variational(circuit: QuantumCircuit, rng: Generator) -> None:
    for _ in range(rng.integers(2, 13)):
        for qubit in circuit.qubits:
            circuit.ry(rng.normal(0, 0.5), qubit)
        for pair in pairwise(circuit.qubits):
            circuit.cz(*pair)


def _qaoa(circuit: QuantumCircuit, rng: Generator) -> None:
    edges = [pair for pair in combinations(circuit.qubits, 2) if rng.random() < 0.6] or [circuit.qubits[:2]]
    circuit.h(circuit.qubits)
    for ramp in np.linspace(0, 1, rng.integers(3, 7))[1:-1]:
        for pair in edges:
            circuit.rzz(ramp * rng.uniform(0.8, 1.4), *pair)
        circuit.rx((ramp - 1) * rng.uniform(0.8, 1.4), circuit.qubits)


@dataclass(frozen=True)
class Algorithms:
    """Ising steps, a variational ansatz and QAOA in turn, on 3 to 5 qubits, each with a ZZ correlator."""

    count: int
    energy: bool = False
    """Measure the energy of an Ising chain instead: a sum of 5 to 9 terms."""

    def workloads(self, request: Request) -> Iterator[Workload]:
        for number in range(self.count):
            rng, fill = (
                np.random.default_rng([request.seed, number]),
                (_ising, _variational, _qaoa)[number % 3],
            )
            circuit = QuantumCircuit(width := int(rng.integers(3, 6)))
            fill(circuit, rng)
            label = "".join(rng.permutation(list("ZZ".ljust(width, "I"))))
            if self.energy:
                terms = [(term, left) for term in ("ZZ", "X") for left in range(width - len(term) + 1)]
                label = " + ".join(("I" * left + term).ljust(width, "I") for term, left in terms)
            yield workload_of(circuit, f"{fill.__name__[1:]}_{number}", parse_observable(label)(width))
