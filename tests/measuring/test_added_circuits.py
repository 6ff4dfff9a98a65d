"""Techniques that add circuits. The two in examples/ are tested as a user would run them."""

import math
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Pauli, Statevector
from qiskit_aer.noise import NoiseModel, depolarizing_error

import zne_exp
from examples.techniques.clifford_regression import CliffordRegression
from examples.techniques.two_layouts import TwoLayouts
from tests.backends.outside import lab
from zne_exp import InputError, mitigate
from zne_exp.backends import Depolarizing, Executor
from zne_exp.measuring import Technique

CONF = Path(__file__).parents[2] / "examples/techniques/conf"


def pair():
    circuit = QuantumCircuit(2)
    circuit.ry(0.8, 0)
    circuit.rx(0.5, 1)
    for _ in range(3):
        circuit.cx(0, 1)
        circuit.ry(0.4, [0, 1])
    return circuit


def measured(run):
    return pd.read_parquet(run.folder / "measurements.parquet")["value"]


def exact(circuit, label):
    return Statevector(circuit).expectation_value(Pauli(label)).real


@pytest.mark.parametrize("keys", [{}, dict(strategy="robust"), dict(twirls=4, scale_factors=[1, 3])], ids=str)
def test_regression_undoes_depolarising_noise(keys):
    """On two qubits that noise shrinks every value alike, so the line through the copies is exact."""
    backend = Depolarizing(one_qubit_error=0, two_qubit_error=0.1)
    keys = dict(scale_factors=[1], shots=10**9) | keys
    found = mitigate(pair(), "ZI+0.5*XX+2*II", backend, technique=CliffordRegression(), **keys)
    ideal = exact(pair(), "ZI") + 0.5 * exact(pair(), "XX") + 2
    assert found.measurements["value"].tolist() == pytest.approx([ideal] * len(found.measurements), abs=0.001)
    assert mitigate(pair(), "ZI+0.5*XX+2*II", backend, **keys).unmitigated < ideal - 0.1


def test_the_standard_error_includes_the_shots_of_the_added_circuits():
    keys = dict(technique=CliffordRegression(circuits=3), scale_factors=[1], shots=4000, repetitions=300)
    table = mitigate(pair(), "ZI+ZZ", Depolarizing(two_qubit_error=0.1), **keys).measurements
    assert table["value"].std() == pytest.approx(table["stderr"].mean(), rel=0.12)
    alone = mitigate(pair(), "ZI+ZZ", Depolarizing(two_qubit_error=0.1), scale_factors=[1], shots=4000)
    assert table["stderr"].mean() > 1.2 * alone.measurements["stderr"][0] / 0.9**3


@pytest.mark.parametrize(("keys", "total"), [(dict(shots=1000), 4 * 3000), (dict(total_shots=9600), 9600)])
def test_added_circuits_come_on_top_of_shots_and_out_of_total_shots(keys, total):
    taken = []
    device = Executor(lambda circuits, shots: taken.append(len(circuits) * shots) or lab.run(circuits, shots))
    found = mitigate(pair(), "ZI", device, technique=CliffordRegression(circuits=3), **keys)
    assert 0.9 * total <= sum(taken) == found.measurements["total_shots"][0] <= total


def uneven_line():
    """Three qubits in a line. One coupling is noisy, and each qubit is misread in its own way."""
    model = NoiseModel(lab.BASIS)
    for qubits, error in {(0, 1): 0.2, (1, 0): 0.2, (1, 2): 0.04, (2, 1): 0.04}.items():
        model.add_quantum_error(depolarizing_error(error, 2), "cx", qubits)
    for qubit, error in enumerate([0.1, 0.0, 0.03]):
        model.add_readout_error([[1 - error, error], [2 * error, 1 - 2 * error]], [qubit])
    return model


@pytest.mark.parametrize("keys", [dict(readout_correction=True), dict(strategy="robust")], ids=str)
def test_two_layouts_give_the_mean_worked_by_hand(keys):
    """The one CX meets either coupling. A Z on the third qubit shows that each bit is read in its place."""
    circuit = QuantumCircuit(3)
    circuit.ry(1.0, 0)
    circuit.cx(0, 1)
    circuit.ry(2.0, 2)
    keys = keys | dict(technique=TwoLayouts(), scale_factors=[1, 3], shots=10**9)
    found = mitigate(circuit, ["IIZ", "IXX", "ZII", "P100"], uneven_line(), **keys)
    left = np.array([(0.8**factor + 0.96**factor) / 2 for factor in (1, 3)])
    zeros = math.sin(1) ** 2 * (math.cos(0.5) ** 2 * left + (1 - left) / 4)
    expected = [math.cos(1) * left, math.sin(1) * left, [math.cos(2)] * 2, zeros]
    assert np.array([one.measurements["value"] for one in found]) == pytest.approx(
        np.array(expected), abs=0.001
    )


