import math
from collections import Counter

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import RZZGate, efficient_su2
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector
from qiskit_aer.noise import NoiseModel, coherent_unitary_error

from zne_exp import mitigate
from zne_exp.backends import Aer, Context, FakeDevice
from zne_exp.circuits import parse_observable, workload_of
from zne_exp.circuits.gates import Gate, gates_of, to_circuit
from zne_exp.devices.natives import Natives
from zne_exp.measuring.folding.folder import Folder
from zne_exp.measuring.folding.pauli_frames import GateTwirler
from zne_exp.measuring.plan import Plan
from zne_exp.measuring.protocol import Protocol
from zne_exp.measuring.rows import Quantity
from zne_exp.measuring.steps.sequence import prepare
from zne_exp.simulators import gate_twirls
from zne_exp.simulators.pauli import PauliEngine
from zne_exp.tables.store import Point

IBM = "rz sx x cz"


def twirls(circuit, basis, count, factor=3):
    """Return the folded circuit, its twirls with their flips, and the twirler."""
    width, natives = circuit.num_qubits, Natives(basis.split())
    folder = Folder(gates_of(circuit), lambda gate: ((gate,), natives.inverse(gate)))
    twirler = GateTwirler(folder.gates, width, natives, folder.table.position)
    rng = np.random.default_rng(0)
    order = folder.fold(factor, "random", rng)
    drawn = [twirler.twirl(order, range(width), rng) for _ in range(count)]
    return (
        to_circuit(folder.gates, order, width),
        [(to_circuit(folder.gates, o, width), f) for o, f in drawn],
        twirler,
    )


@pytest.mark.parametrize(
    "basis",
    [
        IBM,
        "rz sx x cx",
        "rz sx x ecr",
        "u1 u2 u3 cx",
        "r cz",
        "rx ry rz rxx",
        "rz rx rzz",
        "rx rz iswap",
        "rz h t cx",
    ],
)
def test_a_twirl_changes_the_outcomes_only_by_its_flips(basis):
    for seed in range(2):
        source = random_circuit(3, 3, max_operands=2, seed=seed)
        source.t(0)
        source.barrier()
        folded, drawn, _ = twirls(
            transpile(source, basis_gates=basis.split(), optimization_level=0), basis, 3, 2
        )
        expected = Statevector(folded).probabilities()
        for circuit, flips in drawn:
            assert set(circuit.count_ops()) <= {*basis.split(), "barrier"}
            found = Statevector(circuit).probabilities()[np.arange(8) ^ int(flips @ [1, 2, 4])]
            np.testing.assert_allclose(found, expected, atol=1e-12)


def test_it_keeps_every_pulse_and_adds_an_x_only_where_no_sx_can_carry_it():
    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    circuit.cz(0, 1)
    circuit.sx([0, 1])
    folded, drawn, _ = twirls(circuit, IBM, 200)
    counts = [c.count_ops() for c, _ in drawn]
    assert {(n["sx"], n["cz"]) for n in counts} == {(folded.count_ops()["sx"], 3)} == {(12, 3)}
    added = [n.get("x", 0) for n in counts]  # Two gaps between the three cz, on two qubits, half of the time.
    assert (max(added), np.mean(added)) == (4, pytest.approx(2, abs=0.25))
    assert min(Counter(tuple(flips) for _, flips in drawn).values()) > 30


def planned(workload, backend, protocol, repetitions):
    """Plan the scale factor 3 alone."""
    points = [Point(3.0, repetition) for repetition in range(repetitions)]
    batch = prepare(workload, backend.compile(workload, Context()), protocol, points, backend)
    return Plan(batch, protocol, [Quantity("", workload.observable, lambda: 0.0)], workload)


def stray_zz(angle):
    model = NoiseModel(IBM.split())
    model.add_all_qubit_quantum_error(coherent_unitary_error(RZZGate(angle).to_matrix()), "cz")
    return Aer(model)


