"""A device's calibration, and the part of it that a circuit runs on."""

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, Self

from qiskit import QuantumCircuit
from qiskit.circuit import Delay, IfElseOp, Measure, Parameter, Reset
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2
from qiskit.transpiler import InstructionProperties, PassManager, Target, generate_preset_pass_manager

from zne_exp.circuits.gates import DELAYS, DYNAMIC, Gate, in_seconds
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.natives import Natives, usable
from zne_exp.support.errors import InputError, suggest
from zne_exp.support.identity import digest

Site = tuple[str, tuple[int, ...]]
"""A gate's name and qubits."""

_PAUSES = DELAYS | DYNAMIC
_TYPICAL_READOUT_ERROR = 0.01


def has_pauses(circuit: QuantumCircuit) -> bool:
    """Tell whether a circuit has a delay or a dynamic operation."""
    return not _PAUSES.isdisjoint(circuit.count_ops())


def preset_passes(level: int, target: Target, **options: Any) -> PassManager:
    """Return Qiskit's passes without their scheduling, so that delays keep the units that they came in."""
    passes = generate_preset_pass_manager(level, target=target, **options)
    passes.scheduling = None
    return passes


class Device:
    def __init__(
        self, name: str, target: Target, readout: Sequence[tuple[float, float]], lists_all: bool = True
    ) -> None:
        """`readout` is P(read 1 | 0) and P(read 0 | 1) for each qubit.

        Unless the target `lists_all` of its operations, the device is taken to run delays and dynamic ones.
        """
        self._lists_all = lists_all
        self.name = name
        self.target = target
        self.readout = tuple(readout)
        self.num_qubits: int = target.num_qubits

    @classmethod
    def of(cls, backend: BackendV2) -> Self:
        """Read a Qiskit backend, with its asymmetric readout errors if it reports them."""
        target = backend.target
        reported = reported_readout(backend.properties() if hasattr(backend, "properties") else None)
        readout = []
        for qubit in range(target.num_qubits):
            mean = _readout_error(target, qubit) or 0.0
            known = reported.get(qubit)  # It no longer holds if the target has been edited.
            readout.append(known[1:] if known and known[0] == mean else (mean, mean))
        return cls(backend.name, target, readout)

    def readout_error(self, qubit: int) -> float | None:
        """Return None for a qubit that is not calibrated."""
        return _readout_error(self.target, qubit)

    def coherence(self, qubit: int) -> tuple[float, float]:
        """Return T1 and T2 in seconds. One that is not known is infinite, and T2 is at most twice T1."""
        known = self.target.qubit_properties
        t1 = (known and known[qubit].t1) or math.inf
        return t1, min((known and known[qubit].t2) or math.inf, 2 * t1)

    def lacks(self, operation: str) -> bool:
        return self._lists_all and operation not in self.target

    @cached_property
    def natives(self) -> Natives:
        return Natives(usable(self.target), self.target)

    @cached_property
    def gates(self) -> dict[Site, InstructionProperties]:
        """The target's gates. One that it lists for no qubits in particular is on all of them."""
        everywhere = {size: list(itertools.permutations(range(self.num_qubits), size)) for size in (1, 2)}
        return {
            (name, on): properties or InstructionProperties()
            for name in self.natives.ordered
            for qubits, properties in self.target[name].items()
            for on in ([qubits] if qubits else everywhere[self.target.operation_from_name(name).num_qubits])
        }

    @cached_property
    def fingerprint(self) -> str:
        """A digest of every calibrated number that the noise or the layout depends on."""
        gates = sorted((site, gate.error, gate.duration) for site, gate in self.gates.items())
        coherence = [(qubit.t1, qubit.t2) for qubit in self.target.qubit_properties or ()]
        readout = [(self.readout_error(qubit), *flips) for qubit, flips in enumerate(self.readout)]
        return digest(self.name, gates, coherence, readout)

    def sites_on(self, qubits: Sequence[int], broken: bool = False) -> dict[Site, Site]:
        """Map each working gate among `qubits`, renumbered from 0, to the device's own.

        IBM marks a broken coupling with an error of 1. With `broken`, those are included.
        """
        position = {qubit: index for index, qubit in enumerate(qubits)}
        return {
            (name, tuple(position[qubit] for qubit in on)): (name, on)
            for (name, on), gate in self.gates.items()
            if all(qubit in position for qubit in on) and (broken or len(on) == 1 or (gate.error or 0) < 1)
        }

    def target_on(
        self, qubits: Sequence[int], sites: dict[Site, Site] | None = None, pauses: bool = False
    ) -> Target:
        """Cut the target down to `qubits`, renumbered from 0, and to `sites` if given.

        With `pauses` it also has delays, resets and `if`.
        """
        coherence = self.target.qubit_properties
        target = Target(
            num_qubits=len(qubits), qubit_properties=[coherence[q] for q in qubits] if coherence else None
        )
        by_name: dict[str, dict[tuple[int, ...], InstructionProperties]] = {}
        for (name, on), site in (sites or self.sites_on(qubits)).items():
            by_name.setdefault(name, {})[on] = self.gates[site]
        for name, properties in by_name.items():
            target.add_instruction(self.target.operation_from_name(name), properties)
        for stand_in, name in self.natives.stand_ins.items():
            if name in by_name:
                target.add_instruction(get_standard_gate_name_mapping()[stand_in], by_name[name])
        measure = {(i,): InstructionProperties(error=sum(self.readout[q]) / 2) for i, q in enumerate(qubits)}
        target.add_instruction(Measure(), measure)
        if pauses:
            target.add_instruction(Reset(), dict.fromkeys(measure))
            target.add_instruction(Delay(Parameter("t")), dict.fromkeys(measure))
            target.add_instruction(IfElseOp, name="if_else")
        return target

    def compiled(self, gates: Iterable[Gate], qubits: Sequence[int], final_layout: Iterable[int]) -> Compiled:
        """Attach the calibration to native gates on `qubits`, renumbered from 0."""
        sites, gates = self.sites_on(qubits, broken=True), list(gates)
        is_paused = any(gate.name in _PAUSES for gate in gates)
        kept = self._with_delays_in_seconds(gates) if is_paused else gates
        return Compiled(
            gates=self.natives.fitted(kept),
            device_qubits=tuple(qubits),
            final_layout=tuple(final_layout),
            errors={local: self.gates[site].error or 0.0 for local, site in sites.items()},
            readout=tuple(self.readout[qubit] for qubit in qubits),
            basis=self.natives,
            durations=self._durations(qubits) if is_paused else {},
            pause_errors=self._pause_errors(qubits) if is_paused else {},
            lost_delays=len(kept) < len(gates),
        )

    def _with_delays_in_seconds(self, gates: list[Gate]) -> list[Gate]:
        """Round delays to the times at which pulses can start. Drop them all if the device cannot run one."""
        dt = self.target.dt
        if self.lacks("delay") or (not dt and any(gate.name == "delay_dt" for gate in gates)):
            return [gate for gate in gates if gate.name not in DELAYS]
        if not dt:
            return gates
        step = self.target.pulse_alignment

        def rounded(delay: Gate) -> Gate:
            return delay._replace(params=(round(delay.params[0] / dt / step) * step * dt,))

        return [rounded(in_seconds(gate, dt)) if gate.name in DELAYS else gate for gate in gates]

    def _durations(self, qubits: Sequence[int]) -> dict[Site, float]:
        found = {local: self.gates[site].duration for local, site in self.sites_on(qubits, True).items()}
        for name, (local, qubit) in itertools.product(("measure", "reset"), enumerate(qubits)):
            found[name, (local,)] = getattr(_calibration(self.target, name, qubit), "duration", None)
        return {site: seconds for site, seconds in found.items() if seconds}

    def _pause_errors(self, qubits: Sequence[int]) -> dict[Site, float]:
        """A reset with no error of its own is taken to be a measurement and a conditional x."""
        errors: dict[Site, float] = {}
        for local, qubit in enumerate(qubits):
            unknown = _TYPICAL_READOUT_ERROR if self.readout_error(qubit) is None else 0.0
            errors["measure", (local,)] = misread = sum(self.readout[qubit]) / 2 or unknown
            reset = getattr(_calibration(self.target, "reset", qubit), "error", None)
            errors["reset", (local,)] = misread if reset is None else reset
            t1, t2 = self.coherence(qubit)
            errors["delay", (local,)] = (1 / t1 + 2 / t2) / 6  # Relaxation's average infidelity, at first.
        return errors


