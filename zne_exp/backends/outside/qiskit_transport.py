"""The transport to any Qiskit backend or sampler."""

import json
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2
from qiskit.providers import BackendV2

from zne_exp.backends.base import Context
from zne_exp.backends.jobs import templates
from zne_exp.backends.jobs.circuits import JobCircuit, misfit
from zne_exp.backends.jobs.ledger import JobRecord
from zne_exp.backends.jobs.transport import (
    ONE_CASE,
    UNLIMITED,
    Failure,
    Job,
    JobFailedError,
    Limits,
    Load,
    LookupFailedError,
    RefusedError,
    Transport,
)
from zne_exp.backends.outside.identity import described, is_noise_model
from zne_exp.devices.angles import AngleRanges
from zne_exp.devices.device import Device
from zne_exp.support.errors import InputError
from zne_exp.support.identity import derive_seed

_LOCAL = {
    *("AerBackend", "BasicSimulator", "BraketLocalBackend", "FakeBackendV2", "GenericBackendV2"),
    "StatevectorSampler",
}
"""Classes that are known to run on this machine. Anything else may cost money."""
_HARMLESS = {"shots", "default_shots", "memory", "environment", "max_execution_time", "extra_metadata"}
"""Options that do not change what a device returns."""
_ANGLES_PER_GATE = 10
"""How many angles take the memory of one gate of a Qiskit circuit."""


def is_local(source: object) -> bool:
    return any(kind.__name__ in _LOCAL for kind in type(source).__mro__)


class QiskitTransport(Transport):
    """It relies only on Qiskit's interfaces. `vendors` has a subclass where a client needs more."""

    angles: AngleRanges = ()
    """The ranges that the service enforces, where the target does not show them."""

    def __init__(self, source: Any, options: Mapping[str, Any]) -> None:
        if not isinstance(source, BackendV2 | BaseSamplerV2):
            raise InputError(
                f"backend.source must be a Qiskit BackendV2 or SamplerV2, not {type(source).__name__}."
            )
        self.source, self.options = source, options
        self.backend: Any = backend_behind(source)
        """None for a sampler that has none."""
        self.name: str = self.backend.name if self.backend else type(source).__name__
        self.is_local = is_local(self.backend or source)
        self._own_noise: Any = None
        """The noise model that a fake device makes from its calibration when it first runs."""
        # Qiskit's adapter binds the angles itself, and its backend then charges for each circuit.
        is_adapter = isinstance(source, BackendSamplerV2) and not self.is_local
        self.takes_parameters = isinstance(source, BaseSamplerV2) and not is_adapter

    @property
    def limits(self) -> Limits:
        if self.is_local:
            return ONE_CASE
        most = UNLIMITED._replace(circuits=getattr(self.backend, "max_circuits", None) or math.inf)
        return Limits(most, most_shots=getattr(self.backend, "max_shots", None) or math.inf)

    def load(self, circuits: Sequence[JobCircuit]) -> Load:
        load = super().load(circuits)
        if self.is_local or not self.takes_parameters:  # A simulator binds every row of angles.
            return load
        pubs = templates.by_template(circuits)
        if math.isinf(self.limits.most.circuits):  # Rows count for nothing, so a scan's points share a job.
            load = load._replace(circuits=len(pubs))
        angles = sum(circuit.angle_count for circuit in circuits)
        return load._replace(gates=sum(pub[0].gate_count for pub in pubs) + angles / _ANGLES_PER_GATE)

    @cached_property
    def device(self) -> Device | None:
        return Device.of(self.backend) if self.backend and self.backend.num_qubits else None

    def readout(self) -> Sequence[tuple[float, float]]:
        """Ask afresh, since `device` may be hours old."""
        return Device.of(self.backend).readout

    # Which device it is

    @cached_property
    def identity(self) -> object:
        """Text that tells this device from others. It covers a simulator's noise, but no calibration."""
        noise = [self.device and self.device.fingerprint, self._backends_noise] if self.is_local else None
        return json.dumps(
            [type(self.source).__name__, self.name, self.options, noise], default=_spelt, sort_keys=True
        )

    def forget_identity(self) -> None:
        vars(self).pop("identity", None)

    def traits(self) -> dict[str, object]:
        """Return what else makes this another device: by default, the options that have been changed."""
        found = _changed_options(self.backend) if self.backend else {}
        if self.is_local:
            found.pop("noise_model", None)
        if self.source is not self.backend and (own := _changed_options(self.source)):
            found["options"] = own
        if opaque := {k: described(v) for k, v in self.options.items() if " at 0x" in repr(v)}:
            found["run_options"] = opaque  # `identity` has only their types.
        return found

    def looks(self) -> object:
        """Return what would hardly differ for one device, though it may."""
        return self.backend and [type(self.backend).__name__, sorted(self.backend.target.operation_names)]

    @property
    def noise_model(self) -> Any:
        """That of a simulator, wherever it has been given."""
        sampler = getattr(self.source, "options", None)
        places = [
            self.options,
            *(getattr(sampler, key, None) or {} for key in ("run_options", "backend_options")),
        ]
        models = [*(place.get("noise_model") for place in places), self._backends_noise]
        return next(filter(is_noise_model, models), None)

    @property
    def _backends_noise(self) -> Any:
        model = getattr(getattr(self.backend, "options", None), "noise_model", None)
        return None if model is self._own_noise else model

    # Before paying

    def check(self, circuits: Sequence[JobCircuit], context: Context) -> None:
        anyway = "backend.check_circuits=false sends them all the same."
        if reason := self.optimiser(circuits):
            raise InputError(f"Nothing was submitted: the circuits would lose their folds. {reason} {anyway}")
        device = None if self.is_local else self.device
        if device and device.natives and (problem := misfit(circuits, device.target)):
            raise InputError(f"Nothing was submitted: circuits do not fit {self.name}. {problem} {anyway}")

    def optimiser(self, circuits: Sequence[JobCircuit]) -> str:
        """Say what would optimise these circuits on their way, and how to stop it. It is empty if nothing."""
        return ""

    # Jobs

    def build(self, circuit: JobCircuit, angles: Sequence[Any] | None = None) -> QuantumCircuit:
        return circuit.build(self.backend and self.backend.target.dt, angles)

    def submit(self, circuits: Sequence[JobCircuit], record: JobRecord) -> Job:
        options = dict(self.options)
        if self.source is self.backend and getattr(self.backend.options, "seed_simulator", 0) is None:
            options.setdefault("seed_simulator", derive_seed([circuit.name for circuit in circuits]))
        built = templates.pubs(circuits, self.build, self.takes_parameters)
        had_noise = self._backends_noise is not None
        job = self.source.run(built, **options | {"shots": circuits[0].shots})
        if not had_noise:
            self._own_noise = self._backends_noise or self._own_noise
        return job

    def find(self, record: JobRecord) -> Job | None:
        if self.is_local or not record.job_id:
            return None
        try:
            return self.retrieve(record.job_id)
        except JobFailedError:
            raise
        except Exception as error:
            raise LookupFailedError(f"could not be looked up ({error})") from error

    def retrieve(self, job_id: str) -> Job | None:
        """Return an earlier job, or None if the provider has no way to. Raise if it does not know the job."""
        if self.source is self.backend and hasattr(self.backend, "retrieve_job"):
            return self.backend.retrieve_job(job_id)
        service = getattr(self.backend, "service", None)
        return service.job(job_id) if service is not None and hasattr(service, "job") else None

    def has_ended(self, job: Job) -> bool:
        return _state(job) not in ("INITIALIZING", "VALIDATING", "QUEUED", "RUNNING")

    def counts(self, job: Job) -> object:
        try:
            return self.read(job)
        except Exception as error:
            if self.is_local:
                raise
            if (state := _state(job)) == "CANCELLED":
                raise JobFailedError("was cancelled") from error
            if state == "ERROR":
                raise JobFailedError(f"failed ({error})") from error
            raise RefusedError(f"The result of job {job.job_id()} could not be fetched: {error}.") from error

    def read(self, job: Job) -> object:
        """Wait for a job, and return what `counts` does. Any error is left to `counts` to sort out."""
        result = job.result()
        if self.source is not self.backend:
            return templates.sampled_counts(result)
        return [
            result.get_counts(index) if one.success or self.is_local else Failure(_why(result, one))
            for index, one in enumerate(result.results)
        ]


