"""The engine against Aer's density matrix, Qiskit's, and cases worked by hand."""

import math
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import transpile
from qiskit.circuit.library import CXGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import DensityMatrix, Statevector, random_quantum_channel
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    QuantumError,
    ReadoutError,
    RelaxationNoisePass,
    amplitude_damping_error,
    depolarizing_error,
    pauli_error,
)

from zne_exp.circuits.gates import Gate, gates_of, to_circuit
from zne_exp.devices.fakes import fake_device
from zne_exp.devices.region import best_region
from zne_exp.measuring.folding.folder import Folder
from zne_exp.simulators.noise import noise_model
from zne_exp.simulators.pauli import PauliEngine, Unsupported, engine, simulation, wide

DOUBLE, SINGLE = 1e-9, 1e-5


def in_turn(gates):
    return np.arange(len(gates), dtype=np.int32)


def signs(width):
    return 1.0 - 2.0 * (np.bitwise_count(np.arange(2**width)) % 2)


def by_aer(noise, num_qubits, gates, order, measured, flips=None):
    circuit = to_circuit(gates, order, num_qubits)
    circuit.save_probabilities(list(measured))
    simulator = AerSimulator(method="density_matrix", noise_model=noise, max_parallel_threads=1)
    chances = simulator.run(circuit, shots=1).result().data()["probabilities"]
    for bit, qubit in enumerate(measured if flips else ()):
        up, down = flips[qubit]
        chances = (np.array([[1 - up, down], [up, 1 - down]]) @ chances.reshape(-1, 2, 2**bit)).ravel()
    return chances


def assert_agrees(ours, gates, order, measured, expected, tolerance):
    np.testing.assert_allclose(
        ours.distributions(gates, [order], measured)[0], expected, atol=tolerance, rtol=0
    )
    parity = ours.parities(gates, [order], measured)[0]
    assert parity == pytest.approx(expected @ signs(len(measured)), abs=tolerance)


@cache
def on_device(name, num_qubits):
    device = fake_device(name)
    region = best_region(device, num_qubits)
    noise = noise_model(device, region)
    # Aer's C++ leaves out an error's terms of probability up to 1e-10, and so loses trace at each gate.
    # Without those terms, both simulators have the same channels.
    for errors in noise._local_quantum_errors.values():
        for qubits, error in errors.items():
            terms = [(c, p) for c, p in zip(error.circuits, error.probabilities, strict=True) if p > 1e-10]
            total = sum(p for _, p in terms)
            errors[qubits] = QuantumError([(c, p / total) for c, p in terms])
    return device.target_on(region), noise, [device.readout[q] for q in region]


def routed(name, num_qubits, depth, seed):
    layout = np.random.default_rng(seed).permutation(num_qubits).tolist()
    return transpile(
        random_circuit(num_qubits, depth, seed=seed),
        target=on_device(name, num_qubits)[0],
        initial_layout=layout,
        optimization_level=1,
        seed_transpiler=seed,
    )


def rotation(pauli, qubit):
    quarter, root = Gate("rz", (qubit,), (math.pi / 2,)), Gate("sx", (qubit,))
    return {"X": [quarter, root, quarter], "Y": [root, quarter], "Z": []}[pauli]


def brickwork(rng, num_qubits, count):
    """Return CX gates on random pairs, after rotations of which half are Clifford."""
    gates = []
    for _ in range(count):
        pair = tuple(rng.permutation(num_qubits)[:2].tolist())
        for qubit in pair[: rng.integers(3)]:
            gates += [Gate("rz", (qubit,), (rng.choice([math.pi / 2, rng.normal()]),)), Gate("sx", (qubit,))]
        gates.append(Gate("cx", pair))
    return gates


def leaky(strength):
    """Return noise on all qubits that is not unital, and differs between a gate's two qubits."""
    noise = NoiseModel()
    damping = amplitude_damping_error(strength)
    noise.add_all_qubit_quantum_error(damping, "sx")
    noise.add_all_qubit_quantum_error(damping.tensor(depolarizing_error(strength, 1)), "cx")
    return noise


