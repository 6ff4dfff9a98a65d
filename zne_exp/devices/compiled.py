"""A circuit that is ready for a device."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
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


def to_json(compiled: Compiled) -> dict[str, Any]:
    return {
        "gates": compiled.gates,
        "device_qubits": compiled.device_qubits,
        "final_layout": compiled.final_layout,
        "errors": [[*site, error] for site, error in compiled.errors.items()],
        "readout": compiled.readout,
        "basis": sorted(compiled.basis),
    }


def from_json(saved: Mapping[str, Any]) -> Compiled:
    from zne_exp.circuits.gates import Gate

    return Compiled(
        gates=tuple(Gate(name, tuple(qubits), tuple(params)) for name, qubits, params in saved["gates"]),
        device_qubits=tuple(saved["device_qubits"]),
        final_layout=tuple(saved["final_layout"]),
        errors={(name, tuple(qubits)): error for name, qubits, error in saved["errors"]},
        readout=tuple((up, down) for up, down in saved["readout"]),
        basis=frozenset(saved["basis"]),
    )
