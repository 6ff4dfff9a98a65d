"""Handing a batch's circuits to a user's step as Qiskit's, and checking those that come back."""

from collections.abc import Iterator

from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector, state_fidelity

from zne_exp.circuits.flatten import flatten
from zne_exp.circuits.gates import DYNAMIC, Gate, Order, gate_of, to_circuit
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.natives import Natives
from zne_exp.measuring.gate_table import NO_GATES, GateTable
from zne_exp.support.errors import InputError

_WIDEST_CHECKED, _LONGEST_CHECKED = 12, 20_000


def as_qiskit(order: Order, table: GateTable, compiled: Compiled) -> QuantumCircuit:
    return to_circuit(table.gates, order, len(compiled.device_qubits))


def check_same_state(
    original: Order, amplified: Order, table: GateTable, compiled: Compiled, factor: float
) -> None:
    """Refuse an amplifier that changes what a circuit does, where that is quick to see."""
    gates = table.gates
    if len(compiled.device_qubits) > _WIDEST_CHECKED or len(amplified) > _LONGEST_CHECKED:
        return
    if any(gates[position].name in DYNAMIC for position in original):
        return
    before, after = (Statevector(as_qiskit(order, table, compiled)) for order in (original, amplified))
    if (fidelity := state_fidelity(before, after)) < 1 - 1e-6:
        raise InputError(
            f"At scale factor {factor:g} the amplifier changes the circuit's noise-free state: the fidelity "
            f"with the original is {fidelity:.3g}. It must add noise and nothing else."
        )


def from_qiskit(circuit: object, table: GateTable, compiled: Compiled) -> Order:
    """Bring a circuit into the device's gates, without optimising or routing it."""
    width = len(compiled.device_qubits)
    if not isinstance(circuit, QuantumCircuit):
        raise InputError(f"A step must return a QuantumCircuit, not a {type(circuit).__name__}.")
    if circuit.num_qubits != width:
        raise InputError(f"A step was given a circuit of {width} qubits, and returned {circuit.num_qubits}.")
    natives, position = Natives.of(compiled.basis), {qubit: i for i, qubit in enumerate(circuit.qubits)}
    sites = {*compiled.errors, *(gate[:2] for gate in table.gates)}

    def native(gate: Gate) -> Iterator[Gate]:
        if gate.name == "delay_dt":
            raise InputError("A step returned a circuit with a delay in dt. Give it in ns instead.")
        if gate.name in NO_GATES or gate[:2] in sites:
            yield from natives.fitted([gate])
        elif len(gate.qubits) == 1:
            yield from natives.one_qubit(gate)
        else:
            raise InputError(
                f"A step returned a circuit with '{gate.name}' on qubits {gate.qubits}, where the device has "
                "no such gate. Use the two-qubit gates of the circuit that it was given."
            )

    def gates() -> Iterator[Gate]:
        for item in circuit.data:
            qubits = tuple(position[qubit] for qubit in item.qubits)
            if item.name in natives:  # It may be the vendor's own, which has no definition.
                yield Gate(item.name, qubits, tuple(map(float, item.params)))
            elif item.name in DYNAMIC and (gate := gate_of(item, circuit)) in compiled.gates:
                yield gate
            elif item.clbits or item.name in DYNAMIC:
                raise InputError(f"A step returned a circuit with '{item.name}'. Measuring is added later.")
            else:
                alone = QuantumCircuit(width)
                alone.append(item.operation, qubits)
                yield from flatten(alone, "A step's circuit").gates

    return table.order_of(part for gate in gates() for part in native(gate))
