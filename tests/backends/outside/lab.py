"""A user's side of things: a circuit, a noise model, and machines that have that noise, all run by Aer."""

import json
from pathlib import Path

from qiskit import QuantumCircuit, qasm3
from qiskit.providers import BackendV2, Options
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

from zne_exp.support.identity import derive_seed

BASIS = ["rz", "sx", "x", "cx"]


def circuit():
    """Its qubits differ, so that the order of bits matters."""
    built = QuantumCircuit(3)
    built.ry(0.6, 0)
    built.cx(0, 1)
    built.x(2)
    built.cx(1, 2)
    return built


def noise(error=0.06):
    model = NoiseModel(BASIS)
    model.add_all_qubit_quantum_error(depolarizing_error(error, 2), "cx")
    return model


def simulator():
    return AerSimulator(noise_model=noise())


def run(circuits, shots):
    seed = derive_seed([c.name for c in circuits])
    result = simulator().run(circuits, shots=shots, seed_simulator=seed).result()
    return [result.get_counts(index) for index in range(len(circuits))]


def run_files(folder, names=None):
    """Do what the owner of a far machine does with the files."""
    for name, entry in json.loads(Path(folder, "manifest.json").read_text())["circuits"].items():
        if names is None or name in names:
            loaded = qasm3.loads(Path(folder, "circuits", f"{name}.qasm").read_text())
            loaded.name = name
            Path(folder, "counts", f"{name}.json").write_text(json.dumps(run([loaded], entry["shots"])[0]))


class Job:
    def __init__(self, vendor, number, inner):
        self.vendor, self.number, self.inner = vendor, number, inner

    def job_id(self):
        return str(self.number)

    def status(self):
        return "ERROR" if self.number in self.vendor.failing else "DONE"

    def result(self):
        if error := self.vendor.trouble.pop(self.number, None):
            raise error
        if self.status() == "ERROR":
            raise RuntimeError("the laser is off")
        return self.inner.result()


class Vendor(BackendV2):
    """A vendor's backend, as far as zne_exp can tell: nothing says that it runs on this machine."""

    max_circuits = target = None

    def __init__(self, calibrated=False, max_circuits=None, retrieves=True):
        super().__init__(name="ion trap 1")
        self.max_circuits, self.jobs, self.sent, self.failing, self.trouble = max_circuits, [], [], set(), {}
        self.recalibrate(1 if calibrated else None)
        if retrieves:
            self.retrieve_job = lambda job_id: self.jobs[int(job_id)]

    def recalibrate(self, seed):
        self.target = (
            GenericBackendV2(6, list(BASIS), seed=seed).target
            if seed
            else Target.from_configuration(BASIS, 6)
        )

    @classmethod
    def _default_options(cls):
        return Options()

    def run(self, circuits, shots, **options):
        self.sent.append((circuits, options))
        self.jobs.append(
            Job(self, len(self.jobs), simulator().run(circuits, shots=shots, seed_simulator=len(self.jobs)))
        )
        return self.jobs[-1]
