import shutil

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector

from zne_exp.backends import Depolarizing, FakeDevice, Noiseless
from zne_exp.circuits import parse_observable
from zne_exp.circuits.gates import to_circuit
from zne_exp.devices.counts import Counts
from zne_exp.measuring.diagnostics import unresolved_factors
from zne_exp.measuring.records import Record, Sample
from zne_exp.measuring.steps.bases import basis_rotation
from zne_exp.measuring.tally import Averager


def bell():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    return circuit


@pytest.mark.parametrize("basis", [{"rz", "sx"}, {"u1", "u2", "u3"}])
@pytest.mark.parametrize("pauli", "XYZ")
def test_rotations_turn_each_pauli_into_z(pauli, basis):
    gates = basis_rotation(pauli, 0, frozenset(basis))
    assert {gate.name for gate in gates} <= basis
    assert Pauli(pauli).evolve(to_circuit(gates, range(len(gates)), 1), frame="s") == Pauli("Z")


@pytest.mark.parametrize("folding", ["random", "two_qubit", "global", "paper"])
def test_without_noise_every_term_is_the_state_vectors(measure, folding):
    circuit = random_circuit(4, 5, seed=11)
    terms = {"XYZI": 0.5, "XIZZ": -1.5, "IIII": 2, "YYYY": 0.25, "IZIZ": 1}
    chunk = measure(circuit, terms, Noiseless(), folding=folding, shots=10**12)
    state = Statevector(circuit)
    total = state.expectation_value(SparsePauliOp.from_list(terms.items())).real
    assert chunk.measurements["value"].tolist() == pytest.approx([total] * 3, abs=2e-5)
    assert chunk.measurements["ideal"].tolist() == pytest.approx([total] * 3)
    expected = [state.expectation_value(Pauli(label)).real for label in chunk.terms["term"]]
    assert chunk.terms["value"].tolist() == pytest.approx(expected, abs=1e-5)
    assert chunk.measurements[["lower", "upper", "asymptote"]].iloc[0].tolist() == [-1.25, 5.25, 2]


def test_a_bitstring_probability_has_its_own_bounds(measure):
    circuit = random_circuit(3, 5, seed=2)
    row = measure(circuit, "P011", Noiseless(), shots=10**12).measurements.iloc[0]
    assert row["value"] == pytest.approx(Statevector(circuit).probabilities()[0b011], abs=1e-5)
    assert row[["lower", "upper", "asymptote"]].tolist() == [0, 1, 1 / 8]


def test_final_measurements_come_off_before_the_basis_change(measure):
    circuit = QuantumCircuit(1)
    circuit.h(0)
    circuit.measure_all()
    assert measure(circuit, "X", Noiseless()).measurements["value"].tolist() == [1, 1, 1]


@pytest.mark.parametrize("readout_correction", [False, True])
@pytest.mark.parametrize("observable", ["ZZ", "ZI + IZ - 0.5*XX"])
def test_repetitions_are_independent_draws_with_the_stated_error(measure, observable, readout_correction):
    backend = Depolarizing(two_qubit_error=0.2, readout_error=0.1)
    options = {"scale_factors": (1.0, 3.0), "repetitions": 400, "readout_correction": readout_correction}
    table = measure(bell(), observable, backend, **options).measurements
    values = table["value"].to_numpy().reshape(400, 2)
    assert values.std(axis=0) == pytest.approx(table["stderr"][:2].to_numpy(), rel=0.12)
    assert abs(np.corrcoef(values.T)[0, 1]) < 0.15


def test_readout_correction_removes_asymmetric_error(measure):
    for observable, ideal in [("ZZ", 1), ("IZ", 1), ("P00", 1), ("P01", 0)]:
        options = {"shots": 10**12, "scale_factors": (1.0, 3.0)}
        raw, corrected = (
            measure(
                QuantumCircuit(2), observable, FakeDevice(name="manila"), readout_correction=on, **options
            )
            .measurements["value"]
            .iloc[0]
            for on in (False, True)
        )
        assert abs(raw - ideal) > 1e-3
        assert corrected == pytest.approx(ideal, abs=1e-5)


def test_covariance_of_terms_that_share_shots_by_hand():
    observable = parse_observable("IZ + ZI")(2)
    averager = Averager(observable, observable.settings[0], [(0, 0)] * 2)
    record = Record(role="target", scale_factor=1.0, basis="ZZ", copies=1, shots=10)
    sample = Sample.of(record, [Counts(np.array([[0, 0], [1, 0], [1, 1]]), np.array([5, 1, 4]))])
    means, covariance, _ = averager(sample, [0, 1])
    order = np.argsort([term.label for term in observable.terms])
    assert means[order] == pytest.approx([0, 0.2])
    assert covariance[order][:, order] == pytest.approx(np.array([[1, 0.8], [0.8, 0.96]]) / 10)


def test_repetitions_per_fold_share_a_folding(measure):
    options = {"folding": "paper", "scale_factors": (1.0, 2.0), "repetitions": 6, "repetitions_per_fold": 3}
    table = measure(random_circuit(3, 12, seed=1), "Z", Depolarizing(), **options).measurements
    folded = table[table["scale_factor"] == 2]
    assert [
        group.nunique() for _, group in folded["realised_scale_factor"].groupby(folded["repetition"] // 3)
    ] == [1, 1]
    assert folded["realised_scale_factor"].nunique() == 2
    assert folded["value"].nunique() > 2


def test_factors_that_folding_cannot_tell_apart_are_named(measure):
    backend = FakeDevice(name="fake_algiers")
    problem = unresolved_factors(measure(bell(), "Z", backend, scale_factors=(1, 1.05, 1.1)).measurements)
    assert "cannot tell scale factors 1,1.05,1.1 apart" in problem
    assert "[1,3,5]" in problem
    assert unresolved_factors(measure(bell(), "Z", backend, scale_factors=(1, 3, 5)).measurements) is None


def test_a_whole_factor_draws_the_same_shots_however_it_is_spelt(measure, tmp_path):
    circuit = QuantumCircuit(2)
    circuit.ry(1.0, 0)
    circuit.cx(0, 1)
    tables = []
    for factors in [(1, 2), (1.0, 2.0)]:
        tables.append(measure(circuit, "ZI", Depolarizing(), scale_factors=factors).measurements)
        shutil.rmtree(tmp_path / "measurements")
    assert tables[0].equals(tables[1])
