"""The circuits that an experiment sends out. Paid counts are found by their ids, which must never change."""

import hashlib
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Delay
from qiskit.transpiler import Target

from zne_exp.backends.jobs.purchases import SHORT_ID
from zne_exp.circuits.gates import Gate, Order, bit_count, mid_register, to_circuit, unconditional
from zne_exp.devices.experiment import Experiment, Task
from zne_exp.support.identity import digest

REGISTER = "bits"


class DeviceGates:
    """An experiment's distinct gates on the device's own qubits. A task's `order` indexes its arrays."""

    def __init__(self, experiment: Experiment) -> None:
        number = experiment.compiled.device_qubits.__getitem__
        self.gates = [gate._replace(qubits=tuple(map(number, gate.qubits))) for gate in experiment.gates]

    @cached_property
    def is_rz(self) -> np.ndarray:
        return np.array([gate.name == "rz" for gate in self.gates], dtype=bool)

    @cached_property
    def angles(self) -> np.ndarray:
        """The angle of each rz, and 0 for other gates."""
        return np.array([gate.params[0] if gate.name == "rz" else 0.0 for gate in self.gates], dtype=float)

    def text(self, order: Order) -> str:
        """Identify a circuit by the digests of all of its gates in a row."""
        return "".join(self._digests[order])

    def quick_digests(self, order: Order) -> tuple[str, str]:
        """Identify a long circuit, first with its rz angles and then without them."""
        return _hashed(self._keys[order]), _hashed(self._shape_keys[order])

    def distinct(self, order: Order) -> list[Gate]:
        """List a circuit's different gates. Of the rz on one qubit, one stands for all."""
        used = np.unique(order)
        return [self.gates[at] for at in used[np.unique(self._shape_keys[used], return_index=True)[1]]]

    def append_to(
        self,
        circuit: QuantumCircuit,
        order: Order,
        dt: float | None = None,
        angles: Iterable[Any] | None = None,
    ) -> None:
        """Add gates to a circuit, with delays in steps of `dt` and `angles` for the rz if those are given."""
        used, steps = np.unique(order, return_inverse=True)
        gates = [self.gates[position] for position in used.tolist()]
        if dt:
            gates = [
                _DelayInSteps(g.name, g.qubits, (round(g.params[0] / dt),)) if g.name == "delay" else g
                for g in gates
            ]
        if bits := mid_register(gates):
            circuit.add_register(bits)
        if angles is None:
            circuit.compose(
                to_circuit(gates, steps, circuit.num_qubits), clbits=list(bits), inplace=True, copy=False
            )
            return
        # A parameter takes a kilobyte in each circuit that holds it, so these go straight to their place.
        instructions, remaining = [gate.instruction(circuit.qubits, bits) for gate in gates], iter(angles)
        for step in steps.tolist():
            if gates[step].name == "rz":
                circuit.rz(next(remaining), gates[step].qubits[0])
            else:
                circuit.append(instructions[step], copy=False)

    @cached_property
    def _digests(self) -> np.ndarray:
        return np.array([digest(gate) for gate in self.gates], dtype=object)

    @cached_property
    def _keys(self) -> np.ndarray:
        return _as_numbers(self._digests)

    @cached_property
    def _shape_keys(self) -> np.ndarray:
        by_qubit = {on: digest("rz", on) for on in {gate.qubits for gate in self.gates if gate.name == "rz"}}
        pairs = zip(self.gates, self._digests, strict=True)
        return _as_numbers(by_qubit[gate.qubits] if gate.name == "rz" else own for gate, own in pairs)


class _DelayInSteps(Gate):
    """A delay in the device's time steps."""

    def operation(self) -> Delay:
        return Delay(self.params[0], unit="dt")


def _as_numbers(digests: Iterable[str]) -> np.ndarray:
    return np.array([int(text[:16], 16) for text in digests], dtype="<u8")


def _hashed(keys: np.ndarray) -> str:
    return hashlib.sha256(keys.data).hexdigest()


