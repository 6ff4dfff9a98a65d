import math

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RXGate
from qiskit_aer.noise import NoiseModel, ReadoutError, amplitude_damping_error, coherent_unitary_error

from benchmarks._wide import kicked, line
from zne_exp import mitigate
from zne_exp.backends import Aer, Context, Depolarizing, Experiment, FakeDevice, RepairedDevice, Task
from zne_exp.circuits import ideal, parse_observable, workload_of
from zne_exp.circuits.propagation import network
from zne_exp.simulators import contraction, light_cones, simulator, term_by_term
from zne_exp.support.errors import InputError

SUM = "Z0 - X1 X2 + 2*Z2 Z3 + Y1 Z3 Z4 + Z0 Z1 Z2 Z3 Z4 + 0.5"
CHAIN = ["backend=depolarizing", "circuit=trotter", "circuit.qubits=30", "circuit.steps=8", "repetitions=1"]


def lopsided():
    """Relaxation, a coherent error, and a readout that much prefers 0."""
    model, damping = NoiseModel(), amplitude_damping_error(0.02)
    model.add_all_qubit_quantum_error(damping.tensor(damping), "cx")
    model.add_all_qubit_quantum_error(coherent_unitary_error(RXGate(0.05).to_matrix()), "sx")
    model.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.15, 0.85]]))
    return Aer(model)


@pytest.fixture
def both_ways(measure, monkeypatch, tmp_path):
    """Measure five qubits whole, and then as if they were too many for that or for the chain."""

    def run(observable, backend, quick_work, **protocol):
        def chunk():
            found = measure(kicked(line(5), 3, 0.5, 0.7), observable, backend, shots=10**12, **protocol)
            for file in tmp_path.rglob("*.parquet"):
                file.unlink()
            return found

        whole = chunk()
        monkeypatch.setattr(simulator, "_WIDEST_QUICK", {True: 0, False: 0})
        monkeypatch.setattr(simulator, "total_memory", lambda: 64)
        monkeypatch.setattr(contraction, "_MOST_ENTRIES", 0)
        monkeypatch.setattr(contraction, "_FEW_ENTRIES", 0)
        monkeypatch.setattr(light_cones, "_QUICK_WORK", quick_work)
        separate = chunk()
        assert "simulation_error" not in whole.measurements
        assert separate.measurements["simulation_error"].notna().all()
        return whole, separate

    return run


@pytest.mark.parametrize("quick_work", [0, math.inf], ids=["propagated", "by the engine"])
@pytest.mark.parametrize("correction", [False, True])
def test_terms_taken_one_by_one_have_the_whole_states_means(both_ways, quick_work, correction):
    whole, separate = both_ways(SUM, lopsided(), quick_work, readout_correction=correction)
    assert separate.terms["value"].tolist() == pytest.approx(whole.terms["value"].tolist(), abs=2e-5)


def test_a_light_terms_bits_follow_their_true_distribution(both_ways):
    """The spread of a corrected value depends on all of it."""
    whole, separate = both_ways("Z1 Z2 Z4", lopsided(), 0, readout_correction=True)
    assert separate.measurements["stderr"].tolist() == pytest.approx(whole.measurements["stderr"], rel=1e-3)


@pytest.fixture
def simulations(monkeypatch):
    calls = []
    monkeypatch.setattr(
        term_by_term, "means", lambda *given: calls.append(given) or light_cones.means(*given)
    )
    return calls


def test_one_simulation_gives_the_mean_of_a_devices_twirls(both_ways, simulations):
    backend = FakeDevice(name="fake_manila")
    whole, separate = both_ways("Z0 + Z2 Z3", backend, 0, twirls=400, scale_factors=(1.0, 3.0))
    assert len(simulations) == 2
    assert (whole.terms["stderr"] < 0.005).all()
    assert (abs(separate.terms["value"] - whole.terms["value"]) < 3 * whole.terms["stderr"]).all()


def test_under_noise_that_may_be_coherent_each_twirl_is_simulated(both_ways, simulations):
    whole, separate = both_ways("Z0 + Z2 Z3", lopsided(), 0, twirls=6, scale_factors=(1.0, 3.0))
    assert len(simulations) == 2 * 6
    for column in ("value", "stderr"):
        assert separate.terms[column].tolist() == pytest.approx(whole.terms[column].tolist(), abs=1e-5)


