"""`folding=layers`, its twirls and its decoupling, against Qiskit's state vectors and scheduler."""

import math
from collections import Counter

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RXGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector
from qiskit_aer.noise import NoiseModel, coherent_unitary_error, depolarizing_error

from tests.backends.outside import lab
from zne_exp import InputError, mitigate
from zne_exp.backends import Context, Depolarizing, Executor, FakeDevice, Realistic
from zne_exp.circuits import parse_observable, workload_of
from zne_exp.circuits.gates import Gate, to_circuit
from zne_exp.measuring.layers.cut import cut
from zne_exp.measuring.protocol import Protocol
from zne_exp.measuring.steps.layer_folding import spread_folds
from zne_exp.measuring.steps.sequence import prepare
from zne_exp.tables.store import Point


def planned(circuit, observable, backend, folder=None, **keys):
    protocol = Protocol(**{"folding": "layers"} | keys)
    workload = workload_of(circuit, "c", parse_observable(observable))
    points = [Point(factor, 0) for factor in protocol.scale_factors]
    return prepare(workload, backend.compile(workload, Context(0, folder)), protocol, points, backend)


def built(batch, order):
    return to_circuit(batch.table.gates, order, len(batch.compiled.device_qubits))


def assert_twirls_do_what_the_circuit_does(batch, circuit):
    """Each target is measured in XYZ. A reference must give its known answer."""
    rotated = circuit.copy()
    rotated.h(2)
    rotated.sdg(1)
    rotated.h(1)
    expected, signs = Statevector(rotated).probabilities(), 1.0 - 2.0 * (np.bitwise_count(np.arange(8)) % 2)
    for group in batch.groups:
        flips = group.prepared if group.role == "calibration" else group.flips
        for order, some in zip(group.orders, flips, strict=True):
            found = Statevector(built(batch, order)).probabilities(group.measured)
            if group.role == "target":
                np.testing.assert_allclose(found[np.arange(8) ^ int(some @ [1, 2, 4])], expected, atol=1e-9)
            elif group.role == "reference":
                assert signs @ found * (-1) ** int(some.sum()) == pytest.approx(group.answer.sign)
            else:
                assert sorted(found)[-1] == pytest.approx(1) and found.argmax().bit_count() == some.sum()


@pytest.mark.parametrize(
    "basis",
    [
        *("rz sx x cz", "rz sx x cx", "rz sx x ecr", "u1 u2 u3 cx", "r cz"),
        *("rx ry rz rxx", "rz rx rzz", "rx rz iswap", "rz h t cx"),
    ],
)
def test_a_twirl_changes_the_outcomes_only_by_its_flips(basis, tmp_path):
    circuit = random_circuit(3, 3, max_operands=2, seed=4)
    keys = dict(scale_factors=(1, 2), twirls=4, references="auto", readout_correction="measured")
    keys |= {"references": 1} if basis.endswith(("cz", "x cx", "ecr")) else {}
    batch = planned(circuit, "XYZ", Executor(lab.run, basis.split()), tmp_path, **keys)
    assert {gate.name for gate in batch.table.gates} <= {*basis.split(), "barrier"}
    assert_twirls_do_what_the_circuit_does(batch, circuit)


@pytest.mark.parametrize("decoupling", ["auto", "XX", "XY4"])
def test_so_it_does_with_decoupling(decoupling):
    circuit = random_circuit(3, 4, max_operands=2, seed=4)
    keys = dict(scale_factors=(1, 1.5), twirls=8, decoupling=decoupling, references=1)
    batch = planned(circuit, "XYZ", Realistic(name="fake_algiers"), **keys)
    assert built(batch, batch.groups[0].orders[0]).count_ops()["x"] >= 2
    assert_twirls_do_what_the_circuit_does(batch, circuit)


def staircase(width, rounds):
    circuit = QuantumCircuit(width)
    circuit.ry(1.1, range(width))
    for _ in range(rounds):
        for qubit in range(width - 1):
            circuit.cx(qubit, qubit + 1)
        circuit.barrier()
    return circuit


