"""A device's native gates, and how other gates are spelt in them."""

import itertools
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate as UnitaryGate
from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator, pauli_basis
from qiskit.synthesis import OneQubitEulerDecomposer
from qiskit.transpiler import Target
from qiskit.transpiler.passes import BasisTranslator

from zne_exp.circuits.gates import DYNAMIC, Gate, gates_of
from zne_exp.devices.angles import AngleRanges, Box, within
from zne_exp.support.errors import InputError

Matrix = NDArray[np.complex128]
Spelling = tuple[Gate, ...]

VIRTUAL = frozenset({"rz", "u1", "p"})
"""Frame changes, which take no time and add no noise."""
_SELF_INVERSE = frozenset({"barrier", "id", "x", "cx", "cz", "ecr"})
_STANDARD = get_standard_gate_name_mapping()


def usable(target: Target) -> list[str]:
    """Name the gates of a target that circuits are compiled to.

    IBM's usual gates serve alone where they suffice. Stored measurements depend on that choice.
    """
    usual = [name for name in ("rz", "sx", "x", "u1", "u2", "u3", "cx", "cz", "ecr") if name in target]
    if ({"rz", "sx"} <= {*usual} or "u3" in usual) and (
        target.num_qubits == 1 or {"cx", "cz", "ecr"} & {*usual}
    ):
        return usual
    operations = {name: target.operation_from_name(name) for name in sorted(target.operation_names)}
    return [
        name
        for name, operation in operations.items()
        if isinstance(operation, UnitaryGate)
        and operation.num_qubits in (1, 2)
        and operation.name == name != "id"
    ]


def plain_inverse(gate: Gate) -> Spelling:
    """Undo a standard gate up to a global phase, in a way that keeps IBM's gates native."""
    if gate.name in _SELF_INVERSE:
        return (gate,)
    if gate.name in VIRTUAL:
        return (Gate(gate.name, gate.qubits, (-gate.params[0],)),)
    if gate.name == "sx":
        half_turn = Gate("rz", gate.qubits, (math.pi,))
        return half_turn, gate, half_turn
    inverse = gate.operation().inverse()
    return (Gate(inverse.name, gate.qubits, tuple(inverse.params)),)


def matrix_of(gate: Gate) -> Matrix:
    return np.asarray(Operator(gate.operation()).data)


@cache
def paulis(num_qubits: int) -> Matrix:
    """Return the Pauli matrices. Each qubit is a base-4 digit of the index, with I, X, Y, Z = 0..3."""
    return np.asarray(pauli_basis(num_qubits).to_matrix(array=True))


