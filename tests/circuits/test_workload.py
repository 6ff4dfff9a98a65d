import math

import numpy as np
import pytest
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import Gate, Parameter, ParameterVector, library
from qiskit.circuit.random import random_circuit, random_clifford_circuit
from qiskit.quantum_info import Operator, Pauli, SparsePauliOp, Statevector, random_clifford, random_unitary

from zne_exp.circuits import GHZ, Request, WState, gates, parse_observable, workload_of
from zne_exp.circuits.gate_set import GATES
from zne_exp.support.errors import InputError


def make(circuit, observable="Z", parameters=None):
    return workload_of(circuit, "mine", parse_observable(observable)(circuit.num_qubits), parameters)


def program(body, width=2):
    return QuantumCircuit.from_qasm_str(
        f'OPENQASM 2.0; include "qelib1.inc"; qreg q[{width}]; creg c[{width}]; {body}'
    )


def test_final_measurements_come_off_before_the_basis_changes():
    circuit = program("h q[0];", 1)
    circuit.measure_all()
    workload = make(circuit, "X")
    assert workload.ideal() == pytest.approx(1)
    assert workload.build().num_clbits == 0
    assert "measure" in circuit.count_ops()


def test_barriers_stay_and_early_final_measurements_go():
    built = make(program("reset q; h q[0]; measure q[0] -> c[0]; barrier q; x q[1]; measure q -> c;")).build()
    assert [item.name for item in built.data] == ["h", "barrier", "x"]


@pytest.mark.parametrize(("body", "value"), [("id q[0];", 1), ("", 1), ("h q[0];", 1), ("x q[0];", -1)])
def test_x_plus_z(body, value):
    assert make(program(body, 1), "X + Z").ideal() == pytest.approx(value)


@pytest.mark.parametrize(
    ("observable", "value"),
    [("IIZ", -1), ("IZI", 1), ("ZII", -1), ("IXI", 0), ("P101", 1), ("P111", 0), ("I", 1)],
)
def test_an_idle_qubit_keeps_its_place(observable, value):
    assert make(program("x q[0]; cx q[0], q[2];", 3), observable).ideal() == value


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("h q[0]; measure q[0] -> c[0]; if (c == 1) reset q[1];", "reset, delay or 'if' inside an 'if'"),
        ("opaque magic a; magic q[0];", "'magic' with no definition"),
        ("rx(1e999) q[0];", "not a finite real number"),
    ],
)
def test_what_cannot_be_folded_is_named(body, message):
    with pytest.raises(InputError, match=f"mine .*{message}"):
        make(program(body))


def test_a_measurement_inside_an_instruction_is_seen():
    circuit = QuantumCircuit(2, 2)
    circuit.append(program("measure q[0] -> c[0];").to_instruction(), [1, 0], [0, 1])
    circuit.cx(1, 0)
    assert gates.gates_of(make(circuit).build()) == [("measure", (1,), (0,)), ("cx", (1, 0), ())]


def test_cirqs_inverted_measurement_is_read_as_its_bits_come_out():
    cirq = pytest.importorskip("cirq")
    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(cirq.X(a), cirq.CNOT(a, b), cirq.measure(a, b, invert_mask=(False, True), key="m"))
    assert cirq.Simulator().run(circuit).measurements["m"].tolist() == [[1, 0]]
    exported, notes = QuantumCircuit.from_qasm_str(circuit.to_qasm()), []
    assert workload_of(exported, "cirq", parse_observable("P01"), warn=notes.append).ideal() == 1
    assert ["after the last measurement" in note for note in notes] == [True]


@pytest.mark.parametrize(
    "operation",
    [
        library.MCXGate(4),
        library.C3XGate(),
        library.CXGate(ctrl_state=0),
        library.QFTGate(3),
        library.GlobalPhaseGate(0.3),
        library.PermutationGate([2, 0, 1]),
        library.UnitaryGate(random_unitary(8, seed=0)),
        library.PauliEvolutionGate(SparsePauliOp("XYZ"), 0.4),
        library.RYGate(0.3).control(2, annotated=True),
        library.LinearFunction([[1, 1], [0, 1]]),
        random_clifford(3, seed=1),
    ],
    ids=lambda operation: operation.name,
)
def test_any_unitary_becomes_standard_gates(operation):
    circuit = QuantumCircuit(5)
    circuit.append(operation, [3, 0, 4, 1, 2][: operation.num_qubits])
    built = make(circuit).build()
    assert set(built.count_ops()) <= set(GATES)
    assert Operator(built).equiv(Operator(circuit))


def test_initialize_at_the_start_is_a_state_preparation():
    circuit = QuantumCircuit(1)
    circuit.initialize([0.6, 0.8])
    assert make(circuit, "P1").ideal() == pytest.approx(0.64)


def test_a_custom_gate_is_not_mistaken_for_the_standard_one_of_its_name():
    assert make(program("gate ecr a, b { x a; } ecr q[0], q[1];")).build().count_ops() == {"x": 1}


