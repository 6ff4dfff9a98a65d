"""Handing circuits to a user's step as Qiskit's, and checking those that come back."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.quantum_info import Statevector, state_fidelity

from zne_exp.circuits.flatten import flatten
from zne_exp.circuits.gates import DYNAMIC, Gate, Order, gate_of, in_seconds, to_circuit
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.natives import Natives
from zne_exp.devices.timing import Timing
from zne_exp.measuring.gate_table import NO_GATES, GateTable
from zne_exp.measuring.layers.cut import native_gates
from zne_exp.measuring.records import AddedCircuit
from zne_exp.support.errors import InputError

_WIDEST_CHECKED, _LONGEST_CHECKED = 12, 20_000


def as_qiskit(gates: Sequence[Gate], width: int) -> QuantumCircuit:
    """Build a circuit whose qubits are the one register `q`, as Mitiq and Qiskit's schedulers need."""
    table = GateTable()
    order = table.order_of(gates)
    circuit = QuantumCircuit(QuantumRegister(width, "q"))
    bare = to_circuit(table.gates, order, width)
    circuit.add_register(*bare.cregs)
    return circuit.compose(bare)


@dataclass(frozen=True)
class UserCircuits:
    """The way out to Qiskit, and back into the device's gates, for the circuits of one batch."""

    compiled: Compiled
    table: GateTable
    timing: Timing

    def changed(
        self,
        order: Order,
        preparation: Sequence[Gate],
        who: str,
        change: Callable[..., object],
        *more: object,
    ) -> Order:
        """Apply a user's function to a circuit. Refuse it if it alters the state, where that is quick to see.

        `preparation` is run before the circuit, `who` begins a refusal, and `change` also gets `more`.
        """
        gates, width = self.table.gates, len(self.compiled.device_qubits)
        before = [gates[at] for at in order]
        after = self._native_gates(change(as_qiskit(before, width), *more))
        if after == before:
            return order
        if width <= _WIDEST_CHECKED and len(after) <= _LONGEST_CHECKED and not self.compiled.is_dynamic:
            states = (Statevector(as_qiskit([*preparation, *some], width)) for some in (before, after))
            if (fidelity := state_fidelity(*states)) < 1 - 1e-6:
                raise InputError(
                    f"{who} changes the circuit's noise-free state: the fidelity with the original is "
                    f"{fidelity:.3g}. It may change the noise and nothing else."
                )
        return self.table.order_of(after)

    def added(self, circuit: QuantumCircuit, number: int, technique: str) -> tuple[list[Gate], AddedCircuit]:
        """Return the gates of a circuit that a technique adds, and what its records say of it."""
        gates, read = self._native_gates(circuit), list(self.compiled.final_layout)
        ends = circuit.layout.final_index_layout() if circuit.layout else range(circuit.num_qubits)
        if len(ends) != circuit.num_qubits or {ends[qubit] for qubit in read} != set(read):
            raise InputError(
                f"A circuit of {technique} must be transpiled from all of the qubits that it was given, and "
                f"leave the user's among {sorted(read)}, since only those are read."
            )
        spare = sorted(set(range(circuit.num_qubits)) - set(read))
        numbers = np.argsort(read + spare).tolist()
        renumbered = tuple(gate._replace(qubits=tuple(numbers[q] for q in gate.qubits)) for gate in gates)
        return gates, AddedCircuit(number, technique, renumbered, tuple(numbers[ends[q]] for q in read))

    def _native_gates(self, circuit: object) -> list[Gate]:
        """Bring a circuit into the device's gates, without optimising or routing it."""
        width, natives = len(self.compiled.device_qubits), Natives.of(self.compiled.basis)
        if not isinstance(circuit, QuantumCircuit):
            raise InputError(f"A step must return a QuantumCircuit, not a {type(circuit).__name__}.")
        if circuit.num_qubits != width:
            raise InputError(
                f"A step was given a circuit of {width} qubits, and returned {circuit.num_qubits}."
            )
        sites = {
            *self.compiled.errors,
            *(gate[:2] for gate in native_gates(self.compiled.gates, self.compiled)),
        }
        sites.update(gate[:2] for gate in self.table.gates)
        gates: list[Gate] = []
        for gate in self._flattened(circuit):
            if gate.name == "delay_dt":
                if not self.timing.is_known:
                    raise InputError(
                        "A step returned a delay in dt, and the device has no timing. Give it in ns."
                    )
                gates.append(in_seconds(gate, self.timing.step))
            elif gate.name in NO_GATES or gate[:2] in sites or gate.name in natives.stand_ins:
                gates += natives.fitted([gate])
            elif len(gate.qubits) == 1:
                gates += natives.one_qubit(gate)
            else:
                raise InputError(
                    f"A step returned a circuit with '{gate.name}' on qubits {gate.qubits}, where the device "
                    "has no such gate. Use the two-qubit gates of the circuit that it was given."
                )
        return gates

    def _flattened(self, circuit: QuantumCircuit) -> Iterator[Gate]:
        for item in circuit.data:
            if item.name in DYNAMIC and gate_of(item, circuit) in self.compiled.gates:
                yield gate_of(item, circuit)
            elif item.clbits or item.name in DYNAMIC:
                raise InputError(f"A step returned a circuit with '{item.name}'. Measuring is added later.")
            elif item.name in self.compiled.basis:  # It may be the vendor's own, which has no definition.
                yield gate_of(item, circuit)._replace(params=tuple(map(float, item.params)))
            elif item.name in NO_GATES:
                yield gate_of(item, circuit)
            else:
                alone = QuantumCircuit(circuit.qubits)
                alone.append(item)
                yield from flatten(alone, "A step's circuit").gates
