"""Pauli propagation against the library pauli-prop, and its error estimate against the Pauli engine."""

import math
from collections.abc import Callable

import numpy as np
import pauli_prop
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, pauli_basis
from qiskit_aer.noise import NoiseModel, PauliLindbladError

from benchmarks._wide import eagle, kicked, line, seeded_cases
from benchmarks.harness import Result, cpu_seconds
from zne_exp.circuits import parse_observable
from zne_exp.circuits.gates import gates_of
from zne_exp.circuits.propagation.noiseless import network_of
from zne_exp.simulators.light_cones import USELESS, Termwise
from zne_exp.simulators.pauli.channels import Channels
from zne_exp.support.approximate import TOLERANCE

WEIGHT_10 = "X13 X29 X31 Y9 Y30 Z8 Z12 Z17 Z28 Z32"
DEPOLARISING = PauliLindbladError(pauli_basis(2)[1:], [2e-4] * 15)
_MOST_TERMS = 300_000


def peer(circuit: QuantumCircuit, label: str, noisy: bool) -> Callable[[float], float]:
    """Cut a circuit to the light cone and prepare it for pauli-prop. Return the value for a threshold."""
    reached, kept = {q for q, letter in enumerate(reversed(label)) if letter != "I"}, []
    for gate in reversed(gates_of(circuit)):
        if reached.intersection(gate.qubits):
            reached.update(gate.qubits)
            kept.append(gate)
    place = {qubit: position for position, qubit in enumerate(sorted(reached))}
    cut = QuantumCircuit(len(place))
    for gate in reversed(kept):
        cut.append(gate.operation(), qubits := [place[qubit] for qubit in gate.qubits])
        if noisy and gate.name == "rzz":
            cut.append(DEPOLARISING, qubits)
    rotations = pauli_prop.circuit_to_rotation_gates(cut)
    operator = SparsePauliOp("".join(label[~qubit] for qubit in reversed(place)))

    def value(threshold: float) -> float:
        out, _ = pauli_prop.propagate_through_rotation_gates(operator, rotations, _MOST_TERMS, threshold, "h")
        return float(out.coeffs[~out.paulis.x.any(axis=1)].sum().real)

    return value


def ours(circuit: QuantumCircuit, label: str, noisy: bool) -> Callable[[], float]:
    """Fuse a circuit. With `noisy`, the label must be of Z and I."""
    gates, width = gates_of(circuit), circuit.num_qubits
    digits = np.array(["IXYZ".index(letter) for letter in reversed(label)])
    if not noisy:
        network = network_of(tuple(gates), width)
        return lambda: network.cone(digits).propagate()
    model = NoiseModel()
    model.add_all_qubit_quantum_error(DEPOLARISING.to_quantum_error(), "rzz")
    network = Termwise(Channels(model, width), gates).network(np.arange(len(gates), dtype=np.int32))
    return lambda: network.cone(digits // 3).propagate()


def _race(name: str, circuit: QuantumCircuit, observable: str, noisy: bool = False) -> Result:
    """The peer is timed once, at the loosest threshold that is accurate. Ours includes finding that out."""
    label = parse_observable(observable)(circuit.num_qubits).terms[0].label
    kernel, library = ours(circuit, label, noisy), peer(circuit, label, noisy)
    value, values = kernel(), []
    for threshold in 4.0 ** -np.arange(4, 10):
        seconds = cpu_seconds(lambda threshold=threshold: values.append(library(threshold)))
        if abs(values[-1] - value) <= TOLERANCE:
            break
    return Result(name, cpu_seconds(kernel, 2), seconds, f"pauli-prop, {abs(values[-1] - value):.1g} away")


def _estimates(seeds: range) -> list[Result]:
    """The work is cut down, so that 10 qubits are truncated as hard as wide circuits are."""
    rows = []
    for cone, exact in seeded_cases(seeds, [7, 8, 9, 10]):
        found = {(float(one), one.error) for one in map(cone.propagate, (2**17, 2**19, 2**21))}
        rows += [(abs(value - exact), error + 1e-5) for value, error in found if error]  # The engine's own.
    true, stated = np.array(rows).T
    results = []
    for name, low, high in [("Converged", 0, TOLERANCE), ("Not converged", TOLERANCE, USELESS)]:
        if len(some := np.flatnonzero((low < stated) & (stated <= high))):
            ratios = true[some] / stated[some]
            title = f"{name}: worst error of {len(some)}, {np.sum(ratios > 1)} over their estimate"
            worst = some[ratios.argmax()]
            results.append(Result(title, true[worst], stated[worst], "Its estimate", unit="", floor=1))
    return results


def run(quick: bool = False) -> list[Result]:
    chain = kicked(line(40), 4 if quick else 12, 0.4, -0.4)
    results = [
        _race("Ising chain of 40, one site", chain, "Z20"),
        _race("The same with noise", chain, "Z20", noisy=True),
    ]
    if not quick:
        circuit = kicked(eagle(), 5, math.pi / 4, -math.pi / 2)
        results += [
            _race("Kicked Ising on 127 qubits, one site", circuit, "Z62"),
            _race("The same, weight 10", circuit, WEIGHT_10),
        ]
    return results + _estimates(range(1000, 1005 if quick else 1120))
