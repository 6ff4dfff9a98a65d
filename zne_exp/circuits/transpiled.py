"""Telling whether a circuit has been transpiled for a device, and where its own qubits went."""

import re
from typing import TYPE_CHECKING

from zne_exp.circuits.wiring import Wiring

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from zne_exp.circuits.flatten import Flattened

PHYSICAL = "physical__"
"""The register that stands for `$0`, `$1` and so on, where a parser needs one."""
DEVICE_WIDTH = 16
"""From this width on, idle wires among native gates are taken for a device's. OpenQASM 2 has no layout."""

_IBM_GATES = frozenset({"rz", "sx", "x", "id", "cx", "cz", "ecr", "rx", "rzz", "barrier", "measure", "reset"})
_CIRQ_KEY = re.compile(r"m_\w*|m\d+")
"""Cirq has a register for each measurement, so the order of its bits says nothing of routing."""


def wiring_of(circuit: "QuantumCircuit", flat: "Flattened") -> Wiring:
    """Find whether a circuit is transpiled, and on which wires its own qubits end.

    The evidence is its layout, or else its use of physical qubits, or else native gates among idle wires.
    """
    from zne_exp.circuits.gates import DELAYS, unconditional

    width = circuit.num_qubits
    gates = [gate for gate in flat.gates if gate.name != "barrier" and gate.name not in DELAYS]
    used = sorted({qubit for gate in gates for qubit in gate.qubits})
    native = all(gate.name in _IBM_GATES for gate in unconditional(gates))
    registers = [register.name for register in circuit.qregs]
    # Qiskit's OpenQASM 3 importer marks physical qubits with a layout, and puts them in no register.
    physical = registers == [PHYSICAL] or (circuit.layout is not None and not registers)
    if circuit.layout is not None and not physical:
        own = circuit.layout.final_index_layout()
        # Transpiling for no device may also leave a layout, to record the swaps that it removed.
        return Wiring(
            width,
            used,
            own,
            on_device=circuit.layout.initial_index_layout(filter_ancillas=True) != [*range(width)],
        )

    measured = list(dict.fromkeys(flat.measured))
    if measured == list(range(width)):  # Measuring every wire says nothing of which are its own.
        measured = []
    spare = len({*used, *measured}) < width
    # `measure_all` reads every wire into `meas`, in order. Any other pattern there is a transpiler's work.
    moved = any(bits.name == "meas" and len(bits) == len(measured) for bits in circuit.cregs)
    if physical:
        on_device = native or spare
    else:
        on_device = native and spare and registers == ["q"] and (moved or width >= DEVICE_WIDTH)
    if not on_device or not used:
        if moved and len(measured) == width:
            return Wiring(width, used, measured)
        idle = sorted(set(range(width)).difference(used, measured)) if native and measured and used else ()
        by_key = all(_CIRQ_KEY.fullmatch(bits.name) for bits in circuit.cregs)
        return Wiring(width, used, tuple(range(width)), doubtful=idle, measured=() if by_key else measured)
    return Wiring(width, used, measured or None, on_device, open_ended=physical, from_measurements=True)