def test_a_run_says_what_is_approximate_and_so_does_a_later_one(cli):
    first, later = (cli(*CHAIN, "observables=[Z14,Z15]", into=name) for name in ("first", "later"))
    assert "Measured nothing new" in later.out + later.err
    for run in (first, later):
        for text in (" ".join((run.out + run.err).split()), (run.folder.path / "report.html").read_text()):
            assert "6 of 6 measured values are approximate" in text
            assert "2 ideal value(s) are approximate" in text
            assert "no twirling assumed" in text
            assert "drawn independently" in text
    errors = later.folder.measurements()[["simulation_error", "ideal_error"]]
    assert ((errors > 0) & (errors <= 1e-3)).all(axis=None)


def test_what_did_not_converge_is_not_scored_and_widens_the_error_bar(monkeypatch):
    monkeypatch.setattr(network, "MOST_WORK", 2**17)
    monkeypatch.setattr(ideal, "_VECTOR_QUBITS", 10)
    with pytest.warns(UserWarning) as caught:
        table = mitigate(kicked(line(40), 10, 0.45, 0.45), "Z20", Depolarizing(), shots=10**10).measurements
    said = " ".join(str(warning.message) for warning in caught)
    assert "did not converge to 0.001 for 3 measured values" in said
    assert "those cases are not scored" in said
    assert table["ideal"].isna().all()
    assert table["stderr"].tolist() == pytest.approx(table["simulation_error"].tolist(), rel=1e-2)


def test_what_is_out_of_reach_is_refused_and_a_dry_run_foresees_it(cli, monkeypatch):
    monkeypatch.setattr(network, "MOST_WORK", 2**16)
    monkeypatch.setattr(ideal, "_VECTOR_QUBITS", 10)
    hard = [*CHAIN, "circuit.dt=0.5", "circuit.steps=10", "observable=Z15"]
    assert "out of reach" in cli(*hard, "dry_run=true").out
    refused = cli(*hard)
    assert refused.code
    assert "Pauli propagation stopped with an estimated error" in " ".join(refused.err.split())


def test_a_dry_run_gives_the_method_and_its_memory(cli):
    shown = " ".join(cli(*CHAIN, "observables=Z_i", "dry_run=true").out.split())
    assert all(text in shown for text in ("Cases 30", "Pauli propagation", "(converged)", "MiB"))


def test_correcting_a_heavy_term_asks_for_twirls(measure, monkeypatch):
    monkeypatch.setattr(contraction, "_MOST_ENTRIES", 0)
    with pytest.raises(InputError, match=r"up to 20 qubits, and one is on 24\. Add twirls"):
        measure(kicked(line(24), 1, 0.1, 0.1), "Z", lopsided(), readout_correction=True)


def test_a_repaired_device_differs_only_in_its_broken_couplings():
    before, after = (kind(name="brisbane").device().gates for kind in (FakeDevice, RepairedDevice))
    changed = [site for site in before if before[site].error != after[site].error]
    working = [gate.error for (name, _), gate in before.items() if name == "ecr" and gate.error < 1]
    assert [(before[site].error, after[site].error) for site in changed] == [(1, np.median(working))]


def whole_bitstrings(backend, circuit):
    compiled = backend.compile(workload_of(circuit, "c", parse_observable("Z0")), Context())
    order, measured = np.arange(len(compiled.gates), dtype=np.int32), compiled.final_layout
    task = Task(order, measured, {0: 1}, False, 1.0, "Z" * len(measured), signs_only=False)
    (outcome,) = backend.execute([Experiment("key", compiled, compiled.gates, (task,), 400, "c")], Context())
    return outcome


@pytest.mark.parametrize("width", [3, 40])
def test_a_task_that_names_no_terms_gets_true_bitstrings(width):
    ghz = QuantumCircuit(width)
    ghz.h(0)
    ghz.cx(range(width - 1), range(1, width))
    bits, counts = whole_bitstrings(Depolarizing(one_qubit_error=1e-9, two_qubit_error=0), ghz).counts[0, 0]
    assert sorted(bits[counts > 0].tolist()) == [[0] * width, [1] * width]


def test_true_bitstrings_are_refused_where_only_terms_are_in_reach():
    with pytest.raises(InputError, match=r"too many two-qubit gates.*more memory.*no whole bitstrings"):
        whole_bitstrings(Depolarizing(), kicked(line(30), 40, 0.3, 0.3))