def as_pauli(matrix: Matrix) -> int | None:
    """Return which Pauli a unitary is up to a phase, if any."""
    overlaps = np.einsum("pij,ji->p", paulis(len(matrix) // 2), matrix) / len(matrix)
    best = int(np.abs(overlaps).argmax())
    return best if np.abs(np.delete(overlaps, best)).max() < 1e-10 else None


class Natives(frozenset[str]):
    """The names of a device's gates. Its target, if known, adds angle ranges and the vendor's own gates."""

    ordered: tuple[str, ...]
    """The transpiler's choices, and so stored measurements, may depend on the order."""
    _target: Target | None
    _ranges: dict[str, tuple[Box, ...]]

    def __new__(
        cls, names: Iterable[str], target: Target | None = None, angles: AngleRanges = ()
    ) -> "Natives":
        natives = super().__new__(cls, ordered := tuple(names))
        natives.ordered, natives._target = ordered, target
        natives._ranges = dict(angles)
        return natives

    @staticmethod
    def of(basis: frozenset[str]) -> "Natives":
        return basis if isinstance(basis, Natives) else _by_names(basis)

    def inverse(self, gate: Gate) -> Spelling:
        """Undo a gate, with the very same physical gate if possible, so that folding scales its noise."""
        if gate.name == "delay" or gate.name in DYNAMIC:  # Nothing undoes these, and no fold asks for it.
            return (gate,)
        is_standard = gate.name in _STANDARD or gate.name == "barrier"
        if is_standard and all(map(self.allows, plain := plain_inverse(gate))):
            return plain
        undone = matrix_of(gate).conj().T
        if (found := self._between_paulis(undone, gate) or self._synthesised(undone, gate)) is not None:
            return found
        if self._target is None and is_standard:  # The backend has named only some of its gates.
            return plain
        alone = ", using no other two-qubit gate," * (len(gate.qubits) == 2)
        raise self._refusal(f"'{gate.name}' cannot be folded, since its inverse{alone}")

    def fitted(self, gates: Iterable[Gate]) -> Spelling:
        """Bring each gate's angles into the device's ranges, and spell out those that only stand in."""
        if not (self._special or self.stand_ins):
            return tuple(gates)
        return tuple(part for gate in gates for part in self._fitted(gate))

    def typed(self, gates: Iterable[Gate]) -> Iterator[Gate]:
        """Give native gates that were read from a file the types that build a vendor's own operations."""
        return (self._special.get(gate.name, Gate)(*gate).with_branches(self.typed) for gate in gates)

    def one_qubit(self, gate: Gate) -> Spelling:
        """Spell a standard gate on one qubit."""
        if (found := self._one_qubit(gate._replace(qubits=(0,)))) is None:
            raise self._refusal(f"'{gate.name}'")
        return tuple(part._replace(qubits=gate.qubits) for part in found)

    def pauli(self, index: int, qubit: int) -> Spelling:
        return self.one_qubit(Gate("ixyz"[index], (qubit,))) if index else ()

    @cached_property
    def stand_ins(self) -> dict[str, str]:
        """Map u or cx to one of the device's gates, where Qiskit has no rule to translate it.

        Circuits are then compiled to it, and `fitted` spells it out.
        """
        found: dict[str, str] = {}
        for name, size in [("u", 1), ("cx", 2)]:
            own = [
                key
                for key, gate in self._operations.items()
                if gate.num_qubits == size and key not in VIRTUAL
            ]
            circuit = QuantumCircuit(size)
            circuit.append(_STANDARD[name], range(size))
            try:
                BasisTranslator(SessionEquivalenceLibrary, [*self, *found])(circuit)
            except QiskitError:
                found |= {name: own[0]} if own else {}
        return found

    def _stood_for(self, gate: Gate) -> Spelling:
        if len(gate.qubits) == 1:
            return self.one_qubit(gate)
        if gate not in self._known:
            self._known[gate] = self._synthesised(matrix_of(gate), gate._replace(name=self.stand_ins["cx"]))
        if (found := self._known[gate]) is None:
            raise self._refusal("'cx'")
        return found

    @cached_property
    def _operations(self) -> dict[str, Any]:
        if self._target is None:
            return {
                name: _STANDARD[name] for name in sorted(self) if isinstance(_STANDARD.get(name), UnitaryGate)
            }
        return {name: self._target.operation_from_name(name) for name in sorted(self)}

    @cached_property
    def _special(self) -> dict[str, type[Gate]]:
        """The gates that are the vendor's own, or that take only some angles, each with its type."""
        kinds: dict[str, type[Gate]] = {}
        for name, operation in self._operations.items():
            if name not in _STANDARD:
                kinds[name] = _vendors_gate(operation)
            elif self._target is not None and operation.params:
                is_free = operation.is_parameterized() and not self._target.gate_has_angle_bounds(name)
                kinds |= {} if is_free and name not in self._ranges else {name: Gate}
        return kinds

    def allows(self, gate: Gate) -> bool:
        if gate.name in self._ranges and within(gate.params, self._ranges[gate.name]) != gate.params:
            return False
        if self._target is not None and gate.name in self._special:
            return bool(self._target.instruction_supported(gate.name, parameters=list(gate.params)))
        return gate.name in self or gate.name == "barrier"

    def _fitted(self, gate: Gate) -> Spelling:
        if gate.name in self.stand_ins:
            return self._stood_for(gate)
        if gate.name not in self._special:
            return (gate.with_branches(self.fitted),)
        if gate.name in self._ranges:
            gate = gate._replace(params=within(gate.params, self._ranges[gate.name]) or gate.params)
        if self.allows(gate := self._special[gate.name](*gate)):
            return (gate,)
        if (found := self._between_paulis(matrix_of(gate), gate) or self._in_quarter_turns(gate)) is None:
            angles = ", ".join(f"{angle:.4g}" for angle in gate.params)
            raise self._refusal(f"The compiled circuit's {gate.name}({angles})")
        return found

    def _in_quarter_turns(self, gate: Gate) -> Spelling | None:
        """Spell a one-qubit gate in rz and a pulse that acts as sx, for a device that has few angles."""
        if gate.name not in self._ranges:
            return None
        root_x = matrix_of(Gate("sx", (0,)))
        pulses = (g for g in self._simple_gates() if as_pauli(root_x @ matrix_of(g).conj().T) == 0)
        if (
            len(gate.qubits) > 1
            or not self.allows(Gate("rz", (0,), (-0.1,)))
            or not (pulse := next(pulses, None))
        ):
            return None
        parts = gates_of(OneQubitEulerDecomposer("ZSX")(matrix_of(gate)))
        return tuple((pulse if part.name == "sx" else part)._replace(qubits=gate.qubits) for part in parts)

    def _between_paulis(self, wanted: Matrix, like: Gate) -> Spelling | None:
        """Find the cheapest way to make a matrix of one gate `like` this, with Paulis on either side."""
        width, found = len(like.qubits), []
        in_turns = like.name in self._ranges and like.name not in _STANDARD
        for gate in filter(self.allows, _turned(like, in_turns)):
            undone = matrix_of(gate).conj().T
            for before, pauli in enumerate(paulis(width)):
                if (after := as_pauli(wanted @ pauli @ undone)) is not None:
                    with suppress(InputError):
                        found.append((*self._string(before, gate), gate, *self._string(after, gate)))
        return min(found, key=_cost, default=None)

    def _string(self, index: int, on: Gate) -> Iterator[Gate]:
        for digit, qubit in enumerate(on.qubits):
            yield from self.pauli(index >> 2 * digit & 3, qubit)

    @cached_property
    def _known(self) -> dict[Gate, Spelling | None]:
        return {}

    def _one_qubit(self, gate: Gate) -> Spelling | None:
        if gate not in self._known:
            self._known[gate] = None  # Fitting its angles may ask for this very gate.
            wanted = matrix_of(gate)
            alone = (g for g in self._simple_gates() if as_pauli(wanted @ matrix_of(g).conj().T) == 0)
            self._known[gate] = min(zip(alone), key=_cost, default=None) or self._synthesised(wanted, gate)
        return self._known[gate]

    def _simple_gates(self) -> Iterator[Gate]:
        for name, operation in self._operations.items():
            if operation.num_qubits == 1:
                for angles in itertools.product((0.0, math.pi / 2, math.pi), repeat=len(operation.params)):
                    if self.allows(gate := self._special.get(name, Gate)(name, (0,), angles)):
                        yield gate

    def _synthesised(self, wanted: Matrix, on: Gate) -> Spelling | None:
        """Have Qiskit spell a gate in native ones. The only two-qubit gate that it may use is `on`."""
        width = len(on.qubits)
        target, circuit = Target(num_qubits=width), QuantumCircuit(width)
        for name, operation in self._operations.items():
            if operation.num_qubits == 1:
                target.add_instruction(operation, {(qubit,): None for qubit in range(width)})
            elif name == on.name:
                target.add_instruction(operation, {(0, 1): None})
        circuit.unitary(wanted, range(width))
        try:
            native = transpile(circuit, target=target, initial_layout=range(width), optimization_level=1)
            parts = self.fitted(gates_of(native))
        except (QiskitError, InputError):
            return None
        return tuple(part._replace(qubits=tuple(on.qubits[q] for q in part.qubits)) for part in parts)

    def _refusal(self, what: str) -> InputError:
        ranges = " within their angle ranges" if Gate in self._special.values() else ""
        return InputError(f"{what} cannot be made of the device's gates ({', '.join(sorted(self))}){ranges}.")


@lru_cache(maxsize=32)
def _by_names(names: frozenset[str]) -> Natives:
    return Natives(names)


def _turned(gate: Gate, in_turns: bool) -> Iterator[Gate]:
    """Yield a gate, and then those that differ from it in the signs of its angles or by half turns.

    The angles are in radians, unless they are `in_turns`, as those of IonQ's gates are.
    """
    half = 0.5 if in_turns else math.pi
    options = [
        [angle, *(math.remainder(s * angle, half) + k * half for s in (1, -1) for k in (0, 1, -1, 2))]
        for angle in gate.params
    ]
    return (gate._replace(params=angles) for angles in itertools.product(*options))


def _cost(gates: Spelling) -> tuple[int, int]:
    return sum(gate.name not in VIRTUAL for gate in gates), len(gates)


def _vendors_gate(template: UnitaryGate) -> type[Gate]:
    class VendorsGate(Gate):
        def operation(self) -> UnitaryGate:
            operation = template.to_mutable()
            operation.params = list(self.params)
            return operation

    return VendorsGate