@dataclass(frozen=True, eq=False)
class JobCircuit:
    """One task of an experiment in one repetition, under its name in the ledger."""

    experiment: Experiment
    position: int
    repetition: int
    gates: DeviceGates
    measured: list[int]
    """The device's qubit for each classical bit."""
    shape: str
    """Equal for circuits that differ at most in the angles that `angle_count` counts."""
    gate_count: int
    angle_count: int
    """The number of its rz gates if a template may take them as parameters, and otherwise 0."""
    content: str
    """A digest of what runs."""
    is_divisible: bool
    """Whether the circuits of its case may come from several jobs."""
    case: str = ""
    """A digest of the contents of its whole case."""
    id: str = ""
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
        factor = f"{self.task.scale_factor:g}".replace(".", "p")
        return f"{circuit}_x{factor}_r{self.repetition}_{self.id[:SHORT_ID]}"

    @property
    def columns(self) -> list[int]:
        """The classical bit for each qubit that the task reads."""
        bit = {qubit: bit for bit, qubit in enumerate(self.measured)}
        return [bit[self.experiment.compiled.device_qubits[qubit]] for qubit in self.task.measured]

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
        return entry | {key: cell for key, cell in record.items() if key not in entry and _is_filled(cell)}

    def build(
        self,
        dt: float | None = None,
        angles: Sequence[Any] | None = None,
        width: int = 0,
        fenced: bool = False,
    ) -> QuantumCircuit:
        """Make the Qiskit circuit, on `width` of the device's qubits or else up to the highest that it uses.

        Delays are in steps of `dt` if it is given, and `angles` take the place of those of the rz gates.
        If it is `fenced`, a barrier comes before the measurements.
        """
        qubits, bits = self.experiment.compiled.device_qubits, ClassicalRegister(len(self.measured), REGISTER)
        physical = QuantumRegister(width or max(qubits) + 1, "q")  # Qiskit knows physical qubits by the name.
        circuit = QuantumCircuit(physical, bits, name=self.name)
        self.gates.append_to(circuit, self.task.order, dt, angles)
        if fenced:
            circuit.barrier(qubits)
        circuit.measure(self.measured, bits)
        return circuit


def misfit(circuits: Iterable[JobCircuit], target: Target) -> str:
    """Name an operation of some circuits that a device lacks, in a sentence. It is empty if all fit."""
    for circuit in {circuit.shape: circuit for circuit in circuits}.values():
        gates = unconditional(circuit.gates.distinct(circuit.task.order))
        measurements = (Gate("measure", (qubit,)) for qubit in circuit.measured if "measure" in target)
        for name, qubits, params in [*gates, *measurements]:
            if name != "barrier" and not target.instruction_supported(name, qubits):
                return f"The instruction {name} on qubits {qubits} is not supported."
            is_bounded = params and target.gate_has_angle_bounds(name)
            if is_bounded and not target.supported_angle_bound(name, list(params)):
                return f"The angles {params} of {name} are out of range."
    return ""


def _is_filled(cell: object) -> bool:
    return cell is not None and not (isinstance(cell, float) and math.isnan(cell))


Case = tuple[JobCircuit, ...]
"""The circuits of one repetition, which should run together so that drift cannot pass for decay."""


def cases_of(experiment: Experiment, setup: object, is_divisible: bool = True) -> list[Case]:
    """Name an experiment's circuits, given JSON values for the `setup` of the device.

    If a case `is_divisible` between jobs, each id covers all of it, so that circuits which were bought for
    another case on another day never match, and classical bits ascend with the qubits, as some vendors
    assume. Otherwise an id covers one circuit, so that a job also serves fewer scale factors than it has.
    """
    gates, shots = DeviceGates(experiment), experiment.shots
    by_repetition: dict[int, list[JobCircuit]] = {}
    for position, task in enumerate(experiment.tasks):
        order, measured = task.order, [experiment.compiled.device_qubits[qubit] for qubit in task.measured]
        text, shape = gates.quick_digests(order) if task.is_layered else (gates.text(order),) * 2
        angle_count = int(np.count_nonzero(gates.is_rz[order])) if task.is_layered else 0
        if is_divisible:
            measured.sort()
            unseeded = digest(text, task.measured, shots, setup)
            contents = {repetition: digest(unseeded, seed) for repetition, seed in task.seeds.items()}
        else:
            unseeded = digest(text, measured)
            contents = {r: digest(unseeded, seed, shots, setup) for r, seed in task.seeds.items()}
        body = gates, measured, digest(shape, measured), len(order), angle_count
        for repetition, content in contents.items():
            circuit = JobCircuit(experiment, position, repetition, *body, content, is_divisible)
            by_repetition.setdefault(repetition, []).append(circuit)
    cases = []
    for _, circuits in sorted(by_repetition.items()):
        case = digest(sorted(circuit.content for circuit in circuits))
        ids = {one: digest(case, one.content) if is_divisible else one.content for one in circuits}
        cases.append(tuple(replace(one, case=case, id=name) for one, name in ids.items()))
    return cases


def split(case: Case, most_shots: float) -> Case:
    """Repeat a case's circuits in rounds of equal shots, rounded up, so that its factors still take turns."""
    parts = math.ceil(case[0].shots / most_shots)
    return tuple(
        replace(
            circuit,
            id=digest(circuit.id, part, parts),
            content=digest(circuit.content, part, parts),
            parts=parts,
            part_of=circuit.id,
        )
        for part in range(parts)
        for circuit in case
    )
