"""Spin circuits and seeded noisy cases, which the tests of Pauli propagation share with its benchmark."""

from collections.abc import Iterator, Sequence

import numpy as np
import rustworkx
from qiskit import QuantumCircuit
from qiskit.circuit.library import RXGate, RZZGate, efficient_su2, quantum_volume
from qiskit.circuit.random import random_circuit
from qiskit_aer.noise import NoiseModel, ReadoutError, amplitude_damping_error, coherent_unitary_error

from zne_exp.backends import Depolarizing, FakeDevice
from zne_exp.backends.base import Context
from zne_exp.circuits import parse_observable, workload_of
from zne_exp.circuits.propagation.network import Cone
from zne_exp.measuring.folding.folder import Folder
from zne_exp.simulators.light_cones import Termwise
from zne_exp.simulators.pauli import PauliEngine
from zne_exp.simulators.pauli.channels import Channels


def kicked(pairs: Sequence[Sequence[int]], steps: int, kick: float, coupling: float) -> QuantumCircuit:
    graph = rustworkx.PyGraph()
    graph.extend_from_edge_list([tuple(pair) for pair in pairs])
    colours = rustworkx.graph_bipartite_edge_color(graph)
    circuit = QuantumCircuit(graph.num_nodes())
    for _ in range(steps):
        circuit.rx(kick, circuit.qubits)
        for edge in sorted(range(len(pairs)), key=colours.__getitem__):
            circuit.rzz(coupling, *pairs[edge])
    return circuit


def line(width: int) -> list[tuple[int, int]]:
    return [(qubit, qubit + 1) for qubit in range(width - 1)]


def eagle() -> list[tuple[int, ...]]:
    """Return the couplings of a 127-qubit device."""
    sites = FakeDevice(name="fake_brisbane").device().gates
    return sorted({tuple(sorted(qubits)) for _, qubits in sites if len(qubits) == 2})


def _circuit(kind: int, width: int, rng: np.random.Generator) -> QuantumCircuit:
    seed = int(rng.integers(2**31))
    if kind == 0:
        return random_circuit(width, int(rng.integers(2, 6)), max_operands=2, seed=seed)
    if kind == 1:
        return quantum_volume(width, 3, seed=seed)
    if kind == 2:
        ansatz = efficient_su2(width, reps=int(rng.integers(3, 8)), entanglement="pairwise")
        return ansatz.assign_parameters(rng.normal(0, rng.choice([0.1, 0.4]), ansatz.num_parameters))
    circuit = kicked(line(width), int(rng.integers(4, 12)), *10 ** rng.uniform(-2, 0.2, 2))
    if kind == 4:  # An echo, in which every string that is dropped would have come back.
        inverse = circuit.inverse()
        circuit.barrier()
        circuit.compose(inverse, inplace=True)
    return circuit


def _coherent(rng: np.random.Generator) -> NoiseModel:
    model, damping = NoiseModel(), amplitude_damping_error(rng.uniform(0, 0.02))
    stray = coherent_unitary_error(RZZGate(rng.normal(0, 0.05)).to_matrix())
    model.add_all_qubit_quantum_error(stray.compose(damping.tensor(damping)), "cx")
    model.add_all_qubit_quantum_error(coherent_unitary_error(RXGate(rng.normal(0, 0.02)).to_matrix()), "sx")
    model.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.05, 0.95]]))
    return model


def seeded_cases(seeds: Sequence[int], widths: Sequence[int]) -> Iterator[tuple[Cone, float]]:
    """Yield parities of five kinds of circuit under three kinds of noise, with the Pauli engine's values."""
    for seed in seeds:
        rng, width = np.random.default_rng(seed), widths[seed % len(widths)]
        backend = Depolarizing(two_qubit_error=rng.uniform(0, 0.01)) if seed % 3 else FakeDevice(name="fez")
        workload = workload_of(_circuit(seed % 5, width, rng), "case", parse_observable("Z")(width))
        compiled = backend.compile(workload, Context())
        folder = Folder(compiled.gates)
        order = folder.fold(rng.choice([1, 1.6, 3]), rng.choice(["random", "global"]), rng)
        noise = _coherent(rng) if seed % 3 == 2 else backend.noise(compiled.device_qubits)
        network = Termwise(Channels(noise, width), folder.gates).network(order)
        engine = PauliEngine(noise, width)
        for weight in (1, 2, width):
            qubits = rng.choice(width, weight, replace=False).tolist()
            digits = np.isin(np.arange(width), qubits).astype(np.int64)
            yield network.cone(digits), float(engine.parities(folder.gates, [order], qubits)[0])
