"""From any Qiskit circuit to a list of standard gates and the other instructions of `Gate`, and back."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple, NoReturn

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Clbit, Delay, IfElseOp, Operation, ParameterExpression
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator
from qiskit.transpiler.passes import HighLevelSynthesis

from zne_exp.circuits.conditions import condition_of
from zne_exp.circuits.final_measurements import final_measurements
from zne_exp.circuits.gate_set import GATES
from zne_exp.circuits.gates import DELAYS, DYNAMIC, Gate, delay_of, mid_register
from zne_exp.support.errors import InputError
from zne_exp.support.limits import check_size

_STANDARD = {name: gate for name, gate in get_standard_gate_name_mapping().items() if name in GATES}
# Qiskit's private codes for its gates. One that has none is built in the public way, which is slower.
_CODES = {
    name: gate._standard_gate
    for name, gate in _STANDARD.items()
    if hasattr(gate, "_standard_gate") and hasattr(CircuitInstruction, "from_standard")
}
_KEYWORDS = {"while_loop": "while", "for_loop": "for", "switch_case": "switch"}
_CHANNELS = ("kraus", "quantum_channel", "superop", "roerror")
_WRITTEN_DELAY = re.compile(r"delay(?:_(?:\d+|(?P<unit>dt|[num]?s)))?")
"""Qiskit's OpenQASM 2 numbers each length and loses its unit. The OpenQASM 3 reader adds the unit."""

_NO_UNIT = "OpenQASM 2 gives delays no unit, so they are taken to be in dt. OpenQASM 3 and QPY keep it."
_NO_LENGTH = "delays with no usable length, such as a stretch or a fraction of dt, are left out."
_UNREAD = "on a qubit that it does not measure, the delays after the last two-qubit gate are left out."


def assemble(gates: Sequence[Gate], num_qubits: int) -> QuantumCircuit:
    """Build a circuit without making a Python object of each standard gate."""
    circuit, bits = QuantumCircuit(num_qubits), mid_register(gates)
    if bits:
        circuit.add_register(bits)
    qubits = list(circuit.qubits)
    for gate in gates:
        if gate.name in _CODES:  # `replace` on a blank instruction would keep the blank's angles.
            wires = tuple(map(qubits.__getitem__, gate.qubits))
            circuit._append(CircuitInstruction.from_standard(_CODES[gate.name], wires, gate.params))
        else:
            circuit.append(gate.instruction(qubits, bits), copy=False)
    return circuit


class Flattened(NamedTuple):
    gates: list[Gate]
    measured: list[int]
    """The qubits that were measured at the end, in the order of their classical bits."""
    doubts_on_delays: list[str]
    """What was assumed or left out in reading them."""
    late_gates: bool
    """Whether any gate was dropped for coming after the last measurement of its qubits."""


def without_delays(gates: Sequence[Gate]) -> list[Gate]:
    return [gate for gate in gates if gate.name not in DELAYS]


def flatten(circuit: QuantumCircuit, source: str, symbolic: bool = False) -> Flattened:
    """List what a circuit does before its final measurements. Its parameters are bound unless `symbolic`.

    Custom gates and boxes are expanded. Aer's `save_*` instructions are dropped, and so are a reset of a
    qubit that nothing has touched, and whatever follows the final measurement of its qubits. Loops and
    noise channels are refused.
    """
    if not circuit.num_qubits:
        raise InputError(f"{source} has no qubits.")
    check_size(source, qubits=circuit.num_qubits, gates=len(circuit))
    flattener = _Flattener(source, symbolic)
    flattener.expand(circuit, range(circuit.num_qubits), range(circuit.num_clbits), nesting=0)
    return flattener.finished()


def _idle_after_use(gates: Sequence[Gate], measured: Sequence[int]) -> Iterator[int]:
    """Yield the positions of the delays with which a scheduler lets borrowed qubits sit out the readout."""
    seen, delays = set(measured), dict[int, list[int]]()
    for at in reversed(range(len(gates))) if measured else ():
        name, qubits, _ = gates[at]
        if name in DELAYS and qubits[0] not in seen:
            delays.setdefault(qubits[0], []).append(at)
        elif len(qubits) > 1 and name != "barrier":
            seen.update(qubits)
            yield from (position for qubit in qubits for position in delays.pop(qubit, ()))