@pytest.mark.parametrize("name", ["fake_algiers", "fake_fez", "fake_sherbrooke"], ids=["cx", "cz", "ecr"])
@pytest.mark.parametrize(
    ("num_qubits", "pauli", "factor", "method"),
    [(2, "X", 5, "paper"), (4, "Y", 1.6, "global"), (5, "Z", 2, "random"), (7, "X", 1.3, "random")],
)
def test_agrees_with_aer_on_folded_device_circuits(name, num_qubits, pauli, factor, method):
    _, noise, flips = on_device(name, num_qubits)
    circuit = routed(name, num_qubits, 5, seed=num_qubits)
    measured = tuple(circuit.layout.final_index_layout())
    ending = [gate for qubit in measured for gate in rotation(pauli, qubit)]
    folder = Folder(gates_of(circuit))
    order = np.concatenate(
        [folder.fold(factor, method, np.random.default_rng(0)), folder.table.order_of(ending)]
    )
    expected = by_aer(noise, num_qubits, folder.gates, order, measured, flips)
    tolerance = DOUBLE if num_qubits <= 5 else SINGLE
    assert_agrees(PauliEngine(noise, num_qubits), folder.gates, order, measured, expected, tolerance)


def test_agrees_with_qiskit_on_the_terms_that_aer_leaves_out():
    device = fake_device("fake_fez")
    noise = noise_model(device, best_region(device, 2))
    noise._local_readout_errors.clear()
    channels = {
        (name, qubits): error.to_quantumchannel()
        for name, errors in noise._local_quantum_errors.items()
        for qubits, error in errors.items()
    }
    gates, state = gates_of(routed("fake_fez", 2, 20, seed=2)), DensityMatrix.from_label("00")
    for gate in gates:
        state = state.evolve(gate.operation(), list(gate.qubits))
        if gate[:2] in channels:
            state = state.evolve(channels[gate[:2]], list(gate.qubits))
    assert_agrees(PauliEngine(noise, 2), gates, in_turn(gates), (0, 1), state.probabilities(), 1e-12)


@pytest.mark.parametrize("seed", range(40))
def test_agrees_with_aer_whatever_is_idle_unread_or_finished_early(seed):
    rng = np.random.default_rng(seed)
    num_qubits = int(rng.integers(2, 9))
    gates = [Gate("sx", (q,)) for q in range(num_qubits)] + brickwork(rng, num_qubits, rng.integers(30))
    measured = tuple(rng.permutation(num_qubits)[: rng.integers(1, num_qubits + 1)].tolist())
    expected = by_aer(leaky(0.02), num_qubits, gates, in_turn(gates), measured)
    tolerance = DOUBLE if num_qubits <= 5 else SINGLE
    assert_agrees(PauliEngine(leaky(0.02), num_qubits), gates, in_turn(gates), measured, expected, tolerance)


@pytest.mark.parametrize("num_qubits", [9, 10])
def test_a_wide_noiseless_circuit_agrees_with_its_state_vector(num_qubits):
    gates = brickwork(np.random.default_rng(num_qubits), num_qubits, 90)
    expected = Statevector(to_circuit(gates, in_turn(gates), num_qubits)).probabilities()
    assert_agrees(PauliEngine(None, num_qubits), gates, in_turn(gates), range(num_qubits), expected, 1e-6)


