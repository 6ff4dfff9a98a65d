import dataclasses
import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from zne_exp import InputError, mitigate
from zne_exp.backends import Depolarizing


def ladder(angle=0.7):
    circuit = QuantumCircuit(3)
    for _ in range(4):
        circuit.ry(angle, 0)
        circuit.cx(0, 1)
        circuit.rx(0.3, 1)
        circuit.cx(1, 2)
    return circuit


@pytest.mark.parametrize(
    "backend", ["fake_manila", "depolarizing", FakeManilaV2(), Depolarizing(readout_error=0.03)]
)
def test_one_call_mitigates_a_hamiltonian(backend):
    hamiltonian = SparsePauliOp(["III", "ZZI", "IZZ", "IIX", "IZI"], [0.5, -1, 0.8, 0.4, 1])
    ideal = Statevector(ladder()).expectation_value(hamiltonian).real
    result = mitigate(
        ladder(), hamiltonian, backend, scale_factors=[1, 3, 5], shots=10**7, readout_correction=True
    )
    assert abs(result.value - ideal) < 0.3 * abs(result.unmitigated - ideal)
    assert result.ci_low < result.value < result.ci_high
    assert result.measurements["scale_factor"].tolist() == [1, 3, 5]


def test_parameters_are_bound_or_named():
    circuit = ladder(Parameter("theta"))
    with pytest.raises(InputError, match="theta"):
        mitigate(circuit, "Z", "noiseless")
    bound = mitigate(circuit, "Z", "noiseless", parameters={"theta": 0.7}, shots=10**10)
    assert bound.value == pytest.approx(
        Statevector(ladder()).expectation_value(SparsePauliOp("ZZZ")).real, abs=2e-3
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"scale_factors": [0.5, 1]}, "at least 1"), ({"shots": 0}, "shots"), ({"model": "expo"}, "no model")],
)
def test_wrong_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        mitigate(ladder(), "Z", "noiseless", **arguments)


def test_it_needs_no_hydra_or_mlflow_and_leaves_no_files(tmp_path):
    code = (
        "import sys, qiskit, zne_exp\n"
        "circuit = qiskit.QuantumCircuit(1); circuit.x(0)\n"
        "assert zne_exp.mitigate(circuit, 'Z', 'noiseless', scale_factors=[1, 3]).value == -1\n"
        "assert not {'hydra', 'mlflow'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert not list(tmp_path.iterdir())


def test_a_list_of_circuits_is_refused():
    with pytest.raises(InputError, match="one Qiskit QuantumCircuit"):
        mitigate([ladder()], "Z", "noiseless")


def test_numpy_integers_and_a_store_under_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    result = mitigate(ladder(), "Z", "depolarizing", seed=np.int64(2), cache_dir="~/store")
    assert result.value == mitigate(ladder(), "Z", "depolarizing", seed=2).value
    assert list(tmp_path.glob("store/measurements/*/*.parquet"))


def test_two_qubit_folding_of_a_circuit_with_no_such_gate():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    with pytest.warns(UserWarning, match="no two-qubit gate"):
        assert mitigate(circuit, "Z", "depolarizing", folding="two_qubit").status == "not_applicable"


def test_an_estimate_turns_into_a_dictionary_of_its_values_and_draws_after_pickling():
    estimate = mitigate(ladder(), "ZZI", "depolarizing")
    values = dataclasses.asdict(estimate)
    del values["measurements"]
    assert json.loads(json.dumps(values))["value"] == estimate.value
    assert pickle.loads(pickle.dumps(estimate)).plot(Figure().subplots()).lines


@pytest.mark.parametrize(
    ("observable", "label"),
    [("ZZI", "Expectation value of ZZI"), ("0.125*ZZI+0.375*IZZ-0.625*XXX", "Expectation value")],
)
def test_an_axis_names_the_observable_in_full_or_not_at_all(observable, label):
    assert mitigate(ladder(), observable, "depolarizing").plot(Figure().subplots()).get_ylabel() == label
