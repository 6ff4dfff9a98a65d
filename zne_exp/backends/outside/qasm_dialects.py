"""Writing a circuit as the OpenQASM that a vendor's tool loads."""

import re
from collections.abc import Callable

from qiskit import QuantumCircuit, qasm2, qasm3

from zne_exp.backends.jobs.circuits import REGISTER
from zne_exp.circuits.gates import gates_of
from zne_exp.support.errors import InputError

_BRAKET_GATES = {
    **{
        name: name for name in ("rx", "ry", "rz", "y", "z", "h", "s", "t", "cz", "cy", "ecr", "iswap", "swap")
    },
    **{
        "r": "prx",
        "rxx": "xx",
        "ryy": "yy",
        "rzz": "zz",
        "cx": "cnot",
        "p": "phaseshift",
        "cp": "cphaseshift",
    },
    # Of Braket's devices, those that have these pulses know them only as rx.
    **{"sx": "rx(1.5707963267948966)", "x": "rx(3.141592653589793)"},
}


def _with_plain_r(text: str) -> str:
    """Define r by rotations, since Cirq cannot evaluate the u in Qiskit's definition."""
    return re.sub(
        r"(?m)^gate r\([^}]*}", "gate r(theta, phi) a { rz(-phi) a; rx(theta) a; rz(phi) a; }", text
    )


def _qasm3(circuit: QuantumCircuit) -> str:
    """Write OpenQASM 3 with no name that starts with an underscore, which Cirq would refuse."""
    return _with_plain_r(qasm3.dumps(circuit, disable_constants=True).replace("_gate_", "gate_"))


def _qasm2(circuit: QuantumCircuit) -> str:
    if "delay" in circuit.count_ops():
        raise InputError(
            "OpenQASM 2 has no delays. Use backend.dialect=qasm3, or else decoupling=none and a circuit "
            "without delays of its own."
        )
    return _with_plain_r(qasm2.dumps(circuit)) + "\n"


def _cirq(circuit: QuantumCircuit) -> str:
    return re.sub(r"(?m)^barrier .*\n", "", _qasm2(circuit))


def _braket(circuit: QuantumCircuit) -> str:
    """Write Braket's OpenQASM: no includes, physical qubits, and the gates in a verbatim box."""
    lines: list[str] = []
    measured: list[str] = []
    for name, qubits, angles in gates_of(circuit):
        on = ", ".join(f"${qubit}" for qubit in qubits)
        if name == "measure":
            measured.append(f"{REGISTER}[{len(measured)}] = measure {on};")
        elif name in _BRAKET_GATES:
            arguments = f"({', '.join(repr(float(angle)) for angle in angles)})" if angles else ""
            lines.append(f"{_BRAKET_GATES[name]}{arguments} {on};")
        elif name != "barrier":  # Few of its devices take them.
            raise InputError(f"backend.dialect=braket has no '{name}'. It has {', '.join(_BRAKET_GATES)}.")
    # An empty box would be dropped, and the qubits could then be chosen anew.
    idle = f"rz(0.0) ${gates_of(circuit)[-1].qubits[0]};"
    head = ["OPENQASM 3.0;", f"bit[{len(measured)}] {REGISTER};", "#pragma braket verbatim", "box {"]
    return "\n".join([*head, *(lines or [idle]), "}", *measured, ""])


DIALECTS: dict[str, Callable[[QuantumCircuit], str]] = {
    "qasm3": _qasm3,
    "qasm2": _qasm2,
    "cirq": _cirq,
    "braket": _braket,
}
