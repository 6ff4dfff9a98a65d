import io
import json
import re

import pytest
from botocore.client import BaseClient
from braket.aws import AwsDevice
from braket.default_simulator import StateVectorSimulator
from braket.schema_common import BraketSchemaBase
from braket.task_result import ProgramSetExecutableFailure
from qiskit_braket_provider import BraketAwsBackend, BraketLocalBackend, BraketSampler

from zne_exp import InputError
from zne_exp.backends import Provider

ARN = "arn:aws:braket:eu-north-1::device/qpu/iqm/Garnet"
VERBATIM = {"run_options": {"verbatim": True}, "submit": True}


class Aws:
    """Answers botocore's calls as a device like IQM's Garnet would. Braket's own simulator runs the tasks."""

    def __init__(self):
        self.tasks, self.failing, self.interruptions = [], set(), 0
        self.program_sets = {"maximumExecutables": 100, "maximumTotalShots": 200_000}

    def GetDevice(self, deviceArn):
        actions = {
            "braket.ir.openqasm.program": {"supportedOperations": ["prx", "cz", "cnot", "rx", "rz", "x"]}
        }
        if self.program_sets:
            actions["braket.ir.openqasm.program_set"] = self.program_sets
        graph = {"1": ["2"], "2": ["1", "3"], "3": ["2", "4"], "4": ["3"]}
        capabilities = {
            "braketSchemaHeader": {
                "name": "braket.device_schema.iqm.iqm_device_capabilities",
                "version": "1",
            },
            "service": {"executionWindows": [], "shotsRange": [10, 20_000]},
            "action": {
                kind: {"actionType": kind, "version": ["1"], **rest} for kind, rest in actions.items()
            },
            "paradigm": {
                "qubitCount": 4,
                "nativeGateSet": ["prx", "cz"],
                "connectivity": {"fullyConnected": False, "connectivityGraph": graph},
            },
            "deviceParameters": {},
        }
        described = {
            "deviceName": "Garnet",
            "deviceStatus": "ONLINE",
            "deviceType": "QPU",
            "providerName": "IQM",
        }
        return described | {"deviceCapabilities": json.dumps(capabilities)}

    def CreateQuantumTask(self, action, shots, **others):
        action = BraketSchemaBase.parse_raw_schema(action)
        if programs := getattr(action, "programs", None):
            assert len(programs) <= self.program_sets["maximumExecutables"]
            assert shots <= self.program_sets["maximumTotalShots"]
        first, self.tasks = len(self.sources), [*self.tasks, {"action": action, "shots": shots}]
        self.tasks[-1]["failed"] = [n - first for n in self.failing if first <= n < len(self.sources)]
        return {"quantumTaskArn": f"arn:aws:braket:eu-north-1:1:quantum-task/{len(self.tasks) - 1}"}

    @property
    def sources(self):
        actions = (task["action"] for task in self.tasks)
        return [program.source for action in actions for program in getattr(action, "programs", [action])]

    def GetQuantumTask(self, quantumTaskArn, **others):
        task = self.tasks[int(number := quantumTaskArn.rpartition("/")[2])]
        is_set = hasattr(task["action"], "programs")
        return {
            "quantumTaskArn": quantumTaskArn,
            "status": "FAILED" if task["failed"] and not is_set else "COMPLETED",
            "failureReason": "The fridge is warm",
            "actionMetadata": {"actionType": f"braket.ir.openqasm.program{'_set' * is_set}"},
            "outputS3Bucket": "bucket",
            "outputS3Directory": number,
        }

    def GetObject(self, Key, **others):
        if self.interruptions:
            self.interruptions -= 1
            raise KeyboardInterrupt
        task = self.tasks[int(Key.partition("/")[0])]
        result = StateVectorSimulator().run(task["action"], shots=task["shots"])
        for position in task["failed"]:
            why = {"failureReason": "The fridge is warm", "retryable": True, "category": "DEVICE"}
            failure = ProgramSetExecutableFailure(inputsIndex=0, failureMetadata=why)
            result.programResults[position].executableResults[0] = failure
        return {"Body": io.BytesIO(result.json().encode())}


