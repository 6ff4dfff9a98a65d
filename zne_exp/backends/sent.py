"""An experiment's circuits as a real device gets them."""

from collections.abc import Iterable

from zne_exp.circuits.gates import Gate
from zne_exp.devices.experiment import Experiment, Task


def on_device(experiment: Experiment, positions: Iterable[int] | None = None) -> list[Gate]:
    """Return the experiment's gates, or those at some positions, with the device's numbers for qubits."""
    number = experiment.compiled.device_qubits.__getitem__
    gates = experiment.gates if positions is None else map(experiment.gates.__getitem__, positions)
    return [gate._replace(qubits=tuple(map(number, gate.qubits))) for gate in gates]


def read_on_device(experiment: Experiment, task: Task) -> list[int]:
    return [experiment.compiled.device_qubits[qubit] for qubit in task.measured]
