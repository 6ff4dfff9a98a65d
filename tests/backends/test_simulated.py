import itertools

import numpy as np
import pytest
import rustworkx
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import SuperOp
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from zne_exp.backends import Aer, Depolarizing, Experiment, FakeDevice, Noiseless, Realistic, Task
from zne_exp.backends.base import Context
from zne_exp.circuits import Survey, parse_observable, workload_of
from zne_exp.circuits.gates import Gate, gates_of, to_circuit
from zne_exp.devices.device import Device
from zne_exp.devices.region import best_region
from zne_exp.simulators.noise import noise_model
from zne_exp.support.errors import InputError


def compiled_for(backend, circuit):
    workload = workload_of(circuit, "circuit", parse_observable("Z")(circuit.num_qubits))
    return backend.compile(workload, Context())


@pytest.mark.parametrize("name", ["fake_algiers", "fake_fez"])
@pytest.mark.parametrize("size", [1, 2, 7, 10, 25])
def test_regions_are_connected_by_working_couplings(name, size):
    device = FakeDevice(name=name).device()
    region = best_region(device, size)
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(region)
    for gate in {"cx", "cz"} & set(device.target):
        for (a, b), properties in device.target[gate].items():
            if a in region and b in region and properties.error < 1:
                graph.add_edge(region.index(a), region.index(b), None)
    assert len(set(region)) == size
    assert rustworkx.is_connected(graph)


def test_the_region_is_the_best_line_that_brute_force_finds():
    device = FakeDevice(name="fake_algiers").device()
    errors = {pair: properties.error for pair, properties in device.target["cx"].items()}

    def cost(line):
        couplings = sum(errors.get(pair, np.inf) for pair in itertools.pairwise(line))
        return couplings + sum(sum(device.readout[qubit]) / 2 for qubit in line)

    assert cost(best_region(device, 3)) == pytest.approx(min(map(cost, itertools.permutations(range(27), 3))))


@pytest.mark.parametrize("name", ["fake_algiers", "fake_fez", "fake_sherbrooke"])
def test_no_routed_gate_escapes_noise(name):
    backend = FakeDevice(name=name)
    compiled = compiled_for(backend, random_circuit(7, 6, seed=4))
    noisy = {
        (error["operations"][0], tuple(error["gate_qubits"][0]))
        for error in noise_model(backend.device(), compiled.device_qubits).to_dict()["errors"]
    }
    physical = {(gate.name, gate.qubits) for gate in compiled.gates if gate.name != "rz"}
    assert sum(len(qubits) == 2 for _, qubits in physical) >= 6
    assert physical <= noisy


def test_the_cut_noise_model_has_aers_channels_for_the_device():
    whole = NoiseModel.from_backend(FakeManilaV2())._local_quantum_errors
    region = (3, 2, 4)
    cut = noise_model(Device.of(FakeManilaV2()), region)._local_quantum_errors
    assert set(cut["cx"]) == {(0, 1), (1, 0), (0, 2), (2, 0)}
    for name in ("sx", "x", "cx"):
        for qubits, error in cut[name].items():
            assert SuperOp(error) == SuperOp(whole[name][tuple(region[q] for q in qubits)])


@pytest.mark.parametrize("simulator", ["auto", "aer"])
def test_values_agree_with_the_fake_backends_own_shots(measure, simulator):
    circuit = QuantumCircuit(3)
    circuit.x(0)
    circuit.cx(0, 2)
    circuit.cx(2, 1)
    backend = FakeDevice(name="FakeManilaV2", simulator=simulator)
    compiled = compiled_for(backend, circuit)
    whole = QuantumCircuit(5, 3)
    whole.compose(
        to_circuit(compiled.gates, range(len(compiled.gates)), 3), compiled.device_qubits, inplace=True
    )
    whole.measure([compiled.device_qubits[q] for q in compiled.final_layout], range(3))
    counts = FakeManilaV2().run(whole, shots=200_000, seed_simulator=1).result().get_counts()
    expected = sum((-1) ** bits.count("1") * count for bits, count in counts.items()) / 200_000

    value = measure(circuit, "Z", backend, shots=10**10).measurements["value"][0]
    assert -0.95 < value < -0.5
    assert value == pytest.approx(expected, abs=4 * np.sqrt((1 - expected**2) / 200_000))


