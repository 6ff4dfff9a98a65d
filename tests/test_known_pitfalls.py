"""Faults common in ZNE tools, checked from the circuit or file to the result."""

import numpy as np
import pandas as pd
import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2

from tests.measuring.folding.test_folder import fold
from zne_exp.backends.lookup import as_backend
from zne_exp.circuits import CircuitFiles, Request, parse_observable
from zne_exp.extrapolation.names import MODELS
from zne_exp.fitting import Fitter
from zne_exp.support.errors import InputError
from zne_exp.tables.measurements import Chunk
from zne_exp.tables.readers import read_measurements
from zne_exp.tables.run_folder import RunFolder, RunInfo


def bell():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    return circuit


@pytest.mark.parametrize("folding", ["random", "two_qubit", "global", "paper"])
def test_one_ecr_gate_at_three_is_three(measure, folding):
    circuit = QuantumCircuit(2)
    circuit.ecr(0, 1)
    assert fold(circuit, 3, folding).count_ops() == {"ecr": 3}
    device = as_backend(GenericBackendV2(2, basis_gates=["rz", "sx", "x", "ecr"], seed=1), False)
    table = measure(circuit, "Z", device, folding=folding, scale_factors=(1.0, 3.0)).measurements
    assert table["two_qubit_count"].tolist() == [1, 3]


def test_a_changed_calibration_is_measured_afresh_in_the_same_store(measure):
    backend, values = GenericBackendV2(2, seed=1), []
    for error in (0.05, 0.25):
        for properties in backend.target["cx"].values():
            properties.error = error
        values.append(measure(bell(), "Z", as_backend(backend, False), shots=10**8).measurements["value"])
    assert (values[1] < values[0] - 0.1).all()


@pytest.mark.parametrize(
    ("body", "ideal"),
    [
        ("h q[0]; measure q[0] -> c[0]; h q[0]; measure q[0] -> c[0];", 0),
        ("h q[0]; reset q[0];", 1),
        ("h q[0]; measure q[0] -> c[0]; if (c == 1) x q[1];", 1),
    ],
)
def test_a_dynamic_operation_is_not_dropped(tmp_path, body, ideal):
    path = tmp_path / "dynamic.qasm"
    path.write_text(f'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2]; creg c[1];\n{body}\n')
    (workload,) = CircuitFiles(path).workloads(Request(parse_observable("Z")))
    assert workload.ideal() == pytest.approx(ideal)


@pytest.mark.parametrize("name", MODELS)
def test_the_stored_curve_of_any_model_meets_the_axis_at_the_estimate(tmp_path, name):
    factors = np.arange(1.0, 6)
    rows = [(zeta, x, zeta * np.exp(-0.3 * x), 0.01) for zeta in (-0.6, 0.7, 1.1) for x in factors]
    table = pd.DataFrame(rows, columns=["case_id", "scale_factor", "value", "stderr"])
    table.to_csv(tmp_path / "lab.csv", index=False)
    (table,) = read_measurements(tmp_path / "lab.csv")
    estimates, curves = Fitter(MODELS[name])(Chunk(table), curves=3)
    assert len(estimates) == 3
    for case, estimate in zip(estimates["case_id"], estimates["estimate"], strict=True):
        curve, points = (each[each["case_id"] == case] for each in (curves, table))
        assert curve[["scale_factor", "value"]].iloc[0].tolist() == pytest.approx([0, estimate], abs=1e-12)
        drawn = np.interp(factors, curve["scale_factor"], curve["value"])
        np.testing.assert_allclose(drawn, points["value"], atol=0.06)


def test_a_run_folder_of_a_newer_format_is_refused_by_name(tmp_path):
    RunFolder(tmp_path).write_results(RunInfo("run", {}, "table"), {})
    record = tmp_path / "run.json"
    record.write_text(record.read_text().replace('"format": 1', '"format": 99'))
    with pytest.raises(InputError, match=r"run\.json has format 99"):
        _ = RunFolder(tmp_path).info


def test_a_name_stays_text_in_mlflow(tmp_path, monkeypatch):
    from zne_exp.runs.mlflow import Archive, Tracker

    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/mlflow.db")
    names = ["Bob's 100% run", "a' OR name != '"]
    for name in names:
        tracker = Tracker(name)
        run_id = tracker.start(name)
        tracker.log(run_id, {"circuit": name})
        tracker.end(run_id)
    for name in names:
        assert [run.name for run in Archive().search("run", f'params.circuit = "{name}"')] == [name]
