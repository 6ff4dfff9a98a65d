"""A stand-in for IBM's remote service. Its jobs are files, so that they outlive a killed process.

Runtime's own IBMBackend, Batch and SamplerV2 run against it, and it decodes what they would send.
"""

import copy
import json
import uuid
from collections import defaultdict

from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import IBMBackend
from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.fake_provider.local_service import QiskitRuntimeLocalService
from qiskit_ibm_runtime.options_models import SimulatorOptions
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS


class Service:
    is_local = False

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir(exist_ok=True)
        self.calibration = FakeManilaV2().properties().to_dict()
        self.recalibrate(2, readout_error=0.03)  # So that all five qubits pass the filter.
        self.events = defaultdict(list)
        """By moment: what happens the next few times. Each is an exception, a function or None."""

    def reach(self, moment, *arguments):
        event = self.events[moment].pop(0) if self.events[moment] else None
        if isinstance(event, BaseException):
            raise event
        if event:
            event(*arguments)

    def recalibrate(self, qubit, **values):
        for entry in self.calibration["qubits"][qubit]:
            entry["value"] = values.get(entry["name"], entry["value"])

    def backend_properties(self, name, **options):
        return copy.deepcopy(self.calibration)

    def backends(self):
        configuration = copy.deepcopy(FakeManilaV2().configuration())
        configuration.backend_name = "ibm_test"
        return [IBMBackend(configuration, service=self, api_client=self, instance="crn:test")]

    def backend(self, name):
        if name != "ibm_test":
            raise QiskitBackendNotFoundError("No backend matches the criteria.")
        return self.backends()[0]

    def _run(self, program_id, options, inputs, **others):
        self.reach("before accepting")
        job = self.accept(options["job_tags"], inputs)
        self.reach("after accepting", job)
        return job

    def accept(self, tags, inputs):
        job = Job(self, f"job{len(self.accepted):03}-{uuid.uuid4().hex[:6]}")
        job.write(tags=tags, inputs=inputs, status="DONE", reason=None)
        return job

    @property
    def accepted(self):
        return [Job(self, path.stem) for path in sorted(self.folder.glob("*.json"))]

    @property
    def circuits_bought(self):
        return sum(len(job.read()["inputs"]["quantum_program"]["items"]) for job in self.accepted)

    def job(self, job_id):
        if not (self.folder / f"{job_id}.json").exists():
            raise RuntimeJobNotFound(job_id)
        return Job(self, job_id)

    def jobs(self, limit=10, job_tags=(), instance=None, descending=True):
        self.reach("listing")
        found = [job for job in self.accepted if set(job_tags) <= set(job.read()["tags"])]
        return found[:: -1 if descending else 1][:limit]


class Job:
    def __init__(self, service, job_id):
        self.service, self.path = service, service.folder / f"{job_id}.json"

    def read(self):
        return json.loads(self.path.read_text())

    def write(self, **changes):
        scratch = self.path.with_suffix(".part")
        scratch.write_text(json.dumps((self.read() if self.path.exists() else {}) | changes))
        scratch.replace(self.path)

    def decoded(self):
        """Return the program and the options."""
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS["v2.0"]
        return converter.decoder(converter.model.model_validate(self.read()["inputs"]))

    def job_id(self):
        return self.path.stem

    def status(self):
        self.service.reach("polling", self)
        return self.read()["status"]

    def error_message(self):
        return self.read()["reason"]

    def cancel(self):
        self.write(status="CANCELLED")

    def properties(self):
        return self.service.backend("ibm_test").properties()

    def result(self):
        """Run the circuits on perfect qubits."""
        self.service.reach("fetching")
        assert self.read()["status"] == "DONE"
        options = SimulatorOptions(seed_simulator=int(self.job_id()[3:6]) + 1)
        program, _ = self.decoded()
        for item in program.items:
            if hasattr(item, "samplex"):  # It is twirled.
                item.samplex.finalize()
        return QiskitRuntimeLocalService()._run_executor(AerSimulator(), options, program).result()
