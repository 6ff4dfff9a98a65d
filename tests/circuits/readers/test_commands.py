"""Circuits as people have them, from the command or `mitigate` to the number."""

from pathlib import Path

import pandas as pd
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import SparsePauliOp, Statevector

from zne_exp import mitigate
from zne_exp.backends import FakeDevice, IBMDevice
from zne_exp.backends.base import Context
from zne_exp.circuits import parse_observable, workload_of
from zne_exp.devices.fakes import fake_device
from zne_exp.measuring.diagnostics import unresolved_factors

INPUTS = Path(__file__).parent / "inputs"


@pytest.mark.parametrize("observable", ["Z", "I" * 12 + "ZZZZ" + "I" * 140], ids=["own", "device"])
def test_a_transpiled_ghz_state(cli, observable):
    path = f"circuit.path={INPUTS / 'transpiled_ghz.qasm'}"
    result = cli("circuit=qasm", path, "scale_factors=s135", "backend=fake_fez", f"observable={observable}")
    assert result.code == 0, result.err
    row = pd.read_parquet("run/estimates.parquet").iloc[0]
    assert (row["observable"], row["num_qubits"]) == ("ZZZZ", 4)
    assert row["estimate"] == pytest.approx(0.96, abs=0.02)


def test_a_transpiled_ansatz_with_apply_layout():
    ansatz, operator = efficient_su2(4, reps=4), SparsePauliOp(["ZZII", "IXXI", "IIIZ"], [0.5, 0.3, -0.8])
    angles = [0.1 * index for index in range(ansatz.num_parameters)]
    native = transpile(ansatz, target=fake_device("fake_fez").target, seed_transpiler=1)
    options = dict(scale_factors=[1, 3, 5], readout_correction=True, parameters=angles, shots=100_000)
    estimate = mitigate(native, operator.apply_layout(native.layout), "fake_fez", **options)
    exact = Statevector(ansatz.assign_parameters(angles)).expectation_value(operator).real
    assert estimate.value == pytest.approx(exact, abs=0.015)
    assert estimate.measurements["two_qubit_count"].iloc[0] == native.count_ops()["cz"]


def test_ibms_backend_runs_the_users_qubit(measure, tmp_path):
    """In Runtime's local mode, on the qubit that its filter would drop for misreading."""
    device, backend = fake_device("fake_manila"), IBMDevice(name="fake_manila")
    circuit = QuantumCircuit(1)
    circuit.x(0)
    native = transpile(circuit, target=device.target, initial_layout=[2])
    workload = workload_of(native, "mine", parse_observable("Z"))
    assert backend.compile(workload, Context(cache_dir=tmp_path)).device_qubits == (2,)
    table = measure(native, "IIZII", backend, scale_factors=(1, 3), shots=4000).measurements
    assert -0.85 < table["value"][0] < -0.65  # Every other qubit gives less than -0.88.


def test_gates_that_cancel_leave_nothing_to_fold(measure):
    circuit = QuantumCircuit.from_qasm_file(INPUTS / "cancels.qasm")

    def problem(level):
        backend = FakeDevice(name="fake_manila", optimization_level=level)
        return unresolved_factors(measure(circuit, "Z", backend, scale_factors=(1, 3, 5)).measurements)

    assert "Nothing was left to fold" in problem(1)
    assert "backend.optimization_level=0" in problem(1)
    assert problem(0) is None


def test_factors_that_come_out_nearly_alike(measure):
    bell = QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    table = measure(bell, "Z", FakeDevice(name="fake_fez"), scale_factors=(1, 2, 3)).measurements
    assert 2.8 < table["realised_scale_factor"][1] < 3
    assert "cannot tell scale factors 2,3 apart" in unresolved_factors(table)
