"""What is sent, and what is made of the answer."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray, DataBin, SamplerPubResult
from qiskit_ibm_runtime import Batch
from qiskit_ibm_runtime.api.exceptions import RequestsApiError

from zne_exp.backends import FakeDevice, IBMDevice
from zne_exp.backends.jobs.ledger import JobRecord, JobResult, Ledger
from zne_exp.backends.jobs.templates import sampled_counts
from zne_exp.circuits import Request, WState, parse_observable, workload_of
from zne_exp.circuits.gates import Gate
from zne_exp.support.errors import InputError

ONCE = {"repetitions": 1}


def flipped(observable):
    """Prepare |011>."""
    circuit = QuantumCircuit(3)
    circuit.x(0)
    circuit.cx(0, 1)
    return workload_of(circuit, f"flipped {observable}", parse_observable(observable)(3))


@pytest.mark.parametrize("observable", ["Z", "X"])
def test_local_mode_agrees_with_the_simulator(study, measure, observable):
    """Runtime's own Batch and SamplerV2, with Aer and the device's noise behind them."""
    (workload,) = WState(2).workloads(Request(parse_observable(observable)))
    protocol = {"scale_factors": (1.0, 5.0, 9.0), "repetitions": 2}
    local = study(
        workloads=[workload],
        protocol=protocol | {"shots": 20_000},
        name="fake_manila",
        submit=False,
        shots_per_job=10**6,
    )
    selection = {"transpilations": 2, "max_readout_error": 0.05, "max_two_qubit_error": 0.1}
    simulator = FakeDevice(name="fake_manila", optimization_level=3, **selection)
    exact = measure(workload.build(), observable, simulator, shots=10**12, **protocol).measurements
    assert local["gate_count"].tolist() == exact["gate_count"].tolist()
    assert (abs(local["value"] - exact["value"]) < 5 * local["stderr"]).all()
    assert abs(exact["value"][0] - exact["value"][2]) > 15 * local["stderr"].max()
    assert local["value"][:3].tolist() != local["value"][3:].tolist()


def test_jobs_hold_whole_cases_with_their_folds_and_no_mitigation(ibm, study):
    study(protocol={"repetitions": 5}, shots_per_job=800)
    programs = [job.decoded()[0] for job in ibm.accepted]
    folds = [[item.circuit.count_ops()["cx"] for item in program.items] for program in programs]
    assert folds == [[1, 3, 5, 1, 3, 5], [1, 3, 5, 1, 3, 5], [1, 3, 5]]
    for program in programs:
        options = program.passthrough_data["post_processor"]["options"]
        assert program.shots == 100
        assert not options["twirling"]["enable_gates"]
        assert not options["twirling"]["enable_measure"]
        assert not options["dynamical_decoupling"]["enable"]


def test_a_case_too_large_for_a_job_is_refused(ibm, study):
    with pytest.raises(InputError, match="12,000,000 shots, and a job takes 10,000,000"):
        study(protocol={"shots": 4_000_000}, shot_budget=10**9)
    assert not ibm.accepted


def test_each_bit_belongs_to_its_qubit(ibm, study):
    observables = ["ZII", "IIZ", "P011", "P110", "IIZ + 2*IZI + 4*ZII", "III"]
    table = study(workloads=list(map(flipped, observables)), protocol=ONCE, shots_per_job=10_000)
    assert table["value"].tolist() == np.repeat([1, -1, 1, 0, 1, 1], 3).tolist()


def test_wide_bitstrings_survive_the_ledger(tmp_path):
    shots = BitArray.from_counts({"1" + "0" * 68 + "1": 3, "0" * 68 + "10": 5})
    ledger, record = Ledger(tmp_path, "ibm_test"), JobRecord("tag", "done", "", None, 8, [{}], "")
    ledger.keep_result(
        record,
        JobResult(sampled_counts([SamplerPubResult(DataBin(bits=shots))]), [None, (0.1, 0.2)], "digest"),
    )
    ((bits, counts),), *rest = ledger.result(record)
    assert {tuple(np.flatnonzero(row)): n for row, n in zip(bits, counts, strict=True)} == {
        (0, 69): 3,
        (1,): 5,
    }
    assert rest == [[None, (0.1, 0.2)], "digest"]


@pytest.mark.parametrize(("twirling", "expected"), [(False, (1 - 0.1) / 0.7), (True, 1 / 0.7)])
def test_readout_is_corrected_by_the_calibration_at_run_time(ibm, study, twirling, expected):
    def drift(job):
        for qubit in range(5):
            ibm.recalibrate(qubit, prob_meas1_prep0=0.1, prob_meas0_prep1=0.2)

    ibm.events["polling"] = [drift]
    table = study(workloads=[flipped("ZII")], protocol=ONCE | {"readout_correction": True}, twirling=twirling)
    assert table["value"].tolist() == pytest.approx([expected] * 3)


@pytest.mark.parametrize("twirling", [False, True])
def test_twirling_and_decoupling_keep_the_folds(ibm, study, twirling):
    table = study(workloads=[flipped("IZI")], protocol=ONCE, twirling=twirling, dynamical_decoupling="XY4")
    assert table["value"].tolist() == [-1] * 3
    program, _ = ibm.accepted[0].decoded()
    assert [item.circuit.count_ops()["cx"] for item in program.items] == [1, 3, 5]
    layout = set(map(int, study.campaign.tables()["Layouts"][0]["Device qubits"].split()))
    for circuit in (item.circuit for item in program.items):
        pulsed = {qubit for step in circuit.data if step.name != "delay" for qubit in step.qubits}
        assert circuit.count_ops()["x"] >= 4
        assert {circuit.find_bit(qubit).index for qubit in pulsed} <= layout < set(range(5))
    assert f"{sum(program.shots * item.size() for item in program.items)} shots" in study.said[0]


def test_a_gate_that_the_device_lacks_is_caught_before_sending(ibm, study, monkeypatch):
    compile_ = IBMDevice.compile

    def uncoupled(*arguments):
        return replace(compile_(*arguments), device_qubits=(0, 4), gates=(Gate("cx", (0, 1)),))

    monkeypatch.setattr(IBMDevice, "compile", uncoupled)
    with pytest.raises(InputError, match=r"cx on qubits \(0, 4\) is not supported"):
        study()
    assert not ibm.accepted


@pytest.mark.parametrize(("plan_has_batch", "wanted", "in_batch"), [(1, 1, 3), (0, 1, 0), (1, 0, 0)])
def test_jobs_go_in_a_batch_if_there_is_one(ibm, study, monkeypatch, plan_has_batch, wanted, in_batch):
    def create(self, create_new):
        if not plan_has_batch:
            raise RequestsApiError("You are not authorized to run a session", 400)

    batches, run = [], Batch._run
    monkeypatch.setattr(Batch, "_create_session", create)
    monkeypatch.setattr(Batch, "_run", lambda self, **job: batches.append(self) or run(self, **job))
    assert len(study(batch=bool(wanted))) == ibm.circuits_bought == 9
    assert len(batches) == in_batch
    assert not any(batch._active for batch in batches)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"name": "../kingston"}, "such as ibm_kingston"),
        ({"name": "ibm_tset"}, "Did you mean 'ibm_test'"),
        ({"name": "fake_manilla"}, "Did you mean 'fake_manila'"),
        ({"shots_per_job": 10**8}, "shots_per_job"),
        ({"retries": -1}, "retries"),
    ],
)
def test_wrong_settings_are_named(ibm, study, settings, message):
    with pytest.raises(InputError, match=message):
        study(**settings)


def test_local_mode_leaves_wide_circuits_to_the_simulator(study):
    with pytest.raises(InputError, match=r"not 16\..*backend=fake backend\.name=fake_algiers"):
        workloads = WState(16).workloads(Request(parse_observable("Z")))
        study(workloads=workloads, name="fake_algiers", transpilations=1, max_readout_error=None)
