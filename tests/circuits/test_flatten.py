import math

import pytest
from qiskit import QuantumCircuit

from zne_exp.circuits import parse_observable, workload_of
from zne_exp.circuits.flatten import assemble
from zne_exp.circuits.gate_set import GATES, TABLE
from zne_exp.circuits.gates import Gate


@pytest.mark.parametrize("has_private_codes", [True, False])
def test_every_assembled_operation_has_its_own_angles(has_private_codes, monkeypatch):
    if not has_private_codes:
        monkeypatch.setattr("zne_exp.circuits.flatten._CODES", {})
    gates = [
        Gate(name, tuple(range(width)), (0.1, 0.2, 0.3, 0.4)[:angles])
        for name, width, angles in zip(GATES, TABLE.width, TABLE.num_params, strict=True)
    ]
    assert [item.operation for item in assemble(gates, 4).data] == [gate.operation() for gate in gates]


def test_the_ideal_value_of_a_wide_clifford_circuit_feels_its_rotations():
    circuit = QuantumCircuit(40)
    circuit.rx(math.pi, 0)
    for qubit in range(39):
        circuit.cx(qubit, qubit + 1)
    assert workload_of(circuit, "flipped", parse_observable("Z39")).ideal() == pytest.approx(-1)
