"""Dynamic circuits: their error after mitigation. Scheduled circuits: their length once cut into layers."""

import math
import warnings
from collections.abc import Iterator
from itertools import product

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import XGate, efficient_su2
from qiskit.circuit.random import random_circuit
from qiskit.synthesis import synth_qft_full
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDynamicalDecoupling

from benchmarks.harness import Result
from zne_exp import mitigate
from zne_exp.backends import Context, Depolarizing, FakeDevice
from zne_exp.circuits import parse_observable, workload_of
from zne_exp.circuits.gates import to_circuit
from zne_exp.measuring.protocol import Protocol
from zne_exp.measuring.steps.sequence import prepare
from zne_exp.tables.store import Point

ANGLE = 0.6


def teleportation() -> tuple[QuantumCircuit, str, float]:
    circuit = QuantumCircuit(3, 2)
    circuit.ry(ANGLE, 0)
    circuit.h(1)
    circuit.cx(1, 2)
    circuit.cx(0, 1)
    circuit.h(0)
    circuit.measure([0, 1], [0, 1])
    with circuit.if_test((1, 1)):
        circuit.x(2)
    with circuit.if_test((0, 1)):
        circuit.z(2)
    return circuit, "Z2", math.cos(ANGLE)


def qubit_reuse() -> tuple[QuantumCircuit, str, float]:
    circuit = QuantumCircuit(2)
    for _ in range(3):
        circuit.reset(0)
        circuit.ry(ANGLE, 0)
        circuit.cx(0, 1)
    return circuit, "Z1", math.cos(ANGLE) ** 3


def _errors(seeds: range) -> Iterator[Result]:
    backends = {
        "gates dominate": (Depolarizing(two_qubit_error=0.04, readout_error=0.002), 2),
        "fake_fez": (FakeDevice(name="fake_fez"), None),
    }
    for label, make, strategy in product(backends, (teleportation, qubit_reuse), ("plain", "robust")):
        (circuit, observable, ideal), (backend, floor) = make(), backends[label]
        found = [
            mitigate(circuit, observable, backend, strategy=strategy, shots=20_000, seed=seed)
            for seed in seeds
        ]
        after, before = np.mean([(abs(e.value - ideal), abs(e.unmitigated - ideal)) for e in found], axis=0)
        held = sum(estimate.low <= ideal <= estimate.high for estimate in found)
        name = f"{make.__name__}, {label}, {strategy}; the range held {held} of {len(seeds)}"
        yield Result(name, after, before, "unmitigated", floor=floor, unit="")


def _layered_seconds(circuit: QuantumCircuit, backend: FakeDevice) -> float:
    workload = workload_of(circuit, "circuit", parse_observable("Z")).with_delays()
    compiled = backend.compile(workload, Context())
    batch = prepare(workload, compiled, Protocol(folding="layers"), [Point(1.0, 0)], backend)
    layered = to_circuit(batch.table.gates, batch.groups[0].orders[0], len(compiled.device_qubits))
    return float(layered.estimate_duration(backend.device().target_on(compiled.device_qubits, pauses=True)))


def _lengths(devices: list[str]) -> Iterator[Result]:
    ladder = efficient_su2(8, entanglement="linear")
    circuits = {
        "ladder": ladder.assign_parameters(np.linspace(0.1, 3, ladder.num_parameters)),
        "random": random_circuit(6, 6, max_operands=2, seed=7),
        "QFT": synth_qft_full(7),
    }
    for device, label in product(devices, circuits):
        backend = FakeDevice(name=device)
        target = backend.device().target
        native = transpile(circuits[label].measure_all(inplace=False), target=target, seed_transpiler=7)
        padding = PadDynamicalDecoupling(target=target, dd_sequence=[XGate(), XGate()])
        padded = PassManager([ALAPScheduleAnalysis(target=target), padding]).run(native)
        ours, bare = (1e6 * _layered_seconds(circuit, backend) for circuit in (padded, native))
        yield Result(
            f"Padded {label} on {device}, in layers", ours, bare, "unpadded", floor=1 / 1.5, unit="µs"
        )


def run(quick: bool = False) -> list[Result]:
    with warnings.catch_warnings(action="ignore"):
        devices = ["fake_algiers"] if quick else ["fake_algiers", "fake_fez", "fake_sherbrooke"]
        return [*_errors(range(1 if quick else 20)), *_lengths(devices)]
