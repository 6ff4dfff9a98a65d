"""The circuits that an experiment sends out. Paid counts are found by their ids, which must never change."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.transpiler import Target

from zne_exp.backends.jobs.device_gates import DeviceGates
from zne_exp.circuits.gates import Gate, bit_count, unconditional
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
    # The fields of its `Body`.
    gates: DeviceGates
    shape: str
    gate_count: int
    angle_count: int
    measured: list[int]

    parts: int = 1
    """The number of circuits like this one that share the task's shots."""
    part_of: str = ""
    """The id that they would have as one circuit."""

    @property
    def task(self) -> Task:
        return self.experiment.tasks[self.position]

    @property
    def shots(self) -> int:
        return math.ceil(self.experiment.shots / self.parts)

    @property
    def name(self) -> str:
        """A name for people, which is fit to be a file's."""
        circuit = re.sub(r"[^\w-]+", "_", self.experiment.name, flags=re.ASCII)[:60]
        return f"{circuit}_x{self.task.scale_factor:g}_r{self.repetition}_{self.id[:12]}".replace(".", "p")

    @property
    def columns(self) -> list[int]:
        """The classical bit for each qubit that the task reads."""
        bit, number = (
            {qubit: bit for bit, qubit in enumerate(self.measured)},
            self.experiment.compiled.device_qubits,
        )
        return [bit[number[qubit]] for qubit in self.task.measured]

    @property
    def mid_bits(self) -> int:
        """The size of its second register, which holds the outcomes of mid-circuit measurements."""
        compiled = self.experiment.compiled
        return bit_count(compiled.gates) if compiled.is_dynamic and self.task.basis != "calibration" else 0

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
            **({"mid_bits": self.mid_bits} if self.mid_bits else {}),
            **({"part_of": self.part_of} if self.part_of else {}),
        }
        record = self.experiment.records[self.position] if self.experiment.records else {}
        return entry | {key: value for key, value in record.items() if key not in entry}

    def misfit(self, target: Target) -> str:
        """Name an operation of this circuit that a device lacks, in a sentence. It is empty if all fit."""
        measurements = (Gate("measure", (qubit,)) for qubit in self.measured if "measure" in target)
        for name, qubits, params in [*unconditional(self.gates.distinct(self.task.order)), *measurements]:
            if name != "barrier" and not target.instruction_supported(name, qubits):
                return f"The instruction {name} on qubits {qubits} is not supported."
            if (
                params
                and target.gate_has_angle_bounds(name)
                and not target.supported_angle_bound(name, list(params))
            ):
                return f"The angles {params} of {name} are out of range."
        return ""

    def build(self, dt: float | None = None, angles: Sequence[Any] | None = None) -> QuantumCircuit:
        """Make the Qiskit circuit, on the device's qubits up to the highest that it uses.

        Delays are in steps of `dt` if it is given, and `angles` take the place of those of the rz gates.
        """
        width = max(self.experiment.compiled.device_qubits) + 1
        bits = ClassicalRegister(len(self.measured), REGISTER)
        circuit = QuantumCircuit(QuantumRegister(width, "q"), bits, name=self.name)
        self.gates.append_to(circuit, self.task.order, dt, angles)
        circuit.measure(self.measured, bits)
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


class Body(NamedTuple):
    """What a task's circuits have in common over all repetitions."""

    gates: DeviceGates
    shape: str
    """Equal for circuits that differ at most in the angles that `angle_count` counts."""
    gate_count: int
    angle_count: int
    """The number of its rz gates if a template may take them as parameters, and otherwise 0."""
    measured: list[int]
    """The device's qubit for each classical bit."""


def bodies_of(experiment: Experiment, ascending: bool) -> Iterator[tuple[Task, str, Body]]:
    """Yield each task with a text that identifies its gates, and its body.

    The classical bits follow the task's order or, if `ascending`, that of the device's qubits.
    """
    gates = DeviceGates(experiment)
    for task in experiment.tasks:
        order, measured = task.order, [experiment.compiled.device_qubits[qubit] for qubit in task.measured]
        measured = sorted(measured) if ascending else measured
        text, shape = gates.quick_digests(order) if task.is_layered else (gates.text(order),) * 2
        angle_count = int(np.count_nonzero(gates.is_rz[order])) if task.is_layered else 0
        yield task, text, Body(gates, digest(shape, measured), len(order), angle_count, measured)


def repetitions_of(experiment: Experiment, setup: object) -> list[Repetition]:
    """Name an experiment's circuits. Their classical bits ascend with the qubits, as some vendors assume."""
    contents: dict[int, dict[int, str]] = {}
    bodies = []
    for position, (task, text, body) in enumerate(bodies_of(experiment, ascending=True)):
        unseeded = digest(text, task.measured, experiment.shots, setup)
        bodies.append(body)
        for repetition, seed in task.seeds.items():
            contents.setdefault(repetition, {})[position] = digest(unseeded, seed)
    found = []
    for repetition, by_task in sorted(contents.items()):
        key = digest(sorted(by_task.values()))
        circuits = (
            JobCircuit(experiment, at, repetition, content, key, digest(key, content), *bodies[at])
            for at, content in by_task.items()
        )
        found.append(Repetition(repetition, key, tuple(circuits)))
    return found
