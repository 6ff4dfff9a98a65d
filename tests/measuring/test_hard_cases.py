"""Small inputs on which `robust` once gave a wrong number with a narrow range."""

import math
import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_aer.noise import NoiseModel, depolarizing_error

from tests.backends.outside import lab
from zne_exp import mitigate
from zne_exp.backends import Depolarizing, Executor


def chain(width):
    circuit = QuantumCircuit(width)
    circuit.ry(1.0, 0)
    for qubit in range(width - 1):
        circuit.cx(qubit, qubit + 1)
    return circuit


def test_the_error_of_the_calibrations_pulses_is_removed_only_once():
    model = NoiseModel(lab.BASIS)
    model.add_all_qubit_quantum_error(depolarizing_error(0.02, 2), "cx")
    model.add_all_qubit_quantum_error(depolarizing_error(0.02, 1), ["sx", "x"])
    keys = dict(strategy="robust", total_shots=10**8)
    found = mitigate(chain(5), "XXXXX", model, **keys)
    first, _, last = found.measurements["value"]  # Of the factors 1, 2 and 3, these fold every layer alike.
    assert first * math.sqrt(first / last) == pytest.approx(math.sin(1), abs=0.004)
    assert found.low < math.sin(1) < found.high


@pytest.mark.parametrize(("label", "asymptote"), [("P000000", 1 / 4), ("P100000", 1 / 4 * 0.3)])
def test_a_probability_decays_only_on_the_qubits_that_take_part(label, asymptote):
    circuit = QuantumCircuit(6)
    circuit.ry(0.9, 0)
    if label == "P100000":
        circuit.ry(2 * math.asin(math.sqrt(0.3)), 5)
    for _ in range(12):
        circuit.cx(0, 1)
        circuit.barrier()
    ideal, backend = (
        math.cos(0.45) ** 2 * 4 * asymptote,
        Depolarizing(two_qubit_error=0.02, one_qubit_error=0),
    )
    found = [
        mitigate(circuit, label, backend, strategy="robust", shots=10**5, seed=seed) for seed in range(8)
    ]
    assert found[0].measurements["asymptote"].tolist() == pytest.approx([asymptote] * 3)
    assert np.mean([one.value for one in found]) == pytest.approx(ideal, abs=0.003)
    assert sum(one.low < ideal < one.high for one in found) >= 7


@pytest.mark.parametrize("width", [5, 8])
def test_a_probability_allows_for_the_pulses_that_layers_give_waiting_qubits(width):
    circuit = QuantumCircuit(width)
    circuit.ry(1.1, 0)
    for _ in range(14):
        circuit.cx(0, 1)
        circuit.barrier()
    keys = dict(strategy="robust", total_shots=10**8)
    found = mitigate(circuit, "P" + "0" * width, Depolarizing(two_qubit_error=0.02), **keys)
    assert found.value == pytest.approx(math.cos(0.55) ** 2, abs=0.008)
    assert found.low < math.cos(0.55) ** 2 < found.high


@pytest.mark.parametrize("folding", ["layers", "random"])
def test_one_seed_for_every_circuit_is_named(folding):
    def with_one_seed(circuits, shots):
        return [
            lab.simulator().run(one, shots=shots, seed_simulator=7).result().get_counts() for one in circuits
        ]

    def said(run):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            mitigate(chain(2), "XX", Executor(run), strategy="robust", folding=folding, twirls=24)
        return " ".join(str(one.message) for one in caught)

    assert "seed_simulator" in said(with_one_seed)
    assert "seed_simulator" not in said(lab.run)


def test_the_fewest_twirls_still_balance_unequal_readout_errors():
    model = NoiseModel()
    model.add_all_qubit_readout_error([[0.99, 0.01], [0.2, 0.8]])
    keys = dict(strategy="robust", max_circuits=8, total_shots=10**8, range=False)
    for seed in range(6):
        values = mitigate(chain(2), "Z0", model, seed=seed, **keys).measurements["value"]
        assert values.tolist() == pytest.approx([math.cos(1)] * 3, abs=0.002)
