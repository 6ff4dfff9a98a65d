"""Circuits with mid-circuit measurements, resets and `if`, against Qiskit's states and Aer's shots."""

import itertools
import json
import math

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm2, qasm3, qpy, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.classical import expr
from qiskit.circuit.random import random_circuit
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import DensityMatrix, Operator, Pauli
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, pauli_error

from tests.backends.ibm import stand_in
from tests.backends.ibm.conftest import ibm_device, offline  # noqa: F401
from tests.backends.outside import lab
from tests.measuring.test_layers import built, planned
from zne_exp import Estimator, InputError, mitigate
from zne_exp.backends import Aer, Context, Depolarizing, Executor, FakeDevice, IBMDevice, Manual, Provider
from zne_exp.backends.ibm import service
from zne_exp.backends.jobs.counts_validation import read_counts
from zne_exp.circuits import CircuitFiles, Request, parse_observable, workload_of
from zne_exp.devices.compiled import from_json, to_json
from zne_exp.measuring.decay import dynamic_losses

pytestmark = pytest.mark.filterwarnings("ignore:The noise of mid-circuit")

ANGLE = 0.6
VALUE = math.cos(ANGLE)


def teleportation(angle=ANGLE):
    first, second = ClassicalRegister(1, "a"), ClassicalRegister(1, "b")
    circuit = QuantumCircuit(QuantumRegister(3, "q"), first, second)
    circuit.ry(angle, 0)
    circuit.h(1)
    circuit.cx(1, 2)
    circuit.cx(0, 1)
    circuit.h(0)
    circuit.measure([0, 1], [0, 1])
    with circuit.if_test((second, 1)):
        circuit.x(2)
    with circuit.if_test((first, 1)):
        circuit.z(2)
    return circuit


def reuse():
    """Qubit 0 hands its Z to qubit 1 twice, so Z1 is the square of one hand's."""
    circuit = QuantumCircuit(2)
    for _ in range(2):
        circuit.reset(0)
        circuit.ry(ANGLE, 0)
        circuit.cx(0, 1)
    return circuit


def final_state(circuit):
    """Follow every outcome with a density matrix of its own."""

    def holds(test, bits):
        match test:
            case (ClassicalRegister() as register, value):
                return sum(bits[bit] << place for place, bit in enumerate(register)) == value
            case (bit, value):
                return bits[bit] == value
            case expr.Var():
                return bits[test.var]
            case expr.Unary():
                return not holds(test.operand, bits)
        left, right = holds(test.left, bits), holds(test.right, bits)
        return {"AND": left and right, "OR": left or right, "XOR": left != right}[test.op.name.split("_")[1]]

    def after(item, bits, state):
        qubits = [circuit.find_bit(qubit).index for qubit in item.qubits]
        if item.name == "measure":
            for bit in (0, 1):
                yield bits | {item.clbits[0]: bit}, state.evolve(Operator.from_label(str(bit)), qubits)
        elif item.name == "if_else":
            body = item.operation.params[not holds(item.operation.condition, bits)]
            for inner in body.data if body else ():
                state = state.evolve(inner.operation, [qubits[body.find_bit(q).index] for q in inner.qubits])
            yield bits, state
        elif item.name == "reset":
            yield bits, state.reset(qubits)
        else:
            yield bits, state if item.name in ("barrier", "delay") else state.evolve(item.operation, qubits)

    branches = [(dict.fromkeys(circuit.clbits, 0), DensityMatrix.from_label("0" * circuit.num_qubits))]
    for item in circuit.data:
        branches = [branch for bits, state in branches for branch in after(item, bits, state)]
    return DensityMatrix(sum(state.data for _, state in branches))


def tangle(seed):
    """It has every kind of operation and condition, and a conditional gate that needs routing."""
    circuit = QuantumCircuit(3, 2)
    first, second = circuit.clbits
    conditions = [
        (circuit.cregs[0], 2),
        expr.bit_xor(first, second),
        expr.logic_or(first, second),
        (first, 0),
    ]
    circuit.compose(random_circuit(3, 2, max_operands=2, seed=seed), inplace=True)
    circuit.ry(1.0, range(3))
    circuit.measure([0, 2], [0, 1])
    circuit.delay(200, 1, unit="ns")
    circuit.x(1)
    circuit.delay(200, 1, unit="ns")
    with circuit.if_test(conditions[seed % 4]) as otherwise:
        circuit.ry(0.7, 1)
        circuit.cx(1, 0)
    with otherwise:
        circuit.rxx(0.9, 0, 2)
    circuit.reset(2)
    circuit.rx(0.8, range(3))
    circuit.cx(2, 1)
    circuit.cx(2, 0)
    circuit.u(0.3, 0.7, 1.1, range(3))
    return circuit


