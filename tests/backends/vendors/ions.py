"""What IonQ's service does with a circuit in its JSON, on perfect qubits."""

from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from qiskit_ionq import GPI2Gate, GPIGate, MSGate


def histogram(gates, num_qubits):
    circuit = QuantumCircuit(num_qubits)
    for gate in gates:
        if gate["gate"] == "ms":
            assert 0 <= gate["angle"] <= 0.25
            circuit.append(MSGate(*gate["phases"], gate["angle"]), gate["targets"])
        else:
            circuit.append({"gpi": GPIGate, "gpi2": GPI2Gate}[gate["gate"]](gate["phase"]), [gate["target"]])
    return {str(state): float(p) for state, p in enumerate(Statevector(circuit).probabilities()) if p > 1e-9}


def entangling(gates):
    return sum(gate["gate"] == "ms" for gate in gates)