class _Flattener:
    def __init__(self, source: str, symbolic: bool) -> None:
        self.gates: list[Gate] = []
        """Here a measurement has the number of the source circuit's bit."""
        self._source, self._symbolic = source, symbolic
        self._touched: set[int] = set()
        self._writers: dict[int, int] = {}
        """For each of the source's bits, the position of the measurement that has last written it."""
        self._read: list[int] = []
        """The positions of the measurements that a condition reads."""
        self._mid_bits: dict[int, int] = {}
        """The number in the mid-circuit register for each of the source's bits that is in it."""
        self._doubts: set[str] = set()
        self._visited = 0

    def finished(self) -> Flattened:
        final = final_measurements(self.gates, self._read)
        idle = set(_idle_after_use(self.gates, list(final)))
        kept, readout, late_gates = [], {}, False
        for at, gate in enumerate(self.gates):
            if gate.name != "barrier" and final.get(gate.qubits[0], math.inf) <= at:
                if gate.name == "measure":
                    readout[gate.params[0]] = gate.qubits[0]
                late_gates |= gate.name in _STANDARD
            elif gate.name == "measure":
                kept.append(gate._replace(params=(self._mid_bit(gate.params[0]),)))
            elif at not in idle:
                kept.append(gate)
        doubts = sorted(self._doubts | {_UNREAD} if idle else self._doubts)
        return Flattened(kept, [readout[bit] for bit in sorted(readout)], doubts, late_gates)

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
                if name == "if_else":
                    self._add_conditional(item.operation, qubits, clbits, bit, nesting)
                elif name == "box":
                    self.expand(item.operation.body, qubits, clbits, nesting + 1)
                else:
                    advice = "Write it out as gates, measurements, resets and 'if'."
                    self._refuse(f"the control flow '{_KEYWORDS.get(name, name)}'", advice)
            elif name in _CHANNELS:
                self._refuse("a noise channel", "Take it out, and let the backend add the noise.")
            elif getattr(item.operation, "definition", None) is not None:
                self._add_defined(item.operation, qubits, clbits, nesting)
            elif name == "barrier":
                self.gates.append(Gate(name, qubits))
            elif re.fullmatch(r"measure(_\d+)?", name):  # IBM numbers its mid-circuit measurements.
                self._writers[clbits[0]] = len(self.gates)
                self.gates.append(Gate("measure", qubits, clbits))
            elif name == "reset":
                if self._touched.intersection(qubits):
                    self.gates.append(Gate(name, qubits))
            elif _WRITTEN_DELAY.fullmatch(name):
                self._add_delay(item.operation, qubits)
            elif not name.startswith("save_"):
                self.expand(self._synthesise(item.operation), qubits, (), nesting + 1)

    def _add(self, name: str, qubits: tuple[int, ...], params: Sequence[float]) -> None:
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

    def _add_delay(self, operation: Operation, qubits: tuple[int, ...]) -> None:
        written = _WRITTEN_DELAY.fullmatch(operation.name)
        unit = operation.unit if isinstance(operation, Delay) else written and written["unit"]
        length = operation.params[0] if operation.params and unit != "expr" else math.nan
        if not (isinstance(length, ParameterExpression) and length.parameters):
            length, is_in_steps = float(length), (unit or "dt") == "dt"
            if not 0 <= length < 2**53 or (is_in_steps and not length.is_integer()):
                self._doubts.add(_NO_LENGTH)
                return
            length = int(length) if is_in_steps else length
        if not unit:
            self._doubts.add(_NO_UNIT)
        self.gates += [delay_of(qubit, length, unit or "dt") for qubit in qubits]

    def _add_conditional(
        self,
        operation: IfElseOp,
        qubits: tuple[int, ...],
        clbits: tuple[int, ...],
        bit: Callable[[Clbit], int],
        nesting: int,
    ) -> None:
        def branch(body: QuantumCircuit | None) -> tuple[Gate, ...]:
            inner = _Flattener(self._source, self._symbolic)
            inner._visited, inner._touched = self._visited, set(range(len(qubits)))
            if body:
                inner.expand(body, range(len(qubits)), clbits, nesting + 1)
            self._visited = inner._visited
            if any(gate.name in DYNAMIC | DELAYS for gate in inner.gates):
                advice = "An 'if' may hold only gates. Join nested conditions with 'and'."
                self._refuse("a measurement, reset, delay or 'if' inside an 'if'", advice)
            return tuple(inner.gates)

        def number(clbit: Clbit) -> int:
            if bit(clbit) in self._writers:
                self._read.append(self._writers[bit(clbit)])
            return self._mid_bit(bit(clbit))

        if any(branches := tuple(map(branch, operation.params))):
            try:
                condition = condition_of(operation.condition, number)
            except InputError as what:
                raise InputError(f"{self._source} has {what}.") from None
            self._touched.update(qubits)
            self.gates.append(Gate("if_else", qubits, (condition, *branches)))

    def _mid_bit(self, bit: int) -> int:
        return self._mid_bits.setdefault(bit, len(self._mid_bits))

    def _add_defined(
        self, operation: Operation, qubits: tuple[int, ...], clbits: tuple[int, ...], nesting: int
    ) -> None:
        """Expand a definition, unless it spells out the standard gate of the same name.

        OpenQASM exporters define gates such as `ecr` in the file, and those should stay whole.
        """
        start = len(self.gates)
        self.expand(operation.definition, qubits, clbits, nesting + 1)
        standard, body = _STANDARD.get(operation.name), without_delays(self.gates[start:])
        if (
            standard is not None
            and not (self._symbolic and operation.is_parameterized())
            and (standard.num_qubits, len(standard.params)) == (len(qubits), len(operation.params))
            and all(gate.name in _STANDARD for gate in body)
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
