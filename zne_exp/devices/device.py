"""A device's calibration, and the part of it that a circuit runs on."""

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, Self

from qiskit.circuit import Measure
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2
from qiskit.transpiler import InstructionProperties, Target

from zne_exp.circuits.gates import Gate
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.natives import Natives, usable
from zne_exp.support.errors import InputError, suggest
from zne_exp.support.identity import digest

Site = tuple[str, tuple[int, ...]]
"""A gate's name and qubits."""


class Device:
    def __init__(self, name: str, target: Target, readout: Sequence[tuple[float, float]]) -> None:
        """`readout` is P(read 1 | 0) and P(read 0 | 1) for each qubit."""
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

    def target_on(self, qubits: Sequence[int], sites: dict[Site, Site] | None = None) -> Target:
        """Cut the target down to `qubits`, renumbered from 0, and to `sites` if given."""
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
        return target

    def compiled(self, gates: Iterable[Gate], qubits: Sequence[int], final_layout: Iterable[int]) -> Compiled:
        """Attach the calibration to native gates on `qubits`, renumbered from 0."""
        sites = self.sites_on(qubits, broken=True)
        return Compiled(
            gates=self.natives.fitted(gates),
            device_qubits=tuple(qubits),
            final_layout=tuple(final_layout),
            errors={local: self.gates[site].error or 0.0 for local, site in sites.items()},
            readout=tuple(self.readout[qubit] for qubit in qubits),
            basis=self.natives,
        )


def reported_readout(properties: Any) -> dict[int, tuple[float, float, float]]:
    """Return each calibrated qubit's readout error, P(read 1 | 0) and P(read 0 | 1) from IBM's properties."""
    reported = {}
    for qubit, entries in enumerate(properties.qubits if properties else ()):
        known = {entry.name: entry.value for entry in entries}
        if (mean := known.get("readout_error")) is not None:
            reported[qubit] = mean, known.get("prob_meas1_prep0", mean), known.get("prob_meas0_prep1", mean)
    return reported


def _readout_error(target: Target, qubit: int) -> float | None:
    return getattr(target["measure"].get((qubit,)), "error", None) if "measure" in target else None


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
    return Device("uniform", target, [(readout, readout)] * num_qubits)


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
    return Device(name, target, [(0.0, 0.0)] * target.num_qubits)
