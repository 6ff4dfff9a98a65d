"""An experiment's distinct gates on the device's own qubits, and digests of the circuits made of them."""

import hashlib
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Delay

from zne_exp.circuits.gates import Gate, Order, mid_register, to_circuit
from zne_exp.devices.experiment import Experiment
from zne_exp.support.identity import digest


class DeviceGates:
    """The arrays have an item for each gate, so a task's `order` indexes them."""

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
