"""Circuits as IBM's devices get them: whether they fit the device, and the time that they take on it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

from zne_exp.backends.ibm.options import Options
from zne_exp.backends.jobs.circuits import REGISTER, JobCircuit
from zne_exp.circuits.gates import Gate
from zne_exp.devices.device import Device
from zne_exp.devices.experiment import Experiment
from zne_exp.devices.placement import dropped
from zne_exp.devices.selection import Selection
from zne_exp.support.errors import InputError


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


def check_layout(
    experiment: Experiment, device: Device, options: Options, warn: Callable[[str], None]
) -> None:
    """Hold a layout, which may be an old one, to the present calibration."""
    compiled = experiment.compiled
    number = compiled.device_qubits.__getitem__
    couplings = {frozenset(map(number, gate.qubits)) for gate in compiled.gates if gate.name != "barrier"}

    def lost(selection: Selection) -> str:
        bad = dropped(device, selection)
        names = [f"qubit {qubit}" for qubit in sorted(bad.qubits.intersection(compiled.device_qubits))]
        return ", ".join(names + sorted(f"coupling {min(on)}-{max(on)}" for on in bad.couplings & couplings))

    if parts := lost(Selection()):
        raise InputError(
            f"Nothing was submitted: the layout of {experiment.name} uses {parts}, which {device.name} now "
            f"reports as broken. {_afresh(options)}"
        )
    if parts := lost(options):
        warn(
            f"The layout of {experiment.name} is fixed by earlier jobs, and uses {parts}, which the "
            f"calibration filter would now drop. {_afresh(options)}"
        )


def check_isa(circuit: JobCircuit, device: Device, options: Options) -> None:
    """Refuse a gate that does not exist on its qubits, which Runtime's Sampler does not check."""
    if problem := circuit.misfit(device.target):
        raise InputError(
            f"Nothing was submitted: a circuit does not fit {device.name}. {problem} {_afresh(options)}"
        )


def _afresh(options: Options) -> str:
    return f"backend.attempt={options.attempt + 1} measures everything afresh, on a new layout."