@pytest.fixture
def aws(monkeypatch):
    aws = Aws()
    settings = {"ACCESS_KEY_ID": "none", "SECRET_ACCESS_KEY": "none", "DEFAULT_REGION": "eu-north-1"}
    for name, value in (settings | {"EC2_METADATA_DISABLED": "true"}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.setenv("AMZN_BRAKET_TASK_RESULTS_S3_URI", "s3://bucket/tasks")
    monkeypatch.setattr(BaseClient, "_make_api_call", lambda _, name, given: getattr(aws, name)(**given))
    return aws


def garnet():
    return BraketAwsBackend(device=AwsDevice(ARN))


def test_the_local_backend_keeps_the_folds(measure, is_ideal):
    found = measure(Provider(BraketLocalBackend(), run_options={"verbatim": True}))
    assert is_ideal(found)
    assert found.measurements["two_qubit_count"].tolist() == [2, 6, 10]


@pytest.mark.parametrize("source", [garnet, lambda: BraketSampler(garnet())])
def test_circuits_that_are_not_verbatim_are_refused_before_paying(aws, measure, source):
    with pytest.raises(InputError, match=r"would lose their folds.*verbatim"):
        measure(Provider(source(), submit=True))
    assert not aws.tasks


@pytest.mark.parametrize("has_program_sets", [True, False])
def test_a_job_is_recovered_after_an_interruption(aws, measure, is_ideal, has_program_sets):
    aws.program_sets, aws.interruptions = has_program_sets and aws.program_sets, 1
    with pytest.raises(KeyboardInterrupt):
        measure(Provider(garnet(), **VERBATIM))
    assert is_ideal(measure(Provider(garnet(), **VERBATIM | {"submit": False})))
    assert len(aws.tasks) == (1 if has_program_sets else 3)
    assert [source.count("cz ") for source in aws.sources] == [2, 6, 10]


@pytest.mark.parametrize("has_program_sets", [True, False])
def test_of_a_job_that_partly_failed_only_that_part_is_bought_again(aws, measure, is_ideal, has_program_sets):
    aws.program_sets, aws.failing = has_program_sets and aws.program_sets, {1}
    for _ in range(2):
        with pytest.raises(InputError, match="Nothing was measured"):
            measure(Provider(garnet(), **VERBATIM))
        assert re.search(r"circuits that failed \(The fridge is warm\).*backend.retries=1", measure.warned)
    assert is_ideal(measure(Provider(garnet(), retries=1, **VERBATIM)))
    assert len(aws.sources) == 4


def test_jobs_keep_to_the_limits_of_program_sets(aws, measure, is_ideal):
    aws.program_sets = {"maximumExecutables": 2, "maximumTotalShots": 1_000}
    assert is_ideal(measure(Provider(garnet(), **VERBATIM), shots=300))
    assert [task["shots"] for task in aws.tasks] == [600, 300]
    assert is_ideal(measure(Provider(garnet(), **VERBATIM), shots=1_200))
    assert [task["shots"] for task in aws.tasks[2:]] == [600] * 6
    with pytest.raises(InputError, match="takes at least 10"):
        measure(Provider(garnet(), **VERBATIM), shots=5)


def test_a_calibration_circuit_with_no_gates_keeps_its_physical_qubits(aws, measure):
    measure(Provider(garnet(), **VERBATIM), readout_correction="measured", twirls=16, shots=480)
    assert any("prx(0.0, 0.0)" in source and source.count("prx") == 1 for source in aws.sources)
    assert all("#pragma braket verbatim" in source and "q[" not in source for source in aws.sources)


@pytest.mark.parametrize("is_sampler", [False, True])
def test_the_robust_strategy_runs(aws, robust, is_ideal, is_sampler):
    sampler = Provider(BraketSampler(garnet(), verbatim=True), submit=True)
    assert is_ideal(robust(sampler if is_sampler else Provider(garnet(), **VERBATIM)))
