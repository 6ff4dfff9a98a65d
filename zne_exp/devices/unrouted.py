"""The simulation of arXiv:2604.24475, as its published gate counts imply it (docs/reproduction.md).

The source circuit is folded first. Each gate is then translated alone, with no optimisation or routing.
"""

import math
from collections.abc import Iterator
from functools import cache

from qiskit import QuantumCircuit, transpile
from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary
from qiskit.transpiler.passes import BasisTranslator

from zne_exp.circuits.gates import DYNAMIC, Gate, gates_of
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.device import Device
from zne_exp.support.errors import InputError

_SOURCE = ["u1", "u2", "u3", "cx"]
_LEADING_ANGLES = {"u1": (0.0, 0.0), "u2": (math.pi / 2,), "u3": ()}
"""Mitiq's round trip through Cirq makes a u3 of every one-qubit gate."""


class Unrouted(Compiled):
    """A circuit that is placed without routing. Its gates are u3 and cx, and become native after folding."""

    def spellings(self, gate: Gate) -> tuple[tuple[Gate, ...], tuple[Gate, ...]]:
        if gate.name in ("barrier", "delay"):
            return (gate,), (gate,)
        if gate.name == "cx":
            native = tuple(
                g._replace(qubits=tuple(gate.qubits[q] for q in g.qubits)) for g in _cx(self.basis)
            )
            return native, native
        # Mitiq inverts a u3 as three rotations, of which the middle one is again a u3.
        (theta, phi, lam), on = gate.params, gate.qubits
        inverse = self._rz(on, -phi), *self._u3(on, -theta, 0.0, 0.0), self._rz(on, -lam)
        return tuple(self._u3(on, theta, phi, lam)), inverse

    def _u3(self, on: tuple[int, ...], theta: float, phi: float, lam: float) -> Iterator[Gate]:
        if "sx" not in self.basis:
            yield Gate("u3", on, (theta, phi, lam))
        else:
            sx = Gate("sx", on)
            yield from (self._rz(on, lam), sx, self._rz(on, theta + math.pi), sx, self._rz(on, phi + math.pi))

    def _rz(self, on: tuple[int, ...], angle: float) -> Gate:
        return Gate("rz" if "rz" in self.basis else "u1", on, (angle,))


def unrouted(circuit: QuantumCircuit, device: Device) -> Unrouted:
    """Put qubit i of the circuit on qubit i of the device. A pair that it does not couple has no noise."""
    if not DYNAMIC.isdisjoint(circuit.count_ops()):
        raise InputError("backend.reduction=paper takes no dynamic circuit. Use backend.reduction=routed.")
    if not circuit.count_ops().keys() <= {*_SOURCE, "barrier"}:
        circuit = BasisTranslator(SessionEquivalenceLibrary, _SOURCE)(circuit)
    gates = [
        Gate("u3", gate.qubits, (*_LEADING_ANGLES[gate.name], *gate.params))
        if gate.name in _LEADING_ANGLES
        else gate
        for gate in gates_of(circuit)
    ]
    qubits = range(circuit.num_qubits)
    return Unrouted(**vars(device.compiled(gates, qubits, qubits)))


@cache
def _cx(basis: frozenset[str]) -> list[Gate]:
    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    return gates_of(transpile(circuit, basis_gates=sorted(basis), optimization_level=0))
