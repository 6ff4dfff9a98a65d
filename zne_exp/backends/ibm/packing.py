"""From experiments to jobs under IBM's limits, and the device time that they take."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

from zne_exp.backends.ibm import checks
from zne_exp.backends.ibm.options import Options
from zne_exp.backends.ibm.quotas import USUAL_IN_A_JOB, Load
from zne_exp.backends.quote import Cost
from zne_exp.backends.sent import REGISTER, on_device, read_on_device, spelt
from zne_exp.circuits.gates import to_circuit
from zne_exp.devices.device import Device
from zne_exp.devices.experiment import Experiment, Task
from zne_exp.support.identity import digest

JOB_OVERHEAD = 2.0
"""Seconds, in IBM's formula for usage: the overhead, plus (delay + duration) for every shot."""


@dataclass(frozen=True, eq=False)
class Case:
    """One repetition of an experiment, at all of its scale factors. A job never holds a part of one."""

    experiment: Experiment
    repetition: int
    circuits: dict[int, str]
    """For each task's position, a digest of what runs, for which point, and how."""

    @property
    def tasks(self) -> list[Task]:
        return [self.experiment.tasks[index] for index in self.circuits]


def cases_of(experiment: Experiment, options: Options) -> list[Case]:
    """A circuit's digest does not depend on which other factors or repetitions are asked for."""
    circuits: dict[int, dict[int, str]] = {}
    for index, (task, gates) in enumerate(spelt(experiment)):
        content = digest(gates, read_on_device(experiment, task))
        for repetition, seed in task.seeds.items():
            circuits.setdefault(repetition, {})[index] = digest(
                content, seed, experiment.shots, options.treatment
            )
    return [Case(experiment, repetition, circuits[repetition]) for repetition in sorted(circuits)]


class Packer:
    """Builds circuits for a device, weighs each one, and fills jobs with them."""

    def __init__(
        self, options: Options, device: Device, delay: float, weigh: Callable[[QuantumCircuit, int], int]
    ) -> None:
        """`delay` is the seconds between shots. `weigh` gives the bytes sent for a circuit and its shots."""
        self._options, self._device, self._delay, self._weigh = options, device, delay, weigh
        self._built: dict[Task, QuantumCircuit] = {}
        self._loads: dict[Task, Load] = {}
        self._megabytes: dict[Task, float] = {}

    def pack(self, cases: Iterable[Case]) -> Iterator[list[Case]]:
        """Fill jobs in order, and refuse a case that no job could hold."""
        usual = USUAL_IN_A_JOB._replace(shots=self._options.shots_per_job)
        job: list[Case] = []
        filled = np.zeros(len(usual))
        for case in cases:
            load = self.load([case])
            checks.check_load(case.experiment, load)  # Before anything huge is built.
            load = load._replace(megabytes=sum(self._input(case.experiment, task) for task in case.tasks))
            checks.check_load(case.experiment, load)
            if job and ((filled + load > usual).any() or case.experiment.shots != job[0].experiment.shots):
                yield job
                job, filled = [], np.zeros(len(usual))
            job.append(case)
            filled += load
        if job:
            yield job

    def load(self, cases: Iterable[Case]) -> Load:
        """Add up all but the megabytes, which are slow to find."""
        loads = (self._load(case.experiment, task) for case in cases for task in case.tasks)
        return Load(*map(sum, zip(*loads, strict=True)))

    def cost(self, cases: Sequence[Case], jobs: float) -> Cost:
        """Return that of some cases, with the overhead of so many jobs."""
        load = self.load(cases)
        return Cost(int(load.circuits), int(load.shots), load.seconds + JOB_OVERHEAD * jobs)

    def circuits(self, job: Sequence[Case]) -> list[QuantumCircuit]:
        return [self._circuit(case.experiment, task) for case in job for task in case.tasks]

    def _load(self, experiment: Experiment, task: Task) -> Load:
        if task not in self._loads:
            asked = experiment.shots
            shots, copies = self._options.shots_taken(asked), self._options.randomisations(asked)
            seconds = shots * (_duration(experiment, task, self._device) + self._delay)
            self._loads[task] = Load(1, shots, len(task.order) * copies, seconds)
        return self._loads[task]

    def _input(self, experiment: Experiment, task: Task) -> float:
        if task not in self._megabytes:
            size = self._weigh(self._circuit(experiment, task), experiment.shots)
            self._megabytes[task] = size / 1e6
        return self._megabytes[task]

    def _circuit(self, experiment: Experiment, task: Task) -> QuantumCircuit:
        """Build it on the whole device. Classical bit j is the task's `measured[j]`."""
        if task not in self._built:
            width = self._device.num_qubits
            circuit = to_circuit(on_device(experiment), task.order, width)
            circuit.add_register(QuantumRegister(width, "q"))  # Marks it as physical, to Qiskit.
            circuit.add_register(ClassicalRegister(len(task.measured), REGISTER))
            circuit.barrier(experiment.compiled.device_qubits)
            circuit.measure(read_on_device(experiment, task), circuit.clbits)
            checks.check_isa(circuit, self._device, self._options)
            self._built[task] = circuit
        return self._built[task]


def _duration(experiment: Experiment, task: Task, device: Device) -> float:
    """Return the seconds of a circuit's longest path and its readout."""
    gates = on_device(experiment)
    lengths = [getattr(device.gates.get(gate[:2]), "duration", None) or 0.0 for gate in gates]
    ends = [0.0] * device.num_qubits
    for index in task.order.tolist():
        end = max(ends[qubit] for qubit in gates[index].qubits) + lengths[index]
        for qubit in gates[index].qubits:
            ends[qubit] = end
    readouts = (device.target["measure"].get((qubit,)) for qubit in read_on_device(experiment, task))
    return max(ends) + max(getattr(readout, "duration", None) or 0.0 for readout in readouts)