def test_a_coherent_error_becomes_a_decay_and_its_spread_enters_the_standard_error(measure):
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cz(0, 1)
    options = dict(scale_factors=(1, 3, 5), shots=10**9)
    plain = measure(circuit, "IX", stray_zz(0.2), **options).measurements
    assert plain["value"].tolist() == pytest.approx([math.cos(0.2 * s) for s in (1, 3, 5)], abs=1e-3)

    table = measure(circuit, "IX", stray_zz(0.2), **options, twirls=32, repetitions=30).measurements
    by_factor = table.groupby("scale_factor")
    assert by_factor["value"].mean().tolist() == pytest.approx(
        [math.cos(0.2) ** s for s in (1, 3, 5)], abs=0.01
    )
    assert by_factor["stderr"].mean()[5] == pytest.approx(by_factor["value"].std()[5], rel=0.35)
    assert by_factor["stderr"].mean()[5] > 100 * plain["stderr"].max()


def test_gates_that_cannot_be_twirled_fully_are_named():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.rzz(0.4, 0, 1)
    model = NoiseModel(["rz", "sx", "x"])
    model.add_all_qubit_quantum_error(coherent_unitary_error(RZZGate(0.01).to_matrix()), "rzz")
    with pytest.warns(UserWarning, match="Not every Pauli can pass rzz"):
        mitigate(circuit, "IX", model, twirls=8)


@pytest.mark.parametrize("observable", ["ZZZ", "IZZ+ZII"])
def test_the_engines_average_agrees_with_explicit_twirls_in_mean_and_spread(observable, monkeypatch):
    ansatz = efficient_su2(3, reps=3)
    circuit = ansatz.assign_parameters(np.random.default_rng(1).uniform(-0.4, 0.4, ansatz.num_parameters))
    workload, backend = (
        workload_of(circuit, "c", parse_observable(observable)),
        FakeDevice(name="fake_manila"),
    )
    protocol = Protocol((1, 3), shots=32 * 10**8, twirls=32)
    plan = planned(workload, backend, protocol, repetitions=60)
    simulated, simulate = [], PauliEngine._simulate

    def counting(engine, gates, orders, *rest, **options):
        simulated.extend(orders)
        return simulate(engine, gates, orders, *rest, **options)

    def rows():
        simulated.clear()
        (outcome,) = backend.execute([plan.experiment], Context())
        return np.array(
            [(row.value, row.stderr) for row in plan.rows(plan.cases(outcome), "", print)]
        ).T, len(simulated)

    monkeypatch.setattr(PauliEngine, "_simulate", counting)
    explicit, many = rows()  # At so many shots the spread between twirls is all that counts.
    monkeypatch.setattr(gate_twirls, "_SMALL_SPREAD", math.inf)
    averaged, few = rows()
    assert (few, many) == (3 * 60, 33 * 60)
    assert averaged[0].mean() == pytest.approx(
        explicit[0].mean(), abs=3 * explicit[1].mean() * math.sqrt(2 / 60)
    )
    assert np.linalg.norm(averaged[1]) == pytest.approx(np.linalg.norm(explicit[1]), rel=0.2)
    assert averaged[0].std() == pytest.approx(explicit[0].std(), rel=0.3)


def test_the_mean_circuit_is_the_mean_of_its_twirls():
    backend = FakeDevice(name="fake_manila")
    workload = workload_of(random_circuit(3, 3, seed=5), "c", parse_observable("Z"))
    compiled = backend.compile(workload, Context())
    experiment = planned(workload, backend, Protocol((1, 3), twirls=2000), repetitions=1).experiment
    tasks, noise = experiment.tasks, backend.noise(compiled.device_qubits)
    each = PauliEngine(noise, 3).distributions(experiment.gates, [t.order for t in tasks], tasks[0].measured)
    each = np.array(
        [row[np.arange(8) ^ int(t.twirl.flips @ [1, 2, 4])] for row, t in zip(each, tasks, strict=True)]
    )
    gates = (*experiment.gates, *(Gate("id", (qubit,)) for qubit in (2, 1, 0)))
    (mean,) = PauliEngine(noise, 3, True).distributions(
        gates, [tasks[0].twirl.mean % len(gates)], tasks[0].measured
    )
    assert (np.abs(each.mean(axis=0) - mean) < 4 * each.std(axis=0) / math.sqrt(2000)).all()
