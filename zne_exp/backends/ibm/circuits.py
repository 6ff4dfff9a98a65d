"""Circuits as IBM's devices get them, and the device time that they take."""

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

from zne_exp.backends.jobs.circuits import REGISTER, JobCircuit, Repetition, gate_texts
from zne_exp.backends.sent import on_device, read_on_device
from zne_exp.circuits.gates import to_circuit
from zne_exp.devices.device import Device
from zne_exp.devices.experiment import Experiment
from zne_exp.support.identity import digest


def whole_repetitions(experiment: Experiment, treatment: object) -> list[Repetition]:
    """Name an experiment's circuits, for jobs that never hold a part of a case.

    An id does not depend on which other factors are asked for, so a job also serves fewer than it has.
    """
    ids: dict[int, dict[int, str]] = {}
    measured = [read_on_device(experiment, task) for task in experiment.tasks]
    for position, (task, gates) in enumerate(gate_texts(experiment)):
        body = digest(gates, measured[position])
        for repetition, seed in task.seeds.items():
            ids.setdefault(repetition, {})[position] = digest(body, seed, experiment.shots, treatment)
    found = []
    for repetition, by_task in sorted(ids.items()):
        key = digest(sorted(by_task.values()))
        circuits = (
            JobCircuit(experiment, position, repetition, name, key, name, measured[position])
            for position, name in by_task.items()
        )
        found.append(Repetition(repetition, key, tuple(circuits), is_divisible=False))
    return found


def on_whole_device(circuit: JobCircuit, device: Device) -> QuantumCircuit:
    """Make the Qiskit circuit, with all of the device's qubits, as Runtime wants it."""
    built = to_circuit(on_device(circuit.experiment), circuit.task.order, device.num_qubits)
    built.add_register(QuantumRegister(device.num_qubits, "q"))  # Marks it as physical, to Qiskit.
    built.add_register(ClassicalRegister(len(circuit.measured), REGISTER))
    built.barrier(circuit.experiment.compiled.device_qubits)
    built.measure(circuit.measured, built.clbits)
    return built


def duration(circuit: JobCircuit, device: Device) -> float:
    """Return the seconds of a circuit's longest path and its readout."""
    gates = on_device(circuit.experiment)
    lengths = [getattr(device.gates.get(gate[:2]), "duration", None) or 0.0 for gate in gates]
    ends = [0.0] * device.num_qubits
    for index in circuit.task.order.tolist():
        end = max(ends[qubit] for qubit in gates[index].qubits) + lengths[index]
        for qubit in gates[index].qubits:
            ends[qubit] = end
    readouts = (device.target["measure"].get((qubit,)) for qubit in circuit.measured)
    return max(ends) + max(getattr(readout, "duration", None) or 0.0 for readout in readouts)
