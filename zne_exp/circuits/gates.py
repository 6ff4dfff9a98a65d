"""A light form of a compiled circuit's instructions.

The folded variants of a circuit differ only in how often each gate occurs. They share one tuple of
distinct gates, and each variant is an array of positions in it.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Clbit, Delay, IfElseOp, Operation, Qubit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.utils import apply_prefix

from zne_exp.circuits.conditions import bits_in, condition_of, for_qiskit
from zne_exp.support.errors import InputError

Order = NDArray[np.int32]

DELAYS = frozenset({"delay", "delay_dt"})
DYNAMIC = frozenset({"measure", "reset", "if_else"})
"""The operations in the middle of a circuit that have no inverse, and so are never folded."""
MID_REGISTER = "mid"
"""It holds the outcomes of mid-circuit measurements."""

_STANDARD = get_standard_gate_name_mapping()


class Gate(NamedTuple):
    """One of Qiskit's standard gates with its angles, or one of these instructions with its `params`.

    - `barrier` and `reset` have none.
    - `delay` has its seconds. `delay_dt` has the device's time steps, and compiling makes it a `delay`.
    - `measure` has the number of its bit. Final measurements are not listed as gates.
    - `if_else` has a `Condition`, the gates to apply if it holds, and those to apply if not. These number
      their qubits by position among the instruction's own.
    """

    name: str
    qubits: tuple[int, ...]
    params: tuple[Any, ...] = ()

    def operation(self) -> Operation:
        """Return Qiskit's operation. One that has bits needs `instruction` instead."""
        if self.name == "barrier":
            return Barrier(len(self.qubits))
        if self.name in DELAYS:
            return Delay(self.params[0], unit="s" if self.name == "delay" else "dt")
        return _STANDARD[self.name].base_class(*self.params)

    def instruction(self, qubits: Sequence[Qubit], bits: Sequence[Clbit]) -> CircuitInstruction:
        """Return the gate as an instruction of a circuit that has these qubits and bits."""
        wires, own_bits = [qubits[qubit] for qubit in self.qubits], [bits[bit] for bit in self.bits]
        if self.name == "measure":
            return CircuitInstruction(_STANDARD["measure"], wires, own_bits)
        if self.name != "if_else":
            return CircuitInstruction(self.operation(), wires)

        def body(gates: Sequence[Gate]) -> QuantumCircuit:
            instructions = (gate.instruction(wires, ()) for gate in gates)
            return QuantumCircuit.from_instructions(instructions, qubits=wires, clbits=own_bits)

        condition, then, otherwise = self.params
        operation = IfElseOp(for_qiskit(condition, bits), body(then), body(otherwise) if otherwise else None)
        return CircuitInstruction(operation, wires, own_bits)

    @property
    def bits(self) -> tuple[int, ...]:
        """The classical bits that it writes or reads."""
        if self.name == "if_else":
            return tuple(sorted(bits_in(self.params[0])))
        return self.params if self.name == "measure" else ()

    def with_branches(self, change: Callable[[Sequence["Gate"]], Iterable["Gate"]]) -> "Gate":
        """Apply `change` to the gates in each branch of an `if_else`. Any other gate stays as it is."""
        if self.name != "if_else":
            return self
        condition, *branches = self.params
        return self._replace(params=(condition, *(tuple(change(branch)) for branch in branches)))


class Routing(NamedTuple):
    """What a transpiler made of a circuit."""

    gates: list[Gate]
    qubits: Sequence[int]
    """The device's number for each qubit."""
    final_layout: Sequence[int]


Router = Callable[[QuantumCircuit], list[Routing]]
"""Transpiles a circuit, and returns the results that are worth comparing."""


def gates_of(circuit: QuantumCircuit, dt: float | None = None) -> list[Gate]:
    """List a circuit's instructions. Given `dt`, the device's time step, every delay comes in seconds."""
    position = {qubit: index for index, qubit in enumerate(circuit.qubits)}.__getitem__
    gates = [
        Gate(item.name, tuple(map(position, item.qubits)), tuple(item.params))
        if item.is_standard_gate()
        else gate_of(item, circuit)
        for item in circuit.data
    ]
    return [in_seconds(gate, dt) for gate in gates] if dt else gates


def gate_of(item: CircuitInstruction, circuit: QuantumCircuit) -> Gate:
    """Return one of a circuit's instructions."""

    def number(bit: Qubit | Clbit) -> int:
        return int(circuit.find_bit(bit).index)

    qubits, operation = tuple(map(number, item.qubits)), item.operation
    if item.name == "measure":
        return Gate("measure", qubits, tuple(map(number, item.clbits)))
    if item.name == "if_else":
        branches = (tuple(gates_of(body)) if body else () for body in operation.params)
        return Gate("if_else", qubits, (condition_of(operation.condition, number), *branches))
    if item.name != "delay":
        return Gate(item.name, qubits, tuple(item.params))
    if operation.unit == "expr":
        raise InputError("A delay has a stretch for its duration. Give it a fixed time instead.")
    return delay_of(qubits[0], operation.duration, operation.unit)


def delay_of(qubit: int, length: Any, unit: str) -> Gate:
    """Make a delay whose length is in dt or in a unit such as ns. The length may be symbolic."""
    if unit == "dt":
        return Gate("delay_dt", (qubit,), (length,))
    return Gate("delay", (qubit,), (length * float(apply_prefix(1, unit)),))


def in_seconds(gate: Gate, dt: float) -> Gate:
    return Gate("delay", gate.qubits, (gate.params[0] * dt,)) if gate.name == "delay_dt" else gate


def gate_from_json(saved: Sequence[Any]) -> Gate:
    def frozen(value: Any) -> Any:
        return tuple(map(frozen, value)) if isinstance(value, list) else value

    return Gate(*frozen(saved)).with_branches(lambda branch: map(gate_from_json, branch))


def unconditional(gates: Iterable[Gate], is_true: bool | None = None) -> Iterator[Gate]:
    """Put in the place of each `if_else` the gates of both branches, or of the one that `is_true` chooses."""
    for gate in gates:
        if gate.name == "if_else":
            _, then, otherwise = gate.params
            for inner in {True: then, False: otherwise, None: then + otherwise}[is_true]:
                yield inner._replace(qubits=tuple(gate.qubits[qubit] for qubit in inner.qubits))
        else:
            yield gate


def bit_count(gates: Iterable[Gate]) -> int:
    """Return how many classical bits some gates need."""
    return 1 + max((bit for gate in gates if gate.name in DYNAMIC for bit in gate.bits), default=-1)


def to_circuit(gates: Sequence[Gate], order: Iterable[int], num_qubits: int) -> QuantumCircuit:
    """Build the circuit that applies `gates[i]` for each `i` of `order`."""
    qubits, bits = list(QuantumCircuit(num_qubits).qubits), mid_register(gates)
    instructions = [gate.instruction(qubits, bits) for gate in gates]
    circuit = QuantumCircuit.from_instructions((instructions[i] for i in order), qubits=qubits, clbits=bits)
    if bits:
        circuit.add_register(bits)
    return circuit


def mid_register(gates: Iterable[Gate]) -> ClassicalRegister:
    return ClassicalRegister(bit_count(gates), MID_REGISTER)
