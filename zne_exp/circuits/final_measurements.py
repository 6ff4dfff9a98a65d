"""Telling a circuit's final measurements, which the observable replaces, from those in its middle."""

from collections.abc import Sequence

from zne_exp.circuits.gates import DELAYS, DYNAMIC, Gate

_NO_CHANGE = {"barrier", "measure", *DELAYS}


def final_measurements(gates: Sequence[Gate], read: Sequence[int]) -> dict[int, int]:
    """Map each qubit that has one to the position of its final measurement.

    After it nothing uses the outcome or the qubit, but for gates among qubits that are all measured already.

    Args:
        gates: A circuit with all of its measurements.
        read: The positions of the measurements whose bit a later condition reads.
    """
    final: dict[int, int] = {}
    if not (positions := [at for at, gate in enumerate(gates) if gate.name == "measure"]):
        return final
    changed: set[int] = set()
    is_read = set(read).__contains__
    for at, gate in enumerate(gates[positions[0] :], positions[0]):
        if is_read(at) or (gate.name in DYNAMIC and gate.name != "measure"):
            for qubit in gate.qubits:
                final.pop(qubit, None)
        elif gate.name not in _NO_CHANGE:
            changed.update(gate.qubits)
        elif gate.name == "measure" and ((qubit := gate.qubits[0]) in changed or qubit not in final):
            final[qubit] = at
            changed.discard(qubit)

    # A gate that passes an outcome on to a qubit still in use makes that measurement a mid-circuit one.
    count = None
    while count != len(final):
        count = len(final)
        for at in reversed(range(positions[0], len(gates))):
            if gates[at].name not in _NO_CHANGE:
                measured = [qubit for qubit in gates[at].qubits if final.get(qubit, at) < at]
                for qubit in measured if len(measured) < len(gates[at].qubits) else ():
                    del final[qubit]
    return final