def test_a_technique_reads_the_counts_and_ideal_values_of_its_own_circuits():
    seen = {}

    class Flipped(Technique):
        def construct_circuits(self, circuit, target, rng):
            flipped = circuit.copy_empty_like()
            flipped.x(0)
            return [flipped, transpile(flipped, target=target, initial_layout=[1, 0], optimization_level=0)]

        def postprocess(self, samples):
            for one in samples:
                if one.record.role == "added":
                    seen[one.record.added.number] = one.record.basis, one.bits.tolist(), one.counts.tolist()
            return samples

        def combine_results(self, value, added, ideals):
            seen["values"] = added.tolist(), ideals().tolist()
            return value

    mitigate(QuantumCircuit(2), "IZ", "noiseless", technique=Flipped(), scale_factors=[1], shots=50)
    assert seen == {0: ("IZ", [[1]], [50]), 1: ("ZI", [[1]], [50]), "values": ([-1, -1], [-1, -1])}


def test_paid_counts_of_added_circuits_serve_again(tmp_path):
    calls = []
    device = Executor(lambda *job: calls.append(1) or lab.run(*job), name="trap")
    keys = dict(technique=[CliffordRegression(circuits=4), TwoLayouts()], shots=2000, cache_dir=tmp_path)
    first = mitigate(pair(), "ZZ", device, **keys).measurements
    shutil.rmtree(tmp_path / "measurements")
    pd.testing.assert_frame_equal(mitigate(pair(), "ZZ", device, **keys).measurements, first)
    other = mitigate(pair(), "ZI", device, **keys).measurements
    assert len(calls) == 1 and abs(other["value"][0] - exact(pair(), "ZI")) < 0.2


def test_a_runs_folder_gives_the_same_values_with_the_technique_and_the_raw_ones_without(in_process):
    keys = dict(circuit=pair(), observable="ZI", scale_factors=[1, 3], shots=10**6, repetitions=1)
    keys["backend"] = Depolarizing(one_qubit_error=0, two_qubit_error=0.1)
    first = zne_exp.run(technique=CliffordRegression(circuits=3), keep_counts=True, tracking=False, **keys)
    again = zne_exp.run(measurements=first.folder, technique=CliffordRegression(circuits=3), tracking=False)
    assert measured(again).tolist() == pytest.approx(measured(first).tolist())
    with pytest.warns(UserWarning, match="now averaged without"):
        raw = measured(zne_exp.run(measurements=first.folder, tracking=False))
    assert raw.tolist() == pytest.approx(exact(pair(), "ZI") * np.array([0.9**3, 0.9**9]), abs=0.005)
    with pytest.raises(InputError, match="TwoLayouts prepares the circuits"):
        zne_exp.run(measurements=first.folder, technique=TwoLayouts(), tracking=False)


def test_two_techniques_of_one_class_cannot_both_add_circuits():
    with pytest.raises(InputError, match="must be of different classes"):
        mitigate(pair(), "ZI", "noiseless", technique=[CliffordRegression(2), CliffordRegression(3)])


@pytest.mark.parametrize("none", ["none", "null"])
def test_the_command_line_compares_a_technique_with_none(none, cli):
    sweep = ["-m", "--config-dir", str(CONF), f"technique={none},two_layouts", f"amplifier={none}"]
    result = cli(*sweep, "backend=depolarizing", "circuit=ghz", "scale_factors=s135")
    assert result.code == 0, result.err
    assert pd.read_csv("run/comparison.csv")["detail"].tolist() == [
        "technique=none",
        "technique=TwoLayouts()",
    ]


def test_python_compares_a_technique_with_none(in_process):
    keys = dict(circuit=pair(), observable="ZI", scale_factors=[1, 3], shots=10**6, tracking=False)
    backend = Depolarizing(one_qubit_error=0, two_qubit_error=0.1)
    without, regressed = zne_exp.run(
        sweep={"technique": [None, CliffordRegression()]}, backend=backend, **keys
    )
    ideal = exact(pair(), "ZI")
    assert measured(without)[0] == pytest.approx(ideal * 0.9**3, abs=0.01)
    assert measured(regressed)[0] == pytest.approx(ideal, abs=0.01)


def test_the_guide_shows_the_example_as_it_is():
    code = (CONF.parent / "clifford_regression.py").read_text().partition("\n\n")[2]
    assert f"# regression.py\n{code}```" in (CONF.parents[2] / "docs/guides/extending.md").read_text()