@pytest.mark.parametrize("repeats", [1, 160], ids=["random", "periodic"])
def test_single_precision_holds_over_25_000_gates_without_noise_to_hide_errors(repeats):
    gates = brickwork(np.random.default_rng(1), 6, 4480 // repeats)
    gates += gates_of(to_circuit(gates, in_turn(gates), 6).inverse())
    order = np.concatenate([half for half in np.split(in_turn(gates), 2) for _ in range(repeats)])
    assert len(order) > 25_000
    assert_agrees(PauliEngine(None, 6), gates, order, range(6), np.eye(64)[0], SINGLE)


def test_rounding_does_not_add_up_when_one_block_recurs():
    steps, angle = 4000, 0.3
    gates = [Gate("rxx", (0, 1), (angle,)), *(Gate("cz", (q, q + 1)) for q in range(1, 5) for _ in range(2))]
    parity = PauliEngine(None, 6).parities(gates, [np.tile(in_turn(gates), steps)], (0,))
    assert parity[0] == pytest.approx(math.cos(steps * angle), abs=SINGLE)


def test_a_decayed_observable_ends_the_run_early_and_keeps_its_value(monkeypatch):
    gates = brickwork(np.random.default_rng(2), 6, 1200)
    stops, run = [], wide.WideState.run

    def watched(state, blocks, transposed, stages, start, stop):
        stops.append(stop / len(stages.active))
        run(state, blocks, transposed, stages, start, stop)

    monkeypatch.setattr(wide.WideState, "run", watched)
    expected = by_aer(leaky(0.1), 6, gates, in_turn(gates), (3,)) @ signs(1)
    parity = PauliEngine(leaky(0.1), 6).parities(gates, [in_turn(gates)], (3,))[0]
    assert abs(expected) > 0.01
    assert parity == pytest.approx(expected, abs=simulation.TRUNCATION)
    assert max(stops) < 0.6


def test_the_run_does_not_end_before_every_measured_qubit_has_joined():
    late = [Gate("x", (6,)), Gate("cz", (6, 0))]
    gates = late + brickwork(np.random.default_rng(2), 6, 1200)
    ours = PauliEngine(leaky(0.1), 7)
    without, with_flipped = (ours.parities(gates, [in_turn(gates)], read)[0] for read in [(3,), (3, 6)])
    assert abs(without) > 0.01
    assert with_flipped == pytest.approx(-without, abs=SINGLE)


def test_a_chain_of_fifty_qubits_needs_only_two_at_once():
    """Each of the GHZ state's 49 CX gates meets X...X on both its qubits, and each read flips with 1%."""
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.02, 2), "cx")
    noise.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.01, 0.99]]))
    gates = [
        Gate("h", (0,)),
        *(Gate("cx", (q, q + 1)) for q in range(49)),
        *(Gate("h", (q,)) for q in range(50)),
    ]
    parity = PauliEngine(noise, 50).parities(gates, [in_turn(gates)], range(50))
    assert parity[0] == pytest.approx(0.98**49 * 0.98**50, abs=1e-12)


@pytest.mark.parametrize("num_qubits", [3, 6])
def test_dense_channels_and_other_standard_gates_agree_with_aer(num_qubits):
    noise = NoiseModel(basis_gates=["u", "rz", "rzz", "swap", "h", "id"])
    for seed, (name, width) in enumerate([("u", 1), ("rz", 1), ("id", 1), ("rzz", 2), ("swap", 2)]):
        weak = 0.9 * depolarizing_error(0, width).to_quantumchannel()
        noise.add_all_qubit_quantum_error(
            QuantumError(weak + 0.1 * random_quantum_channel(2**width, seed=seed)), name
        )
    noise.add_quantum_error(pauli_error([("XZ", 0.2), ("II", 0.8)]), "rzz", [1, 0], warnings=False)
    rng, gates = np.random.default_rng(0), []
    for a in [*range(num_qubits)] * 3:
        b = (a + 1) % num_qubits
        gates += [Gate("u", (a,), tuple(rng.normal(size=3))), Gate("rz", (b,), (0.4,)), Gate("id", (b,))]
        gates += [Gate("rzz", (b, a), (rng.normal(),)), Gate("barrier", (0, 1, 2)), Gate("h", (a,))]
        gates += [Gate("swap", (a, b))]
    expected = by_aer(noise, num_qubits, gates, in_turn(gates), range(num_qubits))
    tolerance = DOUBLE if num_qubits <= 5 else SINGLE
    assert_agrees(
        PauliEngine(noise, num_qubits), gates, in_turn(gates), range(num_qubits), expected, tolerance
    )


def test_readout_worked_by_hand():
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0.9, 0.1], [0.3, 0.7]]))
    noise.add_readout_error(ReadoutError([[1, 0], [0.2, 0.8]]), [2], warnings=False)
    noise.add_quantum_error(amplitude_damping_error(0.5), "measure", [2])
    gates = [Gate("x", (2,))]
    # Qubit 2 is still 1 with chance 0.5 and then read so with 0.8. Qubit 0 is read as 1 with 0.1.
    expected = np.array([0.6 * 0.9, 0.4 * 0.9, 0.6 * 0.1, 0.4 * 0.1])
    assert_agrees(PauliEngine(noise, 3), gates, in_turn(gates), (2, 0), expected, 1e-15)