def _why(result: Any, experiment: Any) -> str:
    reasons = getattr(experiment, "status", None), getattr(result, "error_data", None)
    return str(next(filter(None, reasons), "no reason is given"))


def _state(job: Job) -> str | None:
    """Return the name of a job's `JobStatus`, or None if the provider does not answer."""
    with suppress(Exception):
        return getattr(status := job.status(), "name", status)
    return None


def backend_behind(source: Any) -> BackendV2 | None:
    """Return a backend itself, or that of a sampler if it has one."""
    if isinstance(source, BackendV2):
        return source
    found = getattr(source, "backend", None) or getattr(source, "_backend", None)
    found = found() if callable(found) else found
    return found if isinstance(found, BackendV2) else None


def _changed_options(source: Any) -> dict[str, object]:
    """Describe the options of a backend or sampler that differ from its defaults."""
    if (options := getattr(source, "options", None)) is None:
        return {}
    defaults: Any = {}
    with suppress(Exception):  # Without the defaults, all options count.
        defaults = described(source._default_options() if isinstance(source, BackendV2) else type(options)())
    now = described(options)
    if not (isinstance(now, dict) and isinstance(defaults, dict)):
        return {}
    return {key: value for key, value in now.items() if key not in _HARMLESS and value != defaults.get(key)}


def _spelt(option: object) -> str:
    if is_noise_model(option):
        return str(described(option))
    if " at 0x" in (text := repr(option)):  # An address would differ at each run, and buy everything again.
        return type(option).__name__
    return text
