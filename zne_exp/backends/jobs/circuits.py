"""The circuits that an experiment sends out. Paid counts are found by their ids, which must never change."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

from zne_exp.backends.sent import on_device, read_on_device
from zne_exp.circuits.gates import to_circuit
from zne_exp.devices.experiment import Experiment, Task
from zne_exp.support.identity import digest

REGISTER = "bits"


@dataclass(frozen=True, eq=False)
class JobCircuit:
    """One task of an experiment, in one repetition."""

    experiment: Experiment
    position: int
    repetition: int
    content: str
    """A digest of what runs."""
    case: str
    """The key of its repetition."""
    id: str
    """Its name in the ledger."""
    measured: list[int]
    """The device's qubit for each classical bit."""

    @property
    def task(self) -> Task:
        return self.experiment.tasks[self.position]

    @property
    def shots(self) -> int:
        return self.experiment.shots

    @property
    def name(self) -> str:
        """A name for people, which is fit to be a file's."""
        circuit = re.sub(r"[^\w-]+", "_", self.experiment.name, flags=re.ASCII)[:60]
        return f"{circuit}_x{self.task.scale_factor:g}_r{self.repetition}_{self.id[:12]}".replace(".", "p")

    @property
    def columns(self) -> list[int]:
        """The classical bit for each qubit that the task reads."""
        return list(map(self.measured.index, read_on_device(self.experiment, self.task)))

    def described(self) -> dict[str, Any]:
        """Return its entry in a ledger or a manifest, which says what its counts mean."""
        entry = {
            "id": self.id,
            "circuit": self.experiment.name,
            "repetition": self.repetition,
            "scale_factor": self.task.scale_factor,
            "basis": self.task.basis,
            "bits": len(self.measured),
            "shots": self.shots,
            "measured": self.measured,
        }
        record = self.experiment.records[self.position] if self.experiment.records else {}
        return entry | {key: value for key, value in record.items() if key not in entry}

    def build(self) -> QuantumCircuit:
        """Make the Qiskit circuit, on the device's qubits up to the highest that it uses."""
        used, order = np.unique(self.task.order, return_inverse=True)
        width = max(self.experiment.compiled.device_qubits) + 1
        circuit = QuantumCircuit(
            QuantumRegister(width, "q"), ClassicalRegister(len(self.measured), REGISTER), name=self.name
        )
        gates = on_device(self.experiment, used)
        circuit.compose(to_circuit(gates, order, width), inplace=True, copy=False)
        circuit.measure(self.measured, circuit.clbits)
        return circuit


@dataclass(frozen=True, eq=False)
class Repetition:
    """The circuits of one case, which should run together so that drift cannot pass for decay."""

    number: int
    key: str
    circuits: tuple[JobCircuit, ...]
    is_divisible: bool = True
    """Whether its circuits may come from several jobs. That is safe if their ids cover the whole case,
    since circuits that were bought for another case, on another day, then never match."""

    @property
    def experiment(self) -> Experiment:
        return self.circuits[0].experiment

    @property
    def lots(self) -> list[tuple[JobCircuit, ...]]:
        """The groups of circuits whose counts must come from one job."""
        return [(circuit,) for circuit in self.circuits] if self.is_divisible else [self.circuits]


def gate_texts(experiment: Experiment) -> Iterator[tuple[Task, str]]:
    """Yield each task with a text that identifies its gates on the device."""
    gates = np.array([digest(gate) for gate in on_device(experiment)], dtype=object)
    return ((task, "".join(gates[task.order])) for task in experiment.tasks)


def repetitions_of(experiment: Experiment, setup: object) -> list[Repetition]:
    """Name an experiment's circuits. Their classical bits ascend with the qubits, as some vendors assume."""
    contents: dict[int, dict[int, str]] = {}
    measured = []
    for position, (task, gates) in enumerate(gate_texts(experiment)):
        body = digest(gates, task.measured, experiment.shots, setup)
        measured.append(sorted(read_on_device(experiment, task)))
        for repetition, seed in task.seeds.items():
            contents.setdefault(repetition, {})[position] = digest(body, seed)
    found = []
    for repetition, by_task in sorted(contents.items()):
        key = digest(sorted(by_task.values()))
        circuits = (
            JobCircuit(
                experiment, position, repetition, content, key, digest(key, content), measured[position]
            )
            for position, content in by_task.items()
        )
        found.append(Repetition(repetition, key, tuple(circuits)))
    return found
