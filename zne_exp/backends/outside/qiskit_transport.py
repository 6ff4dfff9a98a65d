"""The transport to any Qiskit backend or sampler."""

import json
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

from qiskit.primitives import BackendSamplerV2, BaseSamplerV2
from qiskit.providers import BackendV2

from zne_exp.backends.jobs import templates
from zne_exp.backends.jobs.circuits import JobCircuit
from zne_exp.backends.jobs.ledger import JobRecord
from zne_exp.backends.jobs.transport import (
    ONE_CASE,
    UNLIMITED,
    Job,
    JobFailedError,
    Limits,
    Load,
    LookupFailedError,
    RefusedError,
    Status,
    Transport,
)
from zne_exp.devices.device import Device
from zne_exp.support.errors import InputError
from zne_exp.support.identity import derive_seed

_LOCAL = {
    *("AerBackend", "BasicSimulator", "BraketLocalBackend", "FakeBackendV2", "GenericBackendV2"),
    "StatevectorSampler",
}
"""Classes that are known to run on this machine. Anything else may cost money."""
_ANGLES_PER_GATE = 10
"""How many angles take the memory of one gate of a Qiskit circuit."""


def is_local(source: object) -> bool:
    return any(kind.__name__ in _LOCAL for kind in type(source).__mro__)


class QiskitTransport(Transport):
    def __init__(self, source: Any, options: Mapping[str, Any]) -> None:
        if not isinstance(source, BackendV2 | BaseSamplerV2):
            raise InputError(
                f"backend.source must be a Qiskit BackendV2 or SamplerV2, not {type(source).__name__}."
            )
        self._source, self._options = source, options
        self.backend: Any = source if isinstance(source, BackendV2) else _behind(source)
        """None for a sampler that has none."""
        self.name: str = self.backend.name if self.backend else type(source).__name__
        self.is_local = is_local(self.backend or source)
        # Qiskit's adapter binds the angles itself, and its backend then charges for each circuit.
        is_adapter = isinstance(source, BackendSamplerV2) and not self.is_local
        self.takes_parameters = isinstance(source, BaseSamplerV2) and not is_adapter

    @property
    def limits(self) -> Limits:
        if self.is_local:
            return ONE_CASE
        return Limits(UNLIMITED._replace(circuits=getattr(self.backend, "max_circuits", None) or math.inf))

    def load(self, circuits: Sequence[JobCircuit]) -> Load:
        load = super().load(circuits)
        if self.is_local or not self.takes_parameters:  # A simulator binds every row of angles.
            return load
        pubs = templates.by_template(circuits)
        angles = sum(circuit.angle_count for circuit in circuits)
        return load._replace(gates=sum(pub[0].gate_count for pub in pubs) + angles / _ANGLES_PER_GATE)

    @cached_property
    def device(self) -> Device | None:
        return Device.of(self.backend) if self.backend and self.backend.num_qubits else None

    @cached_property
    def identity(self) -> object:
        """A simulator's noise is part of what it is. A real device's calibration is not."""
        noise = None
        if self.is_local:
            model = getattr(getattr(self.backend, "options", None), "noise_model", None)
            noise = [self.device and self.device.fingerprint, model]
        described = [type(self._source).__name__, self.name, self._options, noise]
        return json.dumps(described, default=_spelt, sort_keys=True)

    def readout(self) -> Sequence[tuple[float, float]]:
        """Ask afresh, since `device` may be hours old."""
        return Device.of(self.backend).readout

    def submit(self, circuits: Sequence[JobCircuit], record: JobRecord) -> Job:
        options = dict(self._options)
        if self._source is self.backend and getattr(self.backend.options, "seed_simulator", 0) is None:
            options.setdefault("seed_simulator", derive_seed([circuit.name for circuit in circuits]))
        build = partial(JobCircuit.build, dt=self.backend and self.backend.target.dt)
        built = list(templates.pubs(circuits, build) if self.takes_parameters else map(build, circuits))
        return self._source.run(built, **options | {"shots": circuits[0].shots})

    def find(self, record: JobRecord) -> Job | None:
        if self.is_local or not record.job_id:
            return None
        try:
            return self._retrieve(record.job_id)
        except Exception as error:
            raise LookupFailedError(f"could not be looked up ({error})") from error

    def _retrieve(self, job_id: str) -> Job | None:
        if self._source is self.backend and hasattr(self.backend, "retrieve_job"):
            return self.backend.retrieve_job(job_id)
        service = getattr(self.backend, "service", None)
        return service.job(job_id) if service is not None and hasattr(service, "job") else None

    def status(self, job: Job) -> Status:
        if (state := _state(job)) in ("INITIALIZING", "VALIDATING", "QUEUED"):
            return "queued"
        return "running" if state == "RUNNING" else "ended"

    def counts(self, job: Job) -> object:
        try:
            return self._read(job)
        except Exception as error:
            if self.is_local:
                raise
            if (state := _state(job)) == "CANCELLED":
                raise JobFailedError("was cancelled") from error
            if state == "ERROR":
                raise JobFailedError(f"failed ({error})") from error
            raise RefusedError(f"The result of job {job.job_id()} could not be fetched: {error}.") from error

    def _read(self, job: Job) -> object:
        result = job.result()
        if self._source is not self.backend:
            return templates.sampled_counts(result)
        return [result.get_counts(index) for index in range(len(result.results))]


def _state(job: Job) -> str | None:
    """Return the name of a job's `JobStatus`, or None if the provider does not answer."""
    with suppress(Exception):
        return getattr(status := job.status(), "name", status)
    return None


def _behind(sampler: BaseSamplerV2) -> BackendV2 | None:
    found = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    found = found() if callable(found) else found
    return found if isinstance(found, BackendV2) else None


def _spelt(option: object) -> str:
    from qiskit_aer.noise import NoiseModel

    from zne_exp.simulators.own_noise import OwnNoise

    if isinstance(option, NoiseModel):
        return OwnNoise(option).digest
    if " at 0x" in (text := repr(option)):  # An address would differ at each run, and buy everything again.
        return type(option).__name__
    return text