@pytest.mark.parametrize("simulator", ["auto", "aer"])
def test_depolarising_noise_follows_the_closed_form(measure, simulator):
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.cx(0, 1)
    backend = Depolarizing(one_qubit_error=0.02, two_qubit_error=0.1, readout_error=0.05, simulator=simulator)
    table = measure(circuit, "ZI", backend, scale_factors=(1.0, 3.0, 5.0), shots=10**12).measurements
    assert table["value"].tolist() == pytest.approx([-0.9 * (0.98 * 0.9) ** s for s in (1, 3, 5)], abs=1e-5)
    assert table["two_qubit_count"].tolist() == table["realised_scale_factor"].tolist() == [1, 3, 5]


@pytest.mark.parametrize("name", ["fake_algiers", "fake_fez", "fake_sherbrooke", "fake_almaden"])
@pytest.mark.parametrize("level", [0, 1, 3])
def test_each_qubit_is_read_where_routing_left_it(measure, name, level):
    circuit = QuantumCircuit(3)
    circuit.x(0)
    circuit.cx(0, 2)
    backend = FakeDevice(name=name, optimization_level=level)
    values = [measure(circuit, label, backend).measurements["value"][0] for label in ("IIZ", "IZI", "ZII")]
    assert values == pytest.approx([-1, 1, -1], abs=0.25)


def test_circuits_that_do_not_fit_are_refused():
    with pytest.raises(InputError, match="28 qubits, and fake_algiers has only 27"):
        FakeDevice(name="fake_algiers").check(Survey({28: 1}))
    with pytest.raises(InputError, match="more memory"):
        Depolarizing().check(Survey({4: 1, 24: 1}, deep=True))
    with pytest.raises(InputError, match="more memory"):
        Noiseless().check(Survey({48: 1}, deep=True))
    with pytest.raises(InputError, match="Did you mean 'fake_fez'"):
        FakeDevice(name="fake_fezz").check(Survey({2: 1}))
    with pytest.raises(InputError, match="two_qubit_error"):
        Depolarizing(two_qubit_error=1.5)


def test_a_changed_calibration_changes_the_fingerprint():
    backend = FakeManilaV2()
    before = Device.of(backend).fingerprint
    assert Device.of(FakeManilaV2()).fingerprint == before
    backend.target["cx"][0, 1].error *= 1.01
    assert Device.of(backend).fingerprint != before


@pytest.mark.parametrize(
    ("make", "width", "decays"),
    [
        (lambda: FakeDevice(name="fake_manila"), 2, True),
        (lambda: FakeDevice(name="fake_manila", simulator="aer"), 2, True),
        (lambda: FakeDevice(name="fake_algiers"), 20, True),
        (lambda: Realistic(name="fake_manila", drift=0, readout_mismatch=0), 2, True),
        (lambda: Aer(NoiseModel.from_backend(FakeManilaV2())), 2, True),
        (lambda: Aer(NoiseModel.from_backend(FakeManilaV2()), simulator="aer"), 2, True),
        (Depolarizing, 2, False),
        (Noiseless, 2, False),
    ],
)
def test_a_qubit_decays_during_a_delay_where_the_device_has_a_t1(make, width, decays):
    backend, circuit = make(), QuantumCircuit(width)
    circuit.x(range(width))
    compiled, gates = compiled_for(backend, circuit), (Gate("x", (0,)), Gate("delay", (0,), (1e-4,)))
    task = Task(np.arange(2, dtype=np.int32), (0,), {0: 1}, True, 1.0, "Z")
    (outcome,) = backend.execute([Experiment("key", compiled, gates, (task,), 40_000, "c")], Context())
    bits, counts = outcome.counts[0, 0]

    device = backend.device(width) if width > 2 else Device.of(FakeManilaV2())
    survives = np.exp(-1e-4 / device.target.qubit_properties[compiled.device_qubits[0]].t1) if decays else 1
    up, down = compiled.readout[0]
    assert counts @ bits[:, 0] / 40_000 == pytest.approx(up + survives * (1 - up - down), abs=0.01)


def test_a_delay_keeps_its_time_in_any_unit():
    circuit = QuantumCircuit(1)
    circuit.delay(250, 0, unit="ns")
    circuit.delay(100, 0)
    gates = gates_of(circuit, dt=4e-9)
    assert [gate.params[0] for gate in gates] == pytest.approx([250e-9, 400e-9])
    assert gates_of(to_circuit(gates, range(2), 1)) == gates
    assert gates_of(circuit)[1] == Gate("delay_dt", (0,), (100,))