@pytest.mark.parametrize("factor", [1.5, 2, 3])
def test_gates_pulses_and_time_all_scale_by_the_factor(factor):
    backend = FakeDevice(name="fake_algiers")
    batch = planned(staircase(4, 3), "Z3", backend, scale_factors=(1, factor), twirls=8)
    qubits = batch.compiled.device_qubits
    target = backend.device().target_on(qubits)

    def load(group):
        circuits = [built(batch, order) for order in group.orders]
        found = [(c.count_ops()["cx"], c.count_ops()["sx"], c.estimate_duration(target)) for c in circuits]
        return np.mean(found, axis=0)

    first, second = batch.groups
    assert load(second) / load(first) == pytest.approx([factor] * 3)
    assert second.realised_scale_factor == pytest.approx(factor)


@pytest.mark.parametrize("start", [0.01, 0.3, 0.77])
def test_a_fraction_is_spread_evenly_over_time_and_over_alternating_layers(start):
    once, rest = (spread_folds(40, 4, start + half) for half in (0, 0.5))
    assert (once + rest).tolist() == [3] * 40 and once.sum() == 60
    for some in (once[:20], once[::2], once[10:30]):
        assert abs(some.sum() - 30) <= 2


def test_every_qubit_enters_every_layer_under_a_uniform_pauli():
    """The circuit only permutes |0000>, so a qubit's X part shows as its bit, in the waiting qubits too."""
    circuit = staircase(4, 1)
    circuit.data = circuit.data[4:]
    batch = planned(circuit, "Z", Depolarizing(), scale_factors=(1, 3), twirls=200)
    seen = Counter()
    for order in batch.groups[0].orders:
        barriers = [at for at, position in enumerate(order) if batch.table.gates[position].name == "barrier"]
        states = [Statevector(built(batch, order[:at])).probabilities().argmax() for at in barriers[::2]]
        seen.update(
            (layer, qubit) for layer, state in enumerate(states) for qubit in range(4) if state >> qubit & 1
        )
    assert len(seen) == 12 and 70 < min(seen.values()) <= max(seen.values()) < 130


def test_an_over_rotation_of_the_pulses_is_twirled_into_a_decay():
    """Aer simulates each twirl. A twirled turn by an angle shrinks Y or Z by its cosine, pulse by pulse."""
    model = NoiseModel(lab.BASIS)
    model.add_quantum_error(coherent_unitary_error(RXGate(0.3).to_matrix()), "sx", [0])
    model.add_all_qubit_quantum_error(depolarizing_error(1e-9, 2), "cx")
    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    keys = dict(folding="layers", twirls=600, scale_factors=[1, 5], shots=6 * 10**6)
    table = mitigate(circuit, "Z0", model, **keys).measurements
    expected = [math.cos(0.3) ** (4 * factor) for factor in (1, 5)]
    assert (abs(table["value"] - expected) < 4 * table["stderr"]).all() and table["stderr"].max() < 0.025


def test_the_cut_is_as_shallow_as_the_circuit_and_slow_gates_share_a_layer():
    gates = [Gate("cx", (0, 1)), Gate("cx", (4, 5)), Gate("cx", (1, 2))]
    for slow in (gates[0], gates[2]):
        layers = cut(gates, 6, lambda gate, slow=slow: 5.0 if gate in (slow, gates[1]) else 1.0).layers
        assert sorted(map(len, layers)) == [1, 2] and any({slow, gates[1]} == set(one) for one in layers)
    apart = [gates[0], Gate("barrier", tuple(range(6))), gates[1]]
    assert cut(apart, 6).layers == [[gates[0]], [gates[1]]]