@pytest.mark.parametrize("seed", range(4))
def test_the_ideal_value_is_the_mean_over_outcomes(seed):
    circuit, state = tangle(seed), final_state(tangle(seed))
    for text, value in [("XYZ", state.expectation_value(Pauli("XYZ"))), ("P011", state.probabilities()[3])]:
        assert workload_of(circuit, "c", parse_observable(text)).ideal() == pytest.approx(value.real)


@pytest.mark.parametrize(
    ("seed", "folding"), list(enumerate(["random", "two_qubit", "global", "layers", "paper", "layers"]))
)
def test_every_fold_and_twirl_does_what_the_circuit_does(seed, folding):
    circuit, backend = tangle(seed), FakeDevice(name="fake_manila", optimization_level=seed % 4)
    keys = {"decoupling": "XX"} if seed == 5 else {}
    batch = planned(circuit, "ZZZ", backend, folding=folding, scale_factors=(1, 2.5), twirls=2, **keys)
    expected = final_state(circuit).probabilities()
    for group in batch.groups:
        for order, flips in zip(group.orders, group.flips, strict=True):
            folded = built(batch, order)
            assert [folded.count_ops()[name] for name in ("measure", "if_else", "reset")] == [2, 1, 1]
            found = final_state(folded).probabilities(group.measured)
            np.testing.assert_allclose(found[np.arange(8) ^ int(flips @ [1, 2, 4])], expected, atol=1e-8)
    assert batch.groups[1].size.two_qubit_count > 2 * batch.groups[0].size.two_qubit_count - 2


@pytest.mark.parametrize(
    ("body", "kept"),
    [
        ("measure q[0] -> c[0]; h q[0]; measure q[0] -> c[0];", ["measure", "h"]),
        ("measure q[0] -> c[0]; cx q[0], q[1]; measure q[1] -> c[1];", ["measure", "cx"]),
        ("measure q -> c; cx q[0], q[1]; measure q[0] -> c[0];", ["measure", "measure", "cx"]),
        ("h q[0]; measure q[0] -> c[0]; reset q[0]; measure q -> c;", ["h", "measure", "reset"]),
        ("measure q[0] -> c[0]; if (c == 1) x q[1]; measure q -> c;", ["measure", "if_else"]),
        ("h q[0]; measure q[0] -> c[0]; measure q[0] -> c[1];", ["h"]),
    ],
)
def test_only_final_measurements_come_off(body, kept):
    circuit = qasm2.loads(f'include "qelib1.inc"; qreg q[2]; creg c[2]; {body}')
    assert [item.name for item in workload_of(circuit, "c", parse_observable("Z")).build().data] == kept


def test_every_format_gives_the_same_circuit(tmp_path):
    (tmp_path / "two.qasm").write_text(qasm2.dumps(teleportation()))
    (tmp_path / "three.qasm").write_text(qasm3.dumps(teleportation()))
    with (tmp_path / "binary.qpy").open("wb") as file:
        qpy.dump(teleportation(), file)
    workloads = list(CircuitFiles(tmp_path).workloads(Request(parse_observable("X2"))))
    assert [one.ideal() for one in workloads] == pytest.approx([math.sin(ANGLE)] * 3)
    assert len({one.key for one in workloads}) == 1


@pytest.mark.parametrize("strategy", ["plain", "robust"])
@pytest.mark.parametrize(
    ("circuit", "observable", "ideal"), [(teleportation(), "Z2", VALUE), (reuse(), "Z1", VALUE**2)]
)
def test_it_removes_over_half_of_the_error_where_gates_dominate(circuit, observable, ideal, strategy):
    backend = Depolarizing(two_qubit_error=0.08, readout_error=0.002)
    keys = dict(strategy=strategy, scale_factors=[1, 3, 5], total_shots=60_000)
    with pytest.warns(UserWarning, match="is not amplified"):
        estimate = mitigate(circuit, observable, backend, **keys)
    assert estimate.measurements["ideal"][0] == pytest.approx(ideal)
    assert abs(estimate.value - ideal) < abs(estimate.unmitigated - ideal) / 2