def reported_readout(properties: Any) -> dict[int, tuple[float, float, float]]:
    """Return each calibrated qubit's readout error, P(read 1 | 0) and P(read 0 | 1) from IBM's properties."""
    reported = {}
    for qubit, entries in enumerate(properties.qubits if properties else ()):
        known = {entry.name: entry.value for entry in entries}
        if (mean := known.get("readout_error")) is not None:
            reported[qubit] = mean, known.get("prob_meas1_prep0", mean), known.get("prob_meas0_prep1", mean)
    return reported


def _readout_error(target: Target, qubit: int) -> float | None:
    return getattr(_calibration(target, "measure", qubit), "error", None)


def _calibration(target: Target, name: str, qubit: int) -> InstructionProperties | None:
    return target[name].get((qubit,)) if name in target else None


def uniform_device(num_qubits: int, one_qubit: float, two_qubit: float, readout: float) -> Device:
    """Make a fully connected device of rz, sx, x and cx with these average gate infidelities."""
    singles: list[tuple[int, ...]] = [(qubit,) for qubit in range(num_qubits)]
    pairs: list[tuple[int, ...]] = [(a, b) for a in range(num_qubits) for b in range(num_qubits) if a != b]
    target = Target(num_qubits=num_qubits)
    operations = get_standard_gate_name_mapping()
    for name, sites, error in [
        ("rz", singles, 0.0),
        ("sx", singles, one_qubit),
        ("x", singles, one_qubit),
        ("cx", pairs, two_qubit),
        ("measure", singles, readout),
    ]:
        if sites:
            target.add_instruction(operations[name], {on: InstructionProperties(error=error) for on in sites})
    return Device("uniform", target, [(readout, readout)] * num_qubits, lists_all=False)


def plain_device(
    name: str, basis: Iterable[str], num_qubits: int, coupling: Iterable[Sequence[int]] | None
) -> Device:
    """Make a device with no calibration. It is fully connected unless given directed pairs."""
    pairs = None if coupling is None else [tuple(pair) for pair in coupling]
    target = Target(num_qubits=1 + max(map(max, pairs)) if pairs else num_qubits)
    operations = get_standard_gate_name_mapping()
    for gate in dict.fromkeys([*basis, "measure"]):
        if gate not in operations:
            raise InputError(
                f"The basis has '{gate}', which is no gate of Qiskit's. {suggest(gate, operations)}"
            )
        size = operations[gate].num_qubits
        if size in (1, 2) and size <= target.num_qubits:
            sites = pairs if size == 2 and pairs else itertools.permutations(range(target.num_qubits), size)
            target.add_instruction(operations[gate], dict.fromkeys(sites))
    return Device(name, target, [(0.0, 0.0)] * target.num_qubits, lists_all=False)
