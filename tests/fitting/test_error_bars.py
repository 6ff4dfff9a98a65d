"""Error bars from circuits to estimates, on inputs that once had bars too wide or too narrow."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import Pauli, Statevector

from benchmarks._hamiltonians import hydrogen_chain, molecule
from zne_exp import Estimator, mitigate
from zne_exp.backends import Depolarizing
from zne_exp.tables.unscaled import loss_of_references


def ghz(width):
    circuit = QuantumCircuit(width)
    circuit.h(0)
    circuit.cx(range(width - 1), range(1, width))
    return circuit


def test_the_benchmarks_molecules_have_the_textbooks_energy():
    """Szabo and Ostlund, Modern Quantum Chemistry, give -1.1373 for H2 in STO-3G at 1.4 bohr."""
    assert np.linalg.eigvalsh(hydrogen_chain(np.array([0, 1.4])).to_matrix())[0] == pytest.approx(
        -1.1373, abs=5e-5
    )


@pytest.mark.parametrize("shots", [10**4, 10**7])
def test_the_estimators_stds_is_the_scatter_of_a_sum_with_a_zero_term(shots):
    estimator, pub = Estimator("fake_manila", shots=shots), (ghz(2), {"ZZ": 1, "XX": 1, "IZ": 1})
    found = [estimator.run([pub]).result()[0].data for _ in range(40)]
    assert 1 / 1.5 < np.median([one.stds for one in found]) / np.std([one.evs for one in found]) < 1.5


def test_a_molecules_many_zero_terms_are_not_fitted_to_their_bounds():
    circuit, hamiltonian = molecule(8, np.random.default_rng(0))
    found = mitigate(circuit, hamiltonian, "noiseless", shots=1000)
    ideal = Statevector(circuit).expectation_value(hamiltonian).real
    assert len(hamiltonian) == 185 and found.flags == ""
    assert abs(found.value - ideal) < 3 * found.stderr < 0.04
    assert found.low < ideal < found.high < found.low + 0.2


@pytest.mark.parametrize("observable", ["ZZ", "ZZ + XX"])
def test_where_the_calibration_shows_that_nothing_is_left_the_range_is_nearly_the_bounds(observable):
    circuit = ghz(2)
    for _ in range(60):
        circuit.barrier()
        circuit.cx(0, 1)
    found = mitigate(circuit, observable, Depolarizing(two_qubit_error=0.1), scale_factors=[1, 2, 3, 4, 5])
    most = len(observable.split("+"))
    assert found.low < -0.6 * most and found.high > 0.6 * most and "no_signal" in found.flags


@pytest.mark.parametrize(("observable", "ideal"), [("XXXXXX", 1), ("XXXXXX + ZZIIII", 2)])
def test_the_range_allows_for_the_readout_error_that_the_calibration_states(observable, ideal):
    backend = Depolarizing(two_qubit_error=0.002, readout_error=0.02)
    left, corrected = (mitigate(ghz(6), observable, backend, readout_correction=c) for c in (False, True))
    assert left.value < ideal - 0.15 and left.high == pytest.approx(ideal)
    assert (corrected.measurements["unscaled_loss"] == 0).all()


def test_references_that_fall_short_give_the_share_that_they_lack_beyond_chance():
    x = np.array([1.0, 2.0, 3.0])

    def loss(start, stderr):
        return loss_of_references(np.column_stack([start * np.exp(-0.3 * x), np.full(3, stderr), x])[:, None])

    assert [loss(0.9, 1e-6), loss(1.1, 1e-6)] == pytest.approx([0.1, -0.1], abs=1e-4)
    assert loss(0.9, 0.05) == loss(0.001, 0.05) == 0


def test_values_that_cross_the_asymptote_are_extrapolated_and_the_estimator_warns_of_their_shape():
    circuit = QuantumCircuit(4)
    circuit.x([0, 2])
    for pair in [(0, 1), (2, 3), (1, 2)] * 5:
        circuit.append(XXPlusYYGate(0.4), pair)
    ideal = Statevector(circuit).expectation_value(Pauli("IIIZ")).real
    found = mitigate(circuit, "IIIZ", "fake_manila", strategy="robust", total_shots=100_000)
    assert found.measurements["value"].iloc[-1] < -0.1 and ideal == pytest.approx(0.141, abs=1e-3)
    assert found.value == pytest.approx(ideal, abs=0.05) and found.low < ideal < found.high
    with pytest.warns(UserWarning, match="flagged poor_fit"):
        Estimator("fake_manila", total_shots=100_000).run([(circuit, "IIIZ")]).result()
