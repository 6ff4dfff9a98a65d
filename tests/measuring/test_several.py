"""Lists of observables, from the words for them to the estimates."""

import numpy as np
import pandas as pd
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Pauli, PauliList, SparsePauliOp, Statevector
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from zne_exp import mitigate
from zne_exp.backends import Depolarizing
from zne_exp.backends.base import Context
from zne_exp.circuits import RandomCircuits, Request, parse_observable, workload_of
from zne_exp.measuring.campaign import Campaign
from zne_exp.measuring.protocol import Protocol
from zne_exp.observables.several import parse_observables
from zne_exp.support.errors import InputError

H = SparsePauliOp.from_list([("ZZI", 0.5), ("IZZ", -0.3), ("XXX", 0.8), ("III", 2.0)])


def tilted(width=3):
    circuit = QuantumCircuit(width)
    for qubit in range(width):
        circuit.ry(0.3 + 0.35 * qubit, qubit)
    for qubit in range(width - 1):
        circuit.cx(qubit, qubit + 1)
        circuit.rx(0.2, qubit)
    return circuit


def exact(operator, circuit=None):
    return Statevector(circuit or tilted()).expectation_value(operator).real


@pytest.mark.parametrize("strategy", ["plain", "robust"])
def test_each_observable_gets_its_own_estimate(strategy):
    backend = Depolarizing(two_qubit_error=0.03, readout_error=0.03 * (strategy == "robust"))
    found = mitigate(
        tilted(), ["Z_i", H, Pauli("IYI"), "P000", "I"], backend, strategy=strategy, shots=200_000
    )
    operators = [*map(Pauli, ["IIZ", "IZI", "ZII"]), H, Pauli("IYI")]
    truth = [*map(exact, operators), Statevector(tilted()).probabilities()[0], 1]
    assert [one.observable for one in found[:3]] == ["Z0", "Z1", "Z2"]
    assert [one.measurements["ideal"][0] for one in found] == pytest.approx(truth)
    assert [one.value for one in found] == pytest.approx(truth, abs=0.015)
    assert max(abs(one.unmitigated - value) for one, value in zip(found, truth, strict=True)) > 0.03


def test_commuting_observables_come_from_the_very_same_shots():
    first, second, total = mitigate(tilted(), ["Z0", "Z1 Z2", "Z0 + 2 Z1 Z2"], "depolarizing", shots=500)
    values = [one.measurements["value"].to_numpy() for one in (first, second, total)]
    assert values[2] == pytest.approx(values[0] + 2 * values[1], abs=1e-12)


def test_a_sum_in_a_list_has_the_error_that_it_has_alone():
    alone = mitigate(tilted(), H, "depolarizing", shots=10**6)
    listed = mitigate(tilted(), ["Y0", "X2 Z0", H], "depolarizing", shots=10**6)[2]
    assert listed.measurements["stderr"].to_numpy() == pytest.approx(alone.measurements["stderr"], rel=0.01)
    assert listed.ci_high - listed.ci_low == pytest.approx(alone.ci_high - alone.ci_low, rel=0.05)


@pytest.mark.parametrize(
    "terms",
    [
        [("ZZI", 0.5), ("XXX", 1)],
        [[0.5, "ZZI"], [1, "XXX"]],
        ({"label": "ZZI", "weight": 0.5}, {"label": "XXX", "weight": 1}),
        [("ZZ", [1, 2], 0.5), ("XXX", [0, 1, 2], 1)],
        np.array([["ZZI", "0.5"], ["XXX", "1"]]),
    ],
)
def test_a_list_of_weighted_terms_is_still_one_sum(terms):
    ideal = mitigate(tilted(), terms, "noiseless", shots=10).measurements["ideal"][0]
    assert ideal == pytest.approx(exact(SparsePauliOp(["ZZI", "XXX"], [0.5, 1])))


@pytest.mark.parametrize(
    "two",
    [PauliList(["ZZI", "XXX"]), [[("ZZI", 1)], [("XXX", 1)]], ({"ZZI": 1, "III": 0}, ("XXX", 1))],
)
def test_other_lists_are_several(two):
    ideals = [one.measurements["ideal"][0] for one in mitigate(tilted(), two, "noiseless", shots=10)]
    assert ideals == pytest.approx([exact(Pauli("ZZI")), exact(Pauli("XXX"))])


def test_a_repeated_observable_keeps_its_place():
    found = mitigate(tilted(), ["Z1", "Z_i"], "depolarizing", shots=100)
    assert [one.observable for one in found] == ["Z1", "Z0", "Z1 #2", "Z2"]
    assert found[0].value == found[2].value


def test_every_site_needs_a_list():
    with pytest.raises(InputError, match=r"Put it in a list: \['Z_i'\]"):
        mitigate(tilted(), "Z_i", "noiseless")


def test_a_simulators_values_do_not_depend_on_what_was_stored_before(tmp_path):
    mitigate(tilted(), ["Z0", "Z1"], "depolarizing", cache_dir=tmp_path)
    after, fresh = (mitigate(tilted(), "Z0", "depolarizing", cache_dir=at) for at in (tmp_path, None))
    pd.testing.assert_frame_equal(after.measurements, fresh.measurements)