def test_the_key_sees_inside_gates_and_ignores_names():
    def key(name, angle):
        return make(program(f"gate {name} a {{ rx({angle}) a; }} {name} q[0];")).key

    plain = QuantumCircuit(QuantumRegister(2, "other"))
    plain.rx(0.5, 0)
    assert key("one", 0.5) == key("two", 0.5) == make(plain, "X").key != key("one", 0.5000001)


def test_nesting_is_limited():
    gate = library.XGate()
    for level in range(60):
        inner, gate = gate, Gate(f"level{level}", 1, [])
        gate.definition = QuantumCircuit(1)
        gate.definition.append(inner, [0], copy=False)
    with pytest.raises(InputError, match="limit of 50 levels"):
        make(gate.definition)


@pytest.fixture
def ansatz():
    circuit, vector = QuantumCircuit(1), ParameterVector("v", 2)
    circuit.rx(Parameter("theta") + 2 * vector[0] + 4 * vector[1], 0)
    return circuit


@pytest.mark.parametrize(
    "values",
    [
        [0.1, 0.2, 0.3],
        np.array([0.1, 0.2, 0.3]),
        {"v": [0.2, 0.3], "theta": 0.1},
        {"v[1]": 0.3, "v[0]": 0.2, "theta": 0.1},
    ],
)
def test_parameters_are_bound(ansatz, values):
    assert make(ansatz, "Z", values).ideal() == pytest.approx(math.cos(1.7))
    assert ansatz.num_parameters == 3


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (None, "no value for the parameter 'theta'"),
        ({"v": [1, 2]}, "parameter 'theta'\\."),
        ([1, 2], "lists 2 values, but mine takes 3"),
        ({"thet": 1}, "Did you mean 'theta'"),
        ([1, 2, math.inf], "finite number"),
    ],
)
def test_wrong_parameters_are_named(ansatz, values, message):
    with pytest.raises(InputError, match=message):
        make(ansatz, "Z", values)


def test_an_observable_of_another_width_is_refused():
    with pytest.raises(InputError, match=r"mine: .* acts on 3 qubits, but the circuit has 2"):
        workload_of(QuantumCircuit(2), "mine", parse_observable("Z")(3))


@pytest.mark.parametrize("name", GATES)
def test_each_gate_acts_as_qiskits(name):
    rng = np.random.default_rng(0)
    gate = library.get_standard_gate_name_mapping()[name]
    circuit = QuantumCircuit(4)
    layer = [rng.uniform(0, 6, 3) for _ in range(4)]
    for qubit, angles in enumerate(layer):
        circuit.u(*angles, qubit)
    circuit.append(gate.base_class(*rng.uniform(0, 6, len(gate.params))), [2, 0, 3, 1][: gate.num_qubits])
    observable = SparsePauliOp.from_operator(random_unitary(16, seed=0))
    observable = SparsePauliOp(observable.paulis, observable.coeffs.real)
    assert make(circuit, observable).ideal() == pytest.approx(
        Statevector(circuit).expectation_value(observable).real, abs=1e-12
    )


@pytest.mark.parametrize("seed", range(20))
def test_light_cones_change_no_value(seed):
    circuit, rng = random_circuit(7, 2, seed=seed), np.random.default_rng(seed)
    label = "".join(rng.choice(list("IIIIXYZZ"), 7))
    state = Statevector(circuit)
    likeliest = state.probabilities().argmax()
    assert make(circuit, label).ideal() == pytest.approx(
        state.expectation_value(Pauli(label)).real, abs=1e-12
    )
    assert make(circuit, f"P{likeliest:07b}").ideal() == pytest.approx(state.probabilities().max(), abs=1e-12)


def built(family):
    return next(family.workloads(Request(parse_observable("Z")))).build()


@pytest.mark.parametrize(
    ("observable", "value"), [("X", 1), ("Y", -1), ("Z", 1), ("P" + "1" * 30, 0.5), ("P1" + "0" * 29, 0)]
)
def test_wide_clifford_circuits(observable, value):
    assert make(built(GHZ(30)), observable).ideal() == value


def test_a_wide_clifford_circuit_has_its_own_stabilisers():
    circuit = random_clifford_circuit(40, 300, seed=0)
    assert make(circuit, Pauli("Z" * 40).evolve(circuit, frame="s")).ideal() == 1


def test_local_terms_of_a_wide_shallow_circuit():
    circuit = QuantumCircuit(100)
    circuit.ry(0.3, range(100))
    circuit.cz(range(0, 100, 2), range(1, 100, 2))
    magnetisation = {"I" * qubit + "Z" + "I" * (99 - qubit): 0.01 for qubit in range(100)}
    assert make(circuit, magnetisation).ideal() == pytest.approx(math.cos(0.3))


def test_a_value_out_of_reach_is_nan():
    assert math.isnan(make(built(WState(40)), "P" + "0" * 39 + "1").ideal())


def test_a_small_rotation_is_not_rounded_to_a_clifford_gate():
    nearly_clifford = built(GHZ(40))
    nearly_clifford.rz(1e-4, 0)
    assert make(nearly_clifford, "X").ideal() == pytest.approx(math.cos(1e-4), abs=1e-12)