def test_the_range_allows_for_misreading_in_the_light_cone():
    backend = Depolarizing(one_qubit_error=0, two_qubit_error=0.01, readout_error=0.08)
    estimate = mitigate(teleportation(), "Z2", backend, readout_correction=True, scale_factors=[1, 3, 5])
    assert estimate.value == pytest.approx(VALUE * (1 - 2 * 0.08), abs=0.03)  # Only one bit can flip Z.
    assert estimate.ci_high < VALUE < estimate.high

    circuit = QuantumCircuit(3, 1)
    circuit.h(range(3))
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.z(1)
    compiled = backend.compile(workload_of(circuit, "c", parse_observable("Z")), Context())
    assert dynamic_losses(compiled, ("IXI", "XII"), {}) == pytest.approx([1 - math.exp(-2 * 0.08), 0])


@pytest.mark.filterwarnings("ignore:The gate counts rise")
@pytest.mark.parametrize("route", ["provider", "executor"])
def test_the_range_uses_the_readout_error_that_the_job_measured(route):
    """An executor states no readout error, and only qubit 1 is read at the end."""
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    noise = NoiseModel()
    noise.add_all_qubit_readout_error([[0.95, 0.05], [0.05, 0.95]])
    simulator, seeds = AerSimulator(noise_model=noise), itertools.count(0, 10**6)

    def run(circuits, shots):
        return [
            simulator.run(c, shots=shots, seed_simulator=next(seeds)).result().get_counts() for c in circuits
        ]

    backend = Provider(simulator) if route == "provider" else Executor(run)
    found = mitigate(circuit, "ZI", backend, strategy="robust", twirls=8, total_shots=60_000)
    assert found.measurements["unscaled_loss"][0] == pytest.approx(1 - math.exp(-2 * 0.05), abs=0.025)
    assert found.value < 0.95 and found.high == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:The gate counts rise")
@pytest.mark.parametrize("route", [Provider, lambda simulator: simulator], ids=["provider", "simulated"])
def test_the_range_allows_for_a_noise_models_bad_reset(route):
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.reset(1)
    circuit.cx(1, 0)
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(pauli_error([("X", 0.08), ("I", 0.92)]), "reset")
    found = mitigate(circuit, "ZI", route(AerSimulator(noise_model=noise)), strategy="robust", twirls=8)
    assert found.measurements["unscaled_loss"][0] == pytest.approx(1 - math.exp(-2 * 0.08))
    assert found.value == pytest.approx(1 - 2 * 0.08, abs=0.04) and found.high == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:.*delays are left out")
def test_following_each_outcome_agrees_with_aers_shots():
    noise = lab.noise()
    noise.add_all_qubit_readout_error([[0.95, 0.05], [0.25, 0.75]])
    noise.add_all_qubit_quantum_error(amplitude_damping_error(0.3), "measure")
    noise.add_all_qubit_quantum_error(pauli_error([("X", 0.2), ("I", 0.8)]), "reset")
    observables = ["P011", "P110", "ZII", "IZI", "IIZ"]
    exact, sampled = (
        [
            one.unmitigated
            for one in mitigate(tangle(1), observables, backend, scale_factors=[1, 1.5], shots=n)
        ]
        for backend, n in [(Aer(noise), 10**9), (Aer(noise, simulator="aer"), 5000)]
    )
    assert sampled == pytest.approx(exact, abs=0.04)


def test_the_estimator_binds_angles_inside_an_if():
    circuit, angle = QuantumCircuit(2, 1), Parameter("t")
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.ry(angle, 1)
    circuit.cx(1, 0)
    (result,) = Estimator("noiseless", shots=2000).run([(circuit, "ZI", [[0.0], [math.pi / 2]])]).result()
    assert result.data.evs == pytest.approx([1.0, 0.5], abs=0.15)


def backwards(circuits, shots):
    return [{key[::-1].replace(" ", ""): n for key, n in some.items()} for some in lab.run(circuits, shots)]


