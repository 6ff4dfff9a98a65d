"""The circuits that an experiment sends out, each with a name that follows from its content."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

from zne_exp.backends.sent import REGISTER, described, on_device, read_on_device, spelt
from zne_exp.circuits.gates import to_circuit
from zne_exp.devices.experiment import Experiment, Task
from zne_exp.support.identity import digest


@dataclass(frozen=True, eq=False)
class Circuit:
    """One task of an experiment, in one repetition."""

    experiment: Experiment
    position: int
    repetition: int
    content: str
    """A digest of what runs."""
    case: str
    """The key of its repetition."""

    @cached_property
    def id(self) -> str:
        """It also covers the rest of the repetition. Counts from another day then never join a fit."""
        return digest(self.case, self.content)

    @property
    def task(self) -> Task:
        return self.experiment.tasks[self.position]

    @property
    def name(self) -> str:
        """Fit to be a file's name."""
        circuit = re.sub(r"[^\w-]+", "_", self.experiment.name, flags=re.ASCII)[:60]
        return f"{circuit}_x{self.task.scale_factor:g}_r{self.repetition}_{self.id[:12]}".replace(".", "p")

    @property
    def measured(self) -> list[int]:
        """The device's qubit for each classical bit. They ascend, since some vendors assume that."""
        return sorted(self._read)

    @property
    def columns(self) -> list[int]:
        """The classical bit for each qubit that the task reads."""
        return list(map(self.measured.index, self._read))

    @property
    def _read(self) -> list[int]:
        return read_on_device(self.experiment, self.task)

    def described(self) -> dict[str, Any]:
        return described(self.id, self.experiment, self.task, self.repetition)

    def build(self) -> QuantumCircuit:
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
    circuits: tuple[Circuit, ...]


def repetitions_of(experiment: Experiment, setup: str) -> list[Repetition]:
    contents: dict[int, dict[int, str]] = {}
    for position, (task, gates) in enumerate(spelt(experiment)):
        body = digest(gates, task.measured, experiment.shots, setup)
        for repetition, seed in task.seeds.items():
            contents.setdefault(repetition, {})[position] = digest(body, seed)
    found = []
    for repetition, by_task in sorted(contents.items()):
        key = digest(sorted(by_task.values()))
        circuits = (Circuit(experiment, at, repetition, text, key) for at, text in by_task.items())
        found.append(Repetition(repetition, key, tuple(circuits)))
    return found
