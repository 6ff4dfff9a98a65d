"""A machine behind each transport. All have the controls of the stand-in for IBM, and keep jobs as files."""

import json
import os
import signal
import sys
from collections import defaultdict
from pathlib import Path

from qiskit.providers import JobStatus
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.result import Result

from tests.backends.ibm import stand_in
from tests.backends.ibm.conftest import Study, ibm_device
from tests.backends.outside import lab
from zne_exp.backends import Executor, Provider
from zne_exp.backends.ibm import service


class IBM(stand_in.Service):
    def backend_of(self, **settings):
        return ibm_device(**settings)

    def open_service(self, account, instance):
        return self

    def drift(self):
        for qubit in range(5):  # No layout at all could be chosen now.
            self.recalibrate(qubit, readout_error=0.2)


class Machine:
    """It runs circuits on perfect qubits."""

    reach, open_service = stand_in.Service.reach, None

    def __init__(self, folder):
        self.folder, self.events, self.calibration = folder, defaultdict(list), 1
        folder.mkdir(exist_ok=True)

    @property
    def accepted(self):
        return [Job(self, path.stem) for path in sorted(self.folder.glob("*.json"))]

    @property
    def circuits_bought(self):
        return sum(len(job.read()["result"]["results"]) for job in self.accepted)

    def accept(self, circuits, shots, **options):
        self.reach("before accepting")
        job = Job(self, f"job{len(self.accepted):03}")
        result = BasicSimulator().run(circuits, shots=shots, seed_simulator=len(self.accepted)).result()
        job.write(status="DONE", reason=None, result=result.to_dict())
        self.reach("after accepting", job)
        return job

    def drift(self):
        self.calibration += 1


class Job(stand_in.Job):
    def status(self):
        return JobStatus[super().status()]

    def result(self):
        self.service.reach("fetching")
        if (saved := self.read())["status"] != "DONE":
            raise RuntimeError(saved["reason"])
        return Result.from_dict(saved["result"])


class RemoteProvider(Machine):
    def backend_of(self, **settings):
        def retrieve_job(job_id):
            return {job.job_id(): job for job in self.accepted}[job_id]

        vendor = lab.Vendor(max_circuits=3)
        vendor.recalibrate(self.calibration)
        vendor.run, vendor.retrieve_job = self.accept, retrieve_job
        return Provider(vendor, **{"submit": True} | settings)


class LocalProvider(Machine):
    def backend_of(self, **settings):
        simulator = BasicSimulator()
        simulator.run = self.accept
        return Provider(simulator, basis=lab.BASIS, **settings)


class Function(Machine):
    def backend_of(self, **settings):
        def run(circuits, shots):
            return map(self.accept(circuits, shots).result().get_counts, range(len(circuits)))

        return Executor(run, name="lab", **settings)


REMOTE = {"ibm": IBM, "remote provider": RemoteProvider}
LOCAL = {"local provider": LocalProvider, "executor": Function}
ROUTES = REMOTE | LOCAL
MOMENTS = ("before accepting", "after accepting", "fetching")


def run_until_killed(folder, route, moment):
    """Measure three cases, and be killed outright at one moment of the second job."""
    folder.mkdir(parents=True)
    machine = ROUTES[route](folder / "machine")
    service.open_service = machine.open_service
    machine.events[moment] = [None, lambda *_: os.kill(os.getpid(), signal.SIGKILL)]
    Study(folder / "cache", machine.backend_of)()


if __name__ == "__main__":  # Forking spares each run the imports. Nothing may start threads before it.
    ends = {}
    for route in ROUTES:
        for moment in MOMENTS:
            if not (child := os.fork()):
                run_until_killed(Path(sys.argv[1], route, moment), route, moment)
                os._exit(0)
            ends[f"{route}/{moment}"] = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    print(json.dumps(ends))