def test_under_depolarizing_noise_the_values_are_those_worked_by_hand():
    """Z0 meets one cx and the four pulses of two slots, for each unit of the factor."""
    circuit = QuantumCircuit(2)
    circuit.ry(1.0, 0)
    circuit.cx(0, 1)
    keys = dict(folding="layers", twirls=8, scale_factors=[1, 3, 5], shots=10**11)
    backend = Depolarizing(one_qubit_error=0.01, two_qubit_error=0.03)
    expected = math.cos(1.0) * (0.97 * 0.99**4) ** np.array([1, 3, 5])
    raw, corrected = (
        mitigate(circuit, "Z0", backend, readout_correction=choice, **keys).measurements["value"].to_numpy()
        for choice in (False, "measured")
    )
    assert (raw, corrected) == (
        pytest.approx(expected, abs=2e-5),
        pytest.approx(expected, abs=2e-5),
    )


def test_a_calibration_finds_each_qubit_where_routing_left_it():
    circuit = QuantumCircuit(4)
    circuit.x(1)
    for pair in [(0, 3), (1, 3), (1, 2), (2, 0), (3, 0), (1, 0)]:
        circuit.cx(*pair)
    backend, keys = FakeDevice(name="fake_manila"), dict(twirls=16, readout_correction="measured")
    assert list(planned(circuit, "Z", backend).compiled.final_layout) != [0, 1, 2, 3]
    found = mitigate(circuit, ["Z_i"], backend, folding="layers", shots=10**7, **keys)
    ideals = [one.measurements["ideal"][0] for one in found]
    assert [one.value for one in found] == pytest.approx(ideals, abs=0.03)


def test_decoupling_lengthens_nothing_and_echoes_static_zz():
    backend = Realistic(
        name="fake_algiers", coherent_one_qubit=0, coherent_two_qubit=0, drift=0, detuning=5e4
    )
    found = {}
    for decoupling in ("none", "auto"):
        keys = dict(scale_factors=(1, 3), twirls=400, decoupling=decoupling)
        batch = planned(staircase(4, 3), "X0", backend, **keys)
        target = backend.device().target_on(batch.compiled.device_qubits)
        time = built(batch, batch.groups[0].orders[0]).estimate_duration(target)
        table = mitigate(staircase(4, 3), "X0", backend, folding="layers", shots=10**7, **keys).measurements
        found[decoupling] = time, table["value"][1] / table["value"][0]
    assert found["auto"][0] == pytest.approx(found["none"][0], rel=1e-3)
    assert found["auto"][1] > found["none"][1] + 0.02


@pytest.mark.parametrize("backend", [Realistic(name="fake_fez"), FakeDevice(name="fake_algiers")])
def test_auto_adds_no_pulse_to_short_layers_or_where_waiting_is_harmless(backend):
    batch = planned(staircase(4, 2), "X0", backend, twirls=4, decoupling="auto")
    assert not {"x", "delay"} & set(built(batch, batch.groups[0].orders[0]).count_ops())


def test_folded_gates_are_decoupled_too_and_a_device_without_durations_is_named():
    circuit = random_circuit(3, 4, max_operands=2, seed=4)
    keys = dict(folding="random", scale_factors=(1, 2), twirls=2, decoupling="XX")
    batch = planned(circuit, "XYZ", Realistic(name="fake_algiers"), **keys)
    assert "delay" in built(batch, batch.groups[0].orders[0]).count_ops()
    assert_twirls_do_what_the_circuit_does(batch, circuit)
    with pytest.raises(InputError, match=r"set backend\.durations"):
        mitigate(circuit, "Z", Executor(lab.run), decoupling="XX")


@pytest.mark.parametrize("shots", [dict(total_shots=60_000), dict(shots=20_000)], ids=str)
def test_auto_twirls_grow_with_the_shots_and_keep_to_max_circuits(shots):
    def circuits(**keys):
        keys = dict(twirls="auto", readout_correction="measured") | shots | keys
        return planned(lab.circuit(), "ZII+XXX", FakeDevice(name="fake_manila"), **keys).budget.circuit_count

    assert circuits(**{key: value // 10 for key, value in shots.items()}) < circuits() / 5
    for most in (14, 50, 333):
        assert most * 0.6 < circuits(max_circuits=most) <= most
    with pytest.raises(InputError, match="max_circuits=13 is too few for one estimate, which takes 14"):
        circuits(max_circuits=13)
