"""A unitary circuit that does what a dynamic one does, by the principle of deferred measurement.

A measurement becomes a cx onto a fresh qubit, a reset a swap with one, and a conditional gate a controlled
gate. The fresh qubits are numbered after the circuit's own, and are never read.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import count

from qiskit import QuantumCircuit

from zne_exp.circuits.conditions import Condition
from zne_exp.circuits.flatten import flatten
from zne_exp.circuits.gates import Gate


def deferred(gates: Sequence[Gate], width: int) -> tuple[list[Gate], int]:
    """Return the unitary circuit and its width."""
    fresh, unitary = count(width), list[Gate]()
    holder: dict[int, int] = defaultdict(fresh.__next__)  # The qubit that has each bit's value.

    def computed(condition: Condition) -> int:
        """Return a qubit that is 1 if the condition holds."""
        if isinstance(condition, int):
            return holder[condition]
        kind, (result, *others) = condition[0], map(computed, condition[1:])
        if kind == "not":
            operand, result = result, next(fresh)
            unitary.extend([Gate("cx", (operand, result)), Gate("x", (result,))])
        for second in others:
            first, result = result, next(fresh)
            if kind != "and":  # a or b is a xor b xor (a and b).
                unitary.extend([Gate("cx", (first, result)), Gate("cx", (second, result))])
            if kind != "xor":
                same = first == second
                unitary.append(Gate("cx", (first, result)) if same else Gate("ccx", (first, second, result)))
        return result

    for gate in gates:
        if gate.name == "measure":
            holder[gate.params[0]] = copy = next(fresh)
            unitary.append(Gate("cx", (*gate.qubits, copy)))
        elif gate.name == "reset":
            unitary.append(Gate("swap", (*gate.qubits, next(fresh))))
        elif gate.name == "if_else":
            condition, then, otherwise = gate.params
            wires = (computed(condition), *gate.qubits)
            flip = [Gate("x", wires[:1])] if otherwise else []
            unitary += [*_controlled(then, wires), *flip, *_controlled(otherwise, wires), *flip]
        else:
            unitary.append(gate)
    return unitary, next(fresh)


def _controlled(branch: Sequence[Gate], wires: Sequence[int]) -> Iterator[Gate]:
    """Yield a branch's gates, each controlled by the first of the wires."""
    for gate in branch:
        if gate.name != "barrier":
            circuit = QuantumCircuit(len(wires))
            circuit.append(gate.operation().control(annotated=False), [0, *(1 + q for q in gate.qubits)])
            for part in flatten(circuit, "A conditional gate").gates:
                yield part._replace(qubits=tuple(wires[qubit] for qubit in part.qubits))
