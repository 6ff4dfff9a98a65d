"""From any Qiskit circuit to a list of standard gates and barriers, and back."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple, NoReturn

from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Operation
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator
from qiskit.transpiler.passes import HighLevelSynthesis

from zne_exp.circuits.gate_set import GATES
from zne_exp.circuits.gates import Gate
from zne_exp.support.errors import InputError
from zne_exp.support.limits import check_size

_STANDARD = {name: gate for name, gate in get_standard_gate_name_mapping().items() if name in GATES}
# Qiskit's private codes for its gates. One that has none is built in the public way, which is slower.
_CODES = {
    name: gate._standard_gate
    for name, gate in _STANDARD.items()
    if hasattr(gate, "_standard_gate") and hasattr(CircuitInstruction, "from_standard")
}
_KEYWORDS = {"if_else": "if", "while_loop": "while", "for_loop": "for", "switch_case": "switch"}
_CHANNELS = ("kraus", "quantum_channel", "superop", "roerror")


def assemble(gates: Iterable[Gate], num_qubits: int) -> QuantumCircuit:
    """Build a circuit without making a Python object of each operation."""
    circuit = QuantumCircuit(num_qubits)
    wire = list(circuit.qubits).__getitem__
    for name, qubits, params in gates:
        wires = tuple(map(wire, qubits))
        if name == "barrier":
            circuit._append(CircuitInstruction(Barrier(len(qubits)), wires))
        elif name in _CODES:  # `replace` on a blank instruction would keep the blank's angles.
            circuit._append(CircuitInstruction.from_standard(_CODES[name], wires, params))
        else:
            circuit.append(_STANDARD[name].base_class(*params), wires)
    return circuit


class Flattened(NamedTuple):
    gates: list[Gate]
    measured: list[int]
    """The qubits that were measured, in the order of their classical bits."""
    delays: bool
    """Whether any delay was dropped."""
    late_gates: bool
    """Whether any gate was dropped for coming after the last measurement of its qubits."""


def flatten(circuit: QuantumCircuit, source: str, symbolic: bool = False) -> Flattened:
    """List the unitary part of a circuit whose parameters are bound, or may stay `symbolic`.

    Custom gates and boxes are expanded. Final measurements, delays and Aer's `save_*` instructions are
    dropped, and so are a reset of a qubit that nothing has touched, and gates after the last measurement of
    their qubits. Whatever else has no inverse is refused, since folding needs one.
    """
    if not circuit.num_qubits:
        raise InputError(f"{source} has no qubits.")
    check_size(source, qubits=circuit.num_qubits, gates=len(circuit))
    flattener = _Flattener(source, symbolic)
    flattener.expand(circuit, range(circuit.num_qubits), range(circuit.num_clbits), nesting=0)
    measured = [qubit for _, qubit in sorted(flattener.readout.items())]
    return Flattened(flattener.gates, measured, flattener.delays, bool(flattener.late_gates))


class _Flattener:
    def __init__(self, source: str, symbolic: bool) -> None:
        self.gates: list[Gate] = []
        self.readout: dict[int, int] = {}
        self.delays = False
        self.late_gates: dict[int, str] = {}
        """For each qubit that has one, the first gate after its measurement."""
        self._source, self._symbolic = source, symbolic
        self._touched: set[int] = set()
        self._measured: set[int] = set()
        self._visited = 0

    def expand(
        self, circuit: QuantumCircuit, wires: Sequence[int], bits: Sequence[int], nesting: int
    ) -> None:
        self._visited += len(circuit)
        check_size(self._source, gates=self._visited, nesting=nesting)
        wire = dict(zip(circuit.qubits, wires, strict=True)).__getitem__
        bit = dict(zip(circuit.clbits, bits, strict=True)).__getitem__
        for item in circuit.data:
            name, qubits = item.name, tuple(map(wire, item.qubits))
            if item.is_standard_gate() and name in _STANDARD:
                self._add(name, qubits, item.params)
                continue
            clbits = tuple(map(bit, item.clbits))
            if item.is_control_flow():
                if name != "box":
                    self._refuse(f"the control flow '{_KEYWORDS.get(name, name)}'")
                self.expand(item.operation.body, qubits, clbits, nesting + 1)
            elif name in _CHANNELS:
                self._refuse("a noise channel", "Take it out, and let the backend add the noise.")
            elif getattr(item.operation, "definition", None) is not None:
                self._add_defined(item.operation, qubits, clbits, nesting)
            elif name == "barrier":
                self.gates.append(Gate(name, qubits))
            elif name == "measure":
                if late := self.late_gates.get(qubits[0]):
                    self._refuse_mid_circuit(qubits[0], late)
                self._measured.update(qubits)
                self.readout.update(zip(clbits, qubits, strict=True))
            elif name == "reset":
                if self._touched.intersection(qubits):
                    self._refuse(f"a 'reset' of qubit {qubits[0]}")
            elif re.fullmatch(r"delay(_\d+)?", name):  # OpenQASM 2 gets a name for each length.
                self.delays = True
            elif not name.startswith("save_"):
                self.expand(self._synthesise(item.operation), qubits, (), nesting + 1)

    def _add(self, name: str, qubits: tuple[int, ...], params: Sequence[float]) -> None:
        if not self._measured.isdisjoint(qubits):
            if not self._measured.issuperset(qubits):  # It passes the outcome on to a qubit still in use.
                self._refuse_mid_circuit(min(self._measured.intersection(qubits)), name)
            for qubit in qubits:
                self.late_gates.setdefault(qubit, name)
            return
        self._touched.update(qubits)
        if self._symbolic:
            self.gates.append(Gate(name, qubits, tuple(params)))
            return
        try:
            angles = tuple(map(float, params))
        except TypeError:
            angles = (math.nan,)
        if not all(map(math.isfinite, angles)):
            raise InputError(f"{self._source} gives '{name}' an angle that is not a finite real number.")
        self.gates.append(Gate(name, qubits, angles))

    def _refuse_mid_circuit(self, qubit: int, gate: str) -> None:
        self._refuse(f"a mid-circuit 'measure' of qubit {qubit}, followed by '{gate}'")

    def _add_defined(
        self, operation: Operation, qubits: tuple[int, ...], clbits: tuple[int, ...], nesting: int
    ) -> None:
        """Expand a definition, unless it spells out the standard gate of the same name.

        OpenQASM exporters define gates such as `ecr` in the file, and those should stay whole.
        """
        start = len(self.gates)
        self.expand(operation.definition, qubits, clbits, nesting + 1)
        standard, body = _STANDARD.get(operation.name), self.gates[start:]
        if (
            standard is not None
            and not (self._symbolic and operation.is_parameterized())
            and (standard.num_qubits, len(standard.params)) == (len(qubits), len(operation.params))
            and all(gate.name != "barrier" for gate in body)
        ):
            local = [gate._replace(qubits=tuple(map(qubits.index, gate.qubits))) for gate in body]
            meant = standard.base_class(*operation.params)
            if Operator(assemble(local, len(qubits))).equiv(meant, rtol=0, atol=1e-12):
                del self.gates[start:]
                self._add(operation.name, qubits, operation.params)

    def _synthesise(self, operation: Operation) -> QuantumCircuit:
        """Find gates for an operation that has no definition, such as a Clifford or a permutation."""
        if operation.name == "store" or operation.num_clbits:
            self._refuse(f"a '{operation.name}' instruction")
        circuit = QuantumCircuit(operation.num_qubits)
        circuit.append(operation, circuit.qubits)
        with suppress(QiskitError):
            circuit = HighLevelSynthesis(basis_gates=list(_STANDARD), qubits_initially_zero=False)(circuit)
        if any(not item.is_standard_gate() and item.name == operation.name for item in circuit.data):
            self._refuse(f"the instruction '{operation.name}' with no definition")
        return circuit

    def _refuse(self, what: str, advice: str = "") -> NoReturn:
        raise InputError(f"{self._source} has {what}, which cannot be folded. {advice}".strip())
