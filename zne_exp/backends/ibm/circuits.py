"""Circuits as IBM's devices get them, and the device time that they take."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

from zne_exp.backends.jobs.circuits import REGISTER, JobCircuit, Repetition, bodies_of
from zne_exp.circuits.gates import Gate
from zne_exp.devices.device import Device
from zne_exp.devices.experiment import Experiment
from zne_exp.support.identity import digest


def whole_repetitions(experiment: Experiment, treatment: object) -> list[Repetition]:
    """Name an experiment's circuits, for jobs that never hold a part of a case.

    An id does not depend on which other factors are asked for, so a job also serves fewer than it has.
    """
    ids: dict[int, dict[int, str]] = {}
    bodies = []
    for position, (task, text, body) in enumerate(bodies_of(experiment, ascending=False)):
        unseeded = digest(text, body.measured)
        bodies.append(body)
        for repetition, seed in task.seeds.items():
            ids.setdefault(repetition, {})[position] = digest(unseeded, seed, experiment.shots, treatment)
    found = []
    for repetition, by_task in sorted(ids.items()):
        key = digest(sorted(by_task.values()))
        circuits = (
            JobCircuit(experiment, at, repetition, name, key, name, *bodies[at])
            for at, name in by_task.items()
        )
        found.append(Repetition(repetition, key, tuple(circuits), is_divisible=False))
    return found


def on_whole_device(
    circuit: JobCircuit, device: Device, angles: Sequence[Any] | None = None
) -> QuantumCircuit:
    """Make the Qiskit circuit, with all of the device's qubits, as Runtime wants it."""
    physical = QuantumRegister(device.num_qubits, "q")  # Qiskit knows physical qubits by this name.
    built = QuantumCircuit(physical, bits := ClassicalRegister(len(circuit.measured), REGISTER))
    circuit.gates.append_to(built, circuit.task.order, device.target.dt, angles)
    built.barrier(circuit.experiment.compiled.device_qubits)
    built.measure(circuit.measured, bits)
    return built


def duration(circuit: JobCircuit, device: Device) -> float:
    """Return the seconds of a circuit's longest path and its readout."""

    def length(gate: Gate) -> float:
        if gate.name in ("measure", "reset"):
            return _seconds(device.target[gate.name].get(gate.qubits))
        return gate.params[0] if gate.name == "delay" else _seconds(device.gates.get(gate[:2]))

    gates, order = circuit.gates.gates, circuit.task.order
    lengths = {position: length(gates[position]) for position in np.unique(order).tolist()}
    ends = [0.0] * device.num_qubits
    for position in order[~circuit.gates.is_rz[order]].tolist():
        qubits = gates[position].qubits
        end = max(ends[qubit] for qubit in qubits) + lengths[position]
        for qubit in qubits:
            ends[qubit] = end
    return max(ends) + max(_seconds(device.target["measure"].get((qubit,))) for qubit in circuit.measured)


def _seconds(properties: Any) -> float:
    return getattr(properties, "duration", None) or 0.0
