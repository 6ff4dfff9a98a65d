"""The devices of the projects in projects.py. Their jobs are files, so they are stored with the project."""

import json
from contextlib import contextmanager
from pathlib import Path

import pytest
from qiskit import qasm3
from qiskit.providers import BackendV2, Options
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.result import Result
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_ibm_runtime import qiskit_runtime_service
from qiskit_ibm_runtime.accounts import Account

from tests.backends.ibm.stand_in import CRN, WebApi

BASIS = ["rz", "sx", "x", "cx"]
JOBS = Path("jobs")
"""In the project's folder: a file for everything that any device was asked to run."""
BUSY = Path("busy")
"""While this file exists, the user gives up waiting for results with Ctrl-C."""


def jobs():
    return sorted(path.name for path in JOBS.glob("*.json"))


def wait():
    if BUSY.exists():
        raise KeyboardInterrupt


def simulate(circuits, shots):
    noise = NoiseModel(BASIS)
    noise.add_all_qubit_quantum_error(depolarizing_error(0.04, 2), "cx")
    noise.add_all_qubit_readout_error(ReadoutError([[0.98, 0.02], [0.05, 0.95]]))
    seed = 10**6 * (len(jobs()) + 1)
    return AerSimulator(noise_model=noise).run(circuits, shots=shots, seed_simulator=seed).result()


def accept(circuits, shots):
    """Run circuits, and keep their counts as a job."""
    result, job = simulate(circuits, shots), Job(f"job{len(jobs()):03}")
    JOBS.mkdir(exist_ok=True)
    job.path.write_text(json.dumps([result.get_counts(index) for index in range(len(circuits))]))
    return job


def run(circuits, shots):
    """An Executor's function. On a busy device, only the first call comes back."""
    if jobs():
        wait()
    return json.loads(accept(circuits, shots).path.read_text())


def run_files(folder):
    """Give the counts that `backend=manual` asks for."""
    entries = json.loads(Path(folder, "manifest.json").read_text())["circuits"]
    circuits = [qasm3.loads(Path(folder, "circuits", f"{name}.qasm").read_text()) for name in entries]
    (shots,) = {entry["shots"] for entry in entries.values()}
    result = simulate(circuits, shots)
    for index, name in enumerate(entries):
        Path(folder, "counts", f"{name}.json").write_text(json.dumps(result.get_counts(index)))


class Job:
    def __init__(self, name):
        self.path = JOBS / f"{name}.json"

    def job_id(self):
        return self.path.stem

    def status(self):
        return "DONE"

    def result(self):
        wait()
        results = [
            {"success": True, "shots": sum(counts.values()), "data": {"counts": counts}}
            for counts in json.loads(self.path.read_text())
        ]
        header = {"backend_name": "trap", "backend_version": "1", "job_id": self.job_id(), "success": True}
        return Result.from_dict(header | {"results": results})


class Trap(BackendV2):
    """A vendor's remote device, which has a calibration and can look its jobs up."""

    max_circuits, target = 300, None

    def __init__(self):
        super().__init__(name="trap")
        self.target = GenericBackendV2(4, BASIS, seed=1).target

    @classmethod
    def _default_options(cls):
        return Options()

    def run(self, circuits, shots, **options):
        return accept(circuits, shots)

    def retrieve_job(self, job_id):
        return Job(job_id)


class IBM(WebApi):
    """It keeps a job's result in the place of its circuits, so that stored jobs need no simulator."""

    def program_run(self, *arguments, **options):
        answer = super().program_run(*arguments, **options)
        self.job(answer["id"]).write(text=self.job_results(answer["id"]), inputs=None)
        return answer

    def job_get(self, job_id, exclude_params=True):
        wait()
        return super().job_get(job_id, exclude_params)


@contextmanager
def ibm_account():
    """Put the stand-in behind Runtime's own client, and let nothing reach the network."""
    service = IBM(JOBS.absolute())
    instance = {"crn": CRN, "plan": "open", "name": "test", "tags": [], "pricing_type": "free"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("QISKIT_IBM_TOKEN", "not-a-real-key")
        patch.setenv("QISKIT_IBM_INSTANCE", CRN)
        patch.setattr(Account, "list_instances", lambda self: [instance])
        patch.setattr(qiskit_runtime_service, "RuntimeClient", lambda parameters: service)
        patch.setattr("socket.getaddrinfo", lambda *_, **__: pytest.fail("A host was looked up."))
        patch.setattr("socket.socket.connect", lambda *_: pytest.fail("A connection was opened."))
        yield
