"""A light form of a compiled circuit's instructions.

The folded variants of a circuit differ only in how often each gate occurs. They share one tuple of
distinct gates, and each variant is an array of positions in it.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, Delay, Operation
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.utils import apply_prefix

from zne_exp.support.errors import InputError

Order = NDArray[np.int32]

_STANDARD = get_standard_gate_name_mapping()


class Gate(NamedTuple):
    """One of Qiskit's standard gates, a barrier, or a delay whose parameter is in seconds."""

    name: str
    qubits: tuple[int, ...]
    params: tuple[float, ...] = ()

    def operation(self) -> Operation:
        if self.name == "barrier":
            return Barrier(len(self.qubits))
        if self.name == "delay":
            return Delay(self.params[0], unit="s")
        return _STANDARD[self.name].base_class(*self.params)


class Routing(NamedTuple):
    """What a transpiler made of a circuit."""

    gates: list[Gate]
    qubits: Sequence[int]
    """The device's number for each qubit."""
    final_layout: Sequence[int]


Router = Callable[[QuantumCircuit], list[Routing]]
"""Transpiles a circuit, and returns the results that are worth comparing."""


def gates_of(circuit: QuantumCircuit, dt: float | None = None) -> list[Gate]:
    """List a circuit's instructions. `dt` is the device's time step, for delays that are given in it."""
    position = {qubit: index for index, qubit in enumerate(circuit.qubits)}.__getitem__
    return [
        Gate(
            item.name,
            tuple(map(position, item.qubits)),
            (_seconds(item.operation, dt),) if item.name == "delay" else tuple(item.params),
        )
        for item in circuit.data
    ]


def _seconds(delay: Delay, dt: float | None) -> float:
    if delay.unit == "expr":
        raise InputError("A delay has a stretch for its duration. Give it a fixed time instead.")
    if delay.unit != "dt":
        return float(apply_prefix(delay.duration, delay.unit))
    if dt is None and delay.duration:
        raise InputError(f"A delay lasts {delay.duration} dt, but dt is not known. Give it in ns instead.")
    return float(delay.duration * (dt or 0.0))


def to_circuit(gates: Sequence[Gate], order: Iterable[int], num_qubits: int) -> QuantumCircuit:
    """Build the circuit that applies `gates[i]` for each `i` of `order`."""
    distinct = QuantumCircuit(num_qubits)
    for gate in gates:
        distinct.append(gate.operation(), gate.qubits, copy=False)
    instructions = list(distinct.data)
    return QuantumCircuit.from_instructions((instructions[i] for i in order), qubits=distinct.qubits)