def test_the_terms_of_a_sum_have_estimates_that_add_up_to_its_own():
    total, single = mitigate(tilted(), [H, "Z0"], "depolarizing", shots=10**6)
    terms = total.terms.set_index("term")
    assert terms["weight"].to_dict() == dict(zip(H.paulis.to_labels(), H.coeffs.real, strict=True))
    assert terms["estimate"].to_list() == pytest.approx([exact(Pauli(t)) for t in terms.index], abs=0.01)
    assert terms["weight"] @ terms["estimate"] == pytest.approx(total.value, abs=1e-9)
    assert single.terms is None


def test_sites_are_a_transpiled_circuits_own_qubits():
    device = FakeManilaV2()
    native = transpile(tilted(), device, initial_layout=[4, 0, 2], seed_transpiler=1)
    whole = SparsePauliOp("XXX").apply_layout(native.layout)
    found = mitigate(native, ["Z_i", whole, "P000"], device, shots=10**6, readout_correction=True)
    truth = [*map(exact, map(Pauli, ["IIZ", "IZI", "ZII", "XXX"])), Statevector(tilted()).probabilities()[0]]
    assert [one.measurements["ideal"][0] for one in found] == pytest.approx(truth)
    assert [one.value for one in found] == pytest.approx(truth, abs=0.04)


def test_total_shots_is_for_the_whole_list_and_each_observable_counts_alike():
    spent = []

    class Counting(Depolarizing):
        def execute(self, experiments, context):
            for experiment in experiments:
                spent.append(experiment.shots * len(experiment.tasks))
                yield from super().execute([experiment], context)

    keys = dict(strategy="robust", twirls=8, references=1, total_shots=50_000)
    small, large = mitigate(tilted(), ["Z0", "100 X0"], Counting(), **keys)
    assert 49_000 < sum(spent) <= 50_000
    assert set(small.measurements["total_shots"]) == set(large.measurements["total_shots"]) == {sum(spent)}
    assert small.measurements["shots"].to_list() == large.measurements["shots"].to_list()


def test_a_reference_that_a_list_shares_is_checked_once():
    campaign = Campaign(Depolarizing(), Protocol(references=2), Context(), None)
    campaign.measure([workload_of(tilted(), "tilted", parse_observables("Z_i"))], lambda: None)
    assert next(campaign.chunks()).references["case_id"].nunique() == 2


def test_a_wide_circuits_marginals_reach_the_right_observables():
    angles, circuit = np.linspace(0.2, 2.5, 24), QuantumCircuit(24)
    for qubit, angle in enumerate(angles):
        circuit.ry(angle, qubit)
    for qubit in range(0, 12):
        circuit.cz(qubit, qubit + 12)
    found = mitigate(circuit, ["Z_i", "Z3 - Z20"], "depolarizing", shots=10**5)
    truth = [*np.cos(angles), np.cos(angles[3]) - np.cos(angles[20])]
    assert [one.value for one in found] == pytest.approx(truth, abs=0.03)


def test_the_first_observable_chooses_the_random_circuits():
    def workloads(spec):
        return list(RandomCircuits(qubits=2, depths=3, bin_width=0.5).workloads(Request(spec)))

    alone, listed = workloads(parse_observable("Z")), workloads(parse_observables(["Z", "X_i"]))
    campaign = Campaign(Depolarizing(), Protocol(), Context(), None)
    campaign.measure(listed, lambda: None)
    ideals = next(campaign.chunks()).measurements.groupby(["circuit", "observable"])["ideal"].first()
    assert [one.key for one in listed] == [one.key for one in alone]
    for one in alone:
        assert ideals[one.name, "ZZ"] == pytest.approx(one.ideal())
        assert ideals[one.name, "X1"] == pytest.approx(exact(Pauli("XI"), one.build()))


def test_a_run_combines_the_repetitions_of_each_observable_and_term(cli):
    keys = ["backend=depolarizing", "circuit=trotter", "circuit.qubits=3", "circuit.steps=[1,2]"]
    run = cli(*keys, "observables=[Z_i Z_i+1,hamiltonian]", "repetitions=2")
    assert run.code == 0, run.err
    results = run.folder.results()
    assert results["observable"].astype(str).to_list()[:2] == ["Z0 Z1", "Z1 Z2"]
    assert (results["repetitions"].to_list(), results["steps"].to_list()) == ([2] * 6, [1, 1, 1, 2, 2, 2])
    assert (abs(results["estimate"] - results["ideal"]) < 0.1).all()
    terms = pd.read_csv(run.folder.path / "term_estimates.csv")
    totals = (terms["weight"] * terms["estimate"]).groupby(terms["steps"]).sum()
    assert totals.to_list() == pytest.approx(results["estimate"][2::3].to_list())


def test_lists_are_swept_over_and_foreseen(cli, small):
    assert "Shots to take" in cli(*small, "observables=[Z_i,X]", "dry_run=true", into="dry").out
    run = cli("-m", *small[:2], "circuit.qubits=[3]", "observables=[Z0,X],Z_i Z_j", "repetitions=1")
    assert run.code == 0, run.err
    names = [
        pd.read_csv(path)["observable"].to_list() for path in sorted(run.folder.path.glob("*/estimates.csv"))
    ]
    assert names == [["Z0", "XXX"], ["Z0 Z1", "Z0 Z2", "Z1 Z2"]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["observable=[Z0,Z1]"], "type observables=[Z0,Z1]"),
        (["observable=Z_i"], "type observables=Z_i"),
        (["observable=X", "observables=[Z0]"], "Both observable and observables"),
    ],
)
def test_the_two_keys_are_told_apart(cli, keys, message):
    assert message in " ".join(cli(*keys).err.split())
