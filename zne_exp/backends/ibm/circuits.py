"""Whether circuits fit one of IBM's devices, and the time that they take on it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from zne_exp.backends.ibm.options import Options
from zne_exp.backends.jobs.circuits import JobCircuit, misfit
from zne_exp.circuits.gates import Gate
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.device import Device
from zne_exp.devices.placement import dropped
from zne_exp.devices.selection import Selection
from zne_exp.support.errors import InputError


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


def check_fit(
    circuits: Sequence[JobCircuit], device: Device, options: Options, warn: Callable[[str], None]
) -> None:
    """Hold layouts, which may be old, to the present calibration, and gates to the qubits that have them."""
    afresh = f"backend.attempt={options.attempt + 1} measures everything afresh, on a new layout."
    for experiment in dict.fromkeys(circuit.experiment for circuit in circuits):
        if parts := _dropped_parts(experiment.compiled, device, Selection()):
            raise InputError(
                f"Nothing was submitted: the layout of {experiment.name} uses {parts}, which {device.name} "
                f"now reports as broken. {afresh}"
            )
        if parts := _dropped_parts(experiment.compiled, device, options):
            warn(
                f"The layout of {experiment.name} is fixed by earlier jobs, and uses {parts}, which the "
                f"calibration filter would now drop. {afresh}"
            )
    if problem := misfit(circuits, device.target):  # Runtime's Sampler does not check this.
        raise InputError(f"Nothing was submitted: a circuit does not fit {device.name}. {problem} {afresh}")


def _dropped_parts(compiled: Compiled, device: Device, selection: Selection) -> str:
    """Name a circuit's qubits and couplings that a selection would leave out."""
    bad, number = dropped(device, selection), compiled.device_qubits.__getitem__
    couplings = {frozenset(map(number, gate.qubits)) for gate in compiled.gates if gate.name != "barrier"}
    names = [f"qubit {qubit}" for qubit in sorted(bad.qubits.intersection(compiled.device_qubits))]
    return ", ".join(names + sorted(f"coupling {min(on)}-{max(on)}" for on in bad.couplings & couplings))
