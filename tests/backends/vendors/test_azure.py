import json
from types import SimpleNamespace

import pytest
from azure.quantum import Job, JobDetails
from azure.quantum.qiskit import AzureQuantumProvider

from tests.backends.vendors.ions import entangling, histogram
from zne_exp import InputError
from zne_exp.backends import Provider


class Workspace:
    """Stands for the workspace and its storage, where a job's id is the address of its data."""

    def __init__(self):
        self.details, self.inputs, self.interruptions = {}, {}, 0

    def append_user_agent(self, agent):
        pass

    def _get_target_status(self, name=None, provider_id=None):
        return [("ionq", SimpleNamespace(id="ionq.qpu.aria-1", target_profile=None, num_qubits=25))]

    def get_container_uri(self, job_id, container_name=None):
        return job_id

    def submit_job(self, job):
        self.details[job.id] = job.details.as_dict() | {"status": "Succeeded", "outputDataUri": job.id}
        return self.get_job(job.id)

    def get_job(self, job_id):
        return Job(self, JobDetails(json.loads(json.dumps(self.details[job_id]))))

    def upload(self, container_uri, input_data, **others):
        self.inputs[container_uri] = json.loads(input_data)
        return container_uri

    def download(self, uri):
        if self.interruptions:
            self.interruptions -= 1
            raise KeyboardInterrupt
        given = self.inputs[uri]
        return json.dumps({"histogram": histogram(given["circuit"], given["qubits"])}).encode()


@pytest.fixture
def workspace(monkeypatch):
    workspace = Workspace()
    monkeypatch.setattr(Job, "upload_input_data", workspace.upload)
    monkeypatch.setattr(Job, "download_data", workspace.download)
    return workspace


def aria(workspace, native=True, **settings):
    which = {"input_data_format": "ionq.circuit.v1", "gateset": "native"} if native else {}
    backend = AzureQuantumProvider(workspace).get_backend("ionq.qpu.aria-1", **which)
    return Provider(backend, **{"submit": True} | settings)


def test_ionqs_native_gates_run_a_circuit_to_a_job_and_are_recovered(workspace, measure, is_ideal):
    workspace.interruptions = 1
    with pytest.raises(KeyboardInterrupt):
        measure(aria(workspace))
    assert is_ideal(measure(aria(workspace, submit=False)))
    assert [entangling(given["circuit"]) for given in workspace.inputs.values()] == [2, 6, 10]


def test_other_gates_are_refused_before_paying(workspace, measure):
    with pytest.raises(InputError, match="would lose their folds"):
        measure(aria(workspace, native=False))
    assert not workspace.details


def test_jobs_are_quoted_and_budgeted(workspace, measure):
    with pytest.raises(InputError, match=r"3 job\(s\), 3 circuits, 1,500 shots may be paid for"):
        measure(aria(workspace, submit=False))
    with pytest.raises(InputError, match=r"3 jobs would pass backend\.job_budget=2"):
        measure(aria(workspace, job_budget=2))
    assert not workspace.details
    assert aria(workspace).most_circuits == 16


def test_the_robust_strategy_makes_do_with_few_jobs(workspace, measure, is_ideal):
    assert is_ideal(measure(aria(workspace), strategy="robust", total_shots=60_000))
    assert len(workspace.details) < 20