@pytest.mark.parametrize("num_qubits", [1, 8])
def test_no_gates_no_variants_and_nothing_read(num_qubits):
    ours, empty = PauliEngine(None, num_qubits), in_turn([])
    assert ours.distributions([], [empty], (0,)).tolist() == [[1, 0]]
    assert ours.parities([Gate("x", (0,))], [[0], empty], ()).tolist() == [1, 1]
    assert ours.parities([], [], (0,)).shape == (0,)
    assert ours.distributions([], [], (0,)).shape == (0, 2)


@pytest.mark.parametrize("read", ["parities", "distributions"])
def test_results_depend_neither_on_the_batch_nor_on_threads(monkeypatch, read):
    rng = np.random.default_rng(3)
    folder = Folder(brickwork(rng, 8, 80))
    orders = [folder.fold(factor, method, rng) for factor in (1, 2, 3) for method in ("random", "global")]
    monkeypatch.setenv("ZNE_EXP_CORES", "3")
    together = getattr(PauliEngine(leaky(0.01), 8), read)(folder.gates, orders, range(8))
    monkeypatch.setenv("ZNE_EXP_CORES", "1")
    simulate = getattr(PauliEngine(leaky(0.01), 8), read)
    alone = [simulate(folder.gates, [order], range(8))[0] for order in orders[::-1]]
    np.testing.assert_array_equal(together, alone[::-1])


def test_subnormal_numbers_work_again_after_a_run():
    gates = brickwork(np.random.default_rng(0), 8, 100)
    PauliEngine(None, 8).parities(gates, [in_turn(gates)], range(8))
    assert np.float32(2.0**-126) / np.float32(4) * np.float32(4) == 2.0**-126


@pytest.mark.parametrize("width", range(6, 13))
def test_memory_covers_the_state(width):
    allowed = simulation.state_bytes(width)
    assert 0.7 * allowed - 2**18 < wide.WideState(width).values.nbytes < allowed


def test_threads_are_limited_by_cores_and_by_memory(monkeypatch):
    monkeypatch.setenv("ZNE_EXP_CORES", "4")
    jobs = [SimpleNamespace(bytes=2**30, work=2**40, width=14)] * 6
    for gibibytes, threads in [(100, 4), (3, 2), (1.5, 1)]:
        room = int(gibibytes * 2**30)
        monkeypatch.setattr(engine, "available_memory", lambda room=room: room)
        assert engine._threads_for(jobs) == threads


def test_a_state_that_does_not_fit_is_unsupported():
    gates = brickwork(np.random.default_rng(0), 40, 1000)
    with pytest.raises(Unsupported, match="40 live qubits"):
        PauliEngine(None, 40).parities(gates, [in_turn(gates)], range(40))


@pytest.mark.parametrize("gate", [Gate("ccx", (0, 1, 2)), Gate("reset", (0,)), Gate("mine", (0,))])
def test_other_instructions_are_unsupported(gate):
    with pytest.raises(Unsupported, match=gate.name):
        PauliEngine(None, 3).parities([gate], [[0]], (0,))


def test_correlated_readout_and_noise_passes_are_unsupported():
    correlated, with_pass = NoiseModel(), NoiseModel()
    correlated.add_readout_error(ReadoutError(np.full((4, 4), 0.25)), [0, 1])
    with_pass._custom_noise_passes.append(RelaxationNoisePass([1.0] * 2, [1.0] * 2, op_types=CXGate))
    for noise, cause in [(correlated, "correlated"), (with_pass, "pass")]:
        with pytest.raises(Unsupported, match=cause):
            PauliEngine(noise, 2)


@pytest.mark.parametrize(
    ("gate", "order", "measured", "error"),
    [
        (Gate("x", (2,)), [0], (0,), ValueError),
        (Gate("cx", (1, 1)), [0], (0,), ValueError),
        (Gate("cx", (1,)), [0], (0,), ValueError),
        (Gate("x", (0,)), [0], (2,), ValueError),
        (Gate("x", (0,)), [0], (0, 0), ValueError),
        (Gate("x", (0,)), [1], (0,), IndexError),
        (Gate("x", (0,)), [-1], (0,), IndexError),
    ],
)
def test_positions_are_checked_before_the_kernels_use_them(gate, order, measured, error):
    with pytest.raises(error):
        PauliEngine(None, 2).parities([gate], [order], measured)
