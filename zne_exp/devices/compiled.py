"""A circuit that is ready for a device.

Qiskit is imported late, so that a run whose measurements are stored starts without it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from zne_exp.support.identity import digest

if TYPE_CHECKING:
    from zne_exp.circuits.gates import Gate
    from zne_exp.devices.natives import Natives


@dataclass(frozen=True, eq=False)
class Compiled:
    """A circuit in a device's native gates, on the qubits that it uses, renumbered from 0.

    `Backend.compile` returns one. Each of its `gates` has a `name`, `qubits` and `params`.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from zne_exp.backends import Context, Noiseless
        >>> from zne_exp.circuits import parse_observable, workload_of
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.x(0), circuit.cx(0, 1)
        >>> compiled = Noiseless().compile(workload_of(circuit, "pair", parse_observable("Z")), Context())
        >>> [gate.name for gate in compiled.gates]
        ['x', 'cx']
    """

    gates: tuple[Gate, ...]
    device_qubits: tuple[int, ...]
    """The device's number for each qubit."""
    final_layout: tuple[int, ...]
    """Where each qubit of the source circuit is once routing has moved it."""
    errors: Mapping[tuple[str, tuple[int, ...]], float]
    """The calibrated error of each gate, by name and qubits. An absent gate has none."""
    readout: tuple[tuple[float, float], ...]
    """P(read 1 | 0) and P(read 0 | 1) for each qubit."""
    basis: frozenset[str]
    durations: Mapping[tuple[str, tuple[int, ...]], float] = field(default_factory=dict, kw_only=True)
    """Seconds by name and qubits. Only a circuit with delays or dynamic operations has these and the next."""
    pause_errors: Mapping[tuple[str, tuple[int, ...]], float] = field(default_factory=dict, kw_only=True)
    """The calibrated error of each qubit's `measure` and `reset`, and that of a second of its `delay`."""
    lost_delays: bool = field(default=False, kw_only=True)
    """Whether the circuit had delays that the device cannot run."""

    @cached_property
    def is_dynamic(self) -> bool:
        """Whether it has a mid-circuit measurement, a reset or a conditional gate."""
        from zne_exp.circuits.gates import DYNAMIC

        return any(gate.name in DYNAMIC for gate in self.gates)

    @cached_property
    def delays(self) -> frozenset[Gate]:
        """The user's own."""
        return frozenset(gate for gate in self.gates if gate.name == "delay")

    def duration(self, gate: Gate) -> float:
        """Return seconds, or 0 where `durations` has none."""
        return float(gate.params[0]) if gate.name == "delay" else self.durations.get(gate[:2], 0.0)

    def error(self, gate: Gate) -> float:
        """Return the calibrated error of a gate or a delay."""
        if gate.name == "delay":
            return min(self.pause_errors.get(gate[:2], 0.0) * self.duration(gate), 0.5)
        return self.errors.get(gate[:2], 0.0)

    @cached_property
    def digest(self) -> str:
        return digest(self.gates, self.device_qubits, self.final_layout)

    def spellings(self, gate: Gate) -> tuple[tuple[Gate, ...], tuple[Gate, ...]]:
        """Return the native gates that apply one of `gates`, and those that undo it."""
        return (gate,), self._natives.inverse(gate)

    @cached_property
    def _natives(self) -> Natives:
        from zne_exp.devices.natives import Natives

        return Natives.of(self.basis)


_OPTIONAL = ("durations", "pause_errors")


def to_json(compiled: Compiled) -> dict[str, Any]:
    optional: dict[str, Any] = {
        key: [[*site, value] for site, value in getattr(compiled, key).items()] for key in _OPTIONAL
    }
    optional["lost_delays"] = compiled.lost_delays
    return {
        "gates": compiled.gates,
        "device_qubits": compiled.device_qubits,
        "final_layout": compiled.final_layout,
        "errors": [[*site, error] for site, error in compiled.errors.items()],
        "readout": compiled.readout,
        "basis": sorted(compiled.basis),
    } | {key: value for key, value in optional.items() if value}


def from_json(saved: Mapping[str, Any]) -> Compiled:
    from zne_exp.circuits.gates import gate_from_json

    def by_site(key: str) -> dict[tuple[str, tuple[int, ...]], float]:
        return {(name, tuple(qubits)): value for name, qubits, value in saved.get(key, ())}

    return Compiled(
        gates=tuple(map(gate_from_json, saved["gates"])),
        device_qubits=tuple(saved["device_qubits"]),
        final_layout=tuple(saved["final_layout"]),
        errors=by_site("errors"),
        readout=tuple((up, down) for up, down in saved["readout"]),
        basis=frozenset(saved["basis"]),
        durations=by_site("durations"),
        pause_errors=by_site("pause_errors"),
        lost_delays=saved.get("lost_delays", False),
    )