ROUTES = {
    "aer": lambda: Aer(lab.noise(), simulator="aer"),
    "executor": lambda: Executor(lab.run, name="lab"),
    "backwards": lambda: Executor(backwards, name="lab", reverse_bits=True),
    "backend": lambda: Provider(lab.simulator(), basis=lab.BASIS),
    "sampler": lambda: Provider(BackendSamplerV2(backend=AerSimulator(seed_simulator=1)), basis=lab.BASIS),
    "local mode": lambda: IBMDevice(name="fake_manila", transpilations=2, max_readout_error=None),
}
SMALL = dict(shots=800, scale_factors=[1, 3], model="poly1")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("route", ROUTES)
def test_each_route_reads_the_final_register(route, tmp_path):
    keys = SMALL | ({"folding": "layers", "twirls": 2} if route in ("sampler", "local mode") else {})
    estimate = mitigate(teleportation(math.pi - ANGLE), "Z2", ROUTES[route](), cache_dir=tmp_path, **keys)
    assert -0.9 < estimate.unmitigated < -0.55


@pytest.mark.filterwarnings("ignore:The gate counts rise")
def test_paid_counts_of_a_dynamic_circuit_serve_another_observable(tmp_path, monkeypatch):
    machine = stand_in.Service(tmp_path / "machine")
    monkeypatch.setattr(service, "open_service", lambda account, instance: machine)
    keys = dict(backend=ibm_device(), cache_dir=tmp_path / "cache") | SMALL
    mitigate(teleportation(), "ZZZ", **keys)
    bought = len(machine.accepted)
    estimate = mitigate(teleportation(), "ZII", **keys)
    assert len(machine.accepted) == bought == 1
    assert estimate.measurements["ideal"][0] == pytest.approx(VALUE) and estimate.unmitigated > 0.55


def test_files_go_out_and_come_back(tmp_path):
    keys = dict(backend=Manual(folder=tmp_path), cache_dir=tmp_path / "cache") | SMALL
    with pytest.raises(InputError, match="Wrote 2 circuits"):
        mitigate(teleportation(), "Z2", **keys)
    lab.run_files(tmp_path)
    assert mitigate(teleportation(), "Z2", **keys).value == pytest.approx(VALUE, abs=0.12)


def test_counts_may_have_both_registers_or_the_final_one():
    for key in ("01", "110 01", "11001", "0x19"):
        assert read_counts({key: 5}, 2, 5, mid_bits=3).bits[0, :2].tolist() == [1, 0]
    with pytest.raises(InputError, match="final 2 bits must be rightmost"):
        read_counts({"01 110": 5}, 2, 5, mid_bits=3)


def test_a_compiled_circuit_comes_back_from_json():
    workload = workload_of(tangle(1), "c", parse_observable("Z")).with_delays()
    compiled = FakeDevice(name="fake_manila").compile(workload, Context())
    loaded = from_json(json.loads(json.dumps(to_json(compiled))))
    assert (loaded.gates, loaded.pause_errors) == (compiled.gates, compiled.pause_errors)
    assert loaded.delays and loaded.durations == compiled.durations


@pytest.mark.filterwarnings("ignore:With backend.twirling")
def test_what_cannot_run_it_says_so_before_anything_is_sent(tmp_path):
    vendor = lab.Vendor()
    for backend, keys, message in [
        (Provider(vendor, submit=True), {}, "'if_else', which ion_trap_1 does not support"),
        ("realistic", {}, "Use backend=fake backend.name=fake_fez"),
        (Manual(folder=tmp_path, dialect="qasm2"), {}, "needs backend.dialect=qasm3"),
        (
            IBMDevice(name="fake_manila", transpilations=1, max_readout_error=None, twirling=True),
            {},
            "use twirls",
        ),
        ("depolarizing", {"references": 1}, "Set references=0"),
    ]:
        with pytest.raises(InputError, match=message):
            mitigate(teleportation(), "Z2", backend, cache_dir=tmp_path, **keys)
    assert not vendor.sent


@pytest.mark.filterwarnings("ignore:.*its own qubits are taken to be")
def test_a_transpiled_dynamic_circuit_keeps_its_layout(tmp_path):
    backend, circuit = FakeDevice(name="fake_fez"), teleportation()
    circuit.measure_all()
    native = transpile(
        circuit, target=backend.device().target, initial_layout=[21, 22, 23], seed_transpiler=1
    )
    (tmp_path / "native.qasm").write_text(qasm3.dumps(native))
    (from_file,) = CircuitFiles(tmp_path).workloads(Request(parse_observable("Z2")))
    for workload in (workload_of(native, "c", parse_observable("Z2")), from_file):
        compiled = backend.compile(workload, Context())
        assert sorted(compiled.device_qubits) == [21, 22, 23] and compiled.is_dynamic
        assert workload.ideal() == pytest.approx(VALUE)
