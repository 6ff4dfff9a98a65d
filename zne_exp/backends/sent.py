"""An experiment's circuits as a real device gets them. Paid jobs are found by digests of these."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from zne_exp.circuits.gates import Gate
from zne_exp.devices.experiment import Experiment, Task
from zne_exp.support.identity import digest

REGISTER = "bits"


def on_device(experiment: Experiment, positions: Iterable[int] | None = None) -> list[Gate]:
    """Return the experiment's gates, or those at some positions, with the device's numbers for qubits."""
    number = experiment.compiled.device_qubits.__getitem__
    gates = experiment.gates if positions is None else map(experiment.gates.__getitem__, positions)
    return [gate._replace(qubits=tuple(map(number, gate.qubits))) for gate in gates]


def read_on_device(experiment: Experiment, task: Task) -> list[int]:
    return [experiment.compiled.device_qubits[qubit] for qubit in task.measured]


def spelt(experiment: Experiment) -> Iterator[tuple[Task, str]]:
    """Yield each task with a text that identifies its gates on the device."""
    gates = np.array([digest(gate) for gate in on_device(experiment)], dtype=object)
    return ((task, "".join(gates[task.order])) for task in experiment.tasks)


def described(identity: str, experiment: Experiment, task: Task, repetition: int) -> dict[str, Any]:
    """Return what a ledger or a manifest says of one circuit."""
    return {
        "id": identity,
        "circuit": experiment.name,
        "repetition": repetition,
        "scale_factor": task.scale_factor,
        "basis": task.basis,
    }
