"""One device in Qiskit Runtime: its calibration, and sending, finding and reading its jobs."""

import copy
import json
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_ibm_runtime import Batch, SamplerV2
from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound

from zne_exp.backends.base import Context
from zne_exp.backends.ibm import quotas, service
from zne_exp.backends.ibm.circuits import check_fit, duration
from zne_exp.backends.ibm.options import Options, mock_device
from zne_exp.backends.ibm.service import patiently
from zne_exp.backends.jobs import templates
from zne_exp.backends.jobs.circuits import JobCircuit
from zne_exp.backends.jobs.ledger import JobRecord, Ledger, Readout
from zne_exp.backends.jobs.transport import (
    Job,
    JobFailedError,
    Limits,
    Load,
    LookupFailedError,
    NotSentError,
    RefusedError,
    Transport,
)
from zne_exp.backends.spending import Cost
from zne_exp.devices.counts import Counts
from zne_exp.devices.device import Device, reported_readout
from zne_exp.devices.fakes import fake_backend
from zne_exp.support.errors import InputError, suggest

SETTLING = 20.0
"""Seconds that a job whose submission was cut off is given to appear in the service's lists."""
_WAITING = ("INITIALIZING", "QUEUED")
_FAILURES = ("ERROR", "CANCELLED")
# Upper bounds on the size of what Runtime uploads, which a test holds to its encoder.
_BYTES_PER_CIRCUIT = 6_000
_BYTES_PER_GATE = 6
_BYTES_PER_PARAMETER = 25
_BYTES_PER_ANGLE = 11
_BYTES_PER_TWIRLED_GATE = 2_500
_FRESH_FOR = 300.0
"""Seconds before the calibration is fetched again."""


class Snapshot(NamedTuple):
    backend: Any
    device: Device
    properties: Any
    delay: float
    """Seconds between one shot and the next."""
    taken: float


class _LocalService:
    """Gives Runtime's local mode the look-ups that it lacks. Its jobs end with the process."""

    backend = staticmethod(fake_backend)

    def job(self, job_id: str) -> Job:
        raise RuntimeJobNotFound(job_id)

    def jobs(self, **filters: object) -> list[Job]:
        return []


class IBMTransport(Transport):
    """Connects when it is first asked something."""

    finds_by_tag = True
    remedies = quotas.REMEDIES

    def __init__(self, options: Options) -> None:
        self.name, self.is_local = options.name, options.is_local
        self.takes_parameters = not options.twirling
        self._options = options
        self._snapshot: Snapshot | None = None
        self._mode: Any = None
        """The Batch or the device to which `submit` sends. `batch` sets it."""
        self._seconds: dict[str, float] = {}
        self._bytes: dict[str, int] = {}
        """Like `_seconds`, by a circuit's shape."""

    @cached_property
    def _service(self) -> Any:
        if self._options.is_local:
            return _LocalService()
        account, instance = self._options.account, self._options.instance
        connect = partial(service.open_service, account, instance)
        return patiently("open the IBM account", connect, service.PAUSES[:2])

    def snapshot(self) -> Snapshot:
        if self._snapshot is None or time.monotonic() - self._snapshot.taken > _FRESH_FOR:
            self._snapshot = patiently(f"read the calibration of {self._options.name}", self._take_snapshot)
        return self._snapshot

    def _take_snapshot(self) -> Snapshot:
        name = self._options.name
        try:
            backend = self._service.backend(name)
        except QiskitBackendNotFoundError:
            names = [backend.name for backend in self._service.backends()]
            if not names or name in names:  # Runtime takes a list that it could not fetch for an empty one.
                raise ConnectionError("it lists no devices; if that lasts, check backend.instance") from None
            hint = suggest(name, names)
            raise InputError(f"backend.name: this account has no device '{name}'. {hint}") from None
        if getattr(backend, "is_mock", False):
            raise mock_device(name)
        if (properties := backend.properties()) is None:
            raise InputError(f"{name} reports no calibration, so no layout can be chosen.")
        delay = getattr(backend.configuration(), "default_rep_delay", None) or 250e-6
        return Snapshot(backend, Device.of(backend), properties, delay, time.monotonic())

    # Before sending

    @property
    def limits(self) -> Limits:
        usual = quotas.USUAL_IN_A_JOB._replace(shots=self._options.shots_per_job)
        return Limits(quotas.MOST_IN_A_JOB, usual, overhead=quotas.JOB_OVERHEAD, advice=quotas.ADVICE)

    def check(self, circuits: Sequence[JobCircuit], context: Context) -> None:
        check_fit(circuits, self.snapshot().device, self._options, context.warn)

    def load(self, circuits: Sequence[JobCircuit]) -> Load:
        load = self.usage(circuits)
        if np.greater(load, self.limits.most).any():  # It is refused before anything huge is built.
            return load
        return load._replace(megabytes=sum(map(self._input_bytes, self._pubs(circuits))) / 1e6)

    def usage(self, circuits: Sequence[JobCircuit]) -> Load:
        """Measure all of a load but its megabytes, which are slow to find. A template counts once."""
        snapshot, pubs, shots, gates, seconds = self.snapshot(), self._pubs(circuits), 0, 0, 0.0
        for pub in pubs:
            first = pub[0]
            if first.shape not in self._seconds:
                self._seconds[first.shape] = duration(first, snapshot.device)
            taken = len(pub) * self._options.shots_taken(first.shots)
            shots += taken
            gates += first.gate_count * self._options.randomisations(first.shots)
            seconds += taken * (self._seconds[first.shape] + snapshot.delay)
        return Load(len(pubs), shots, gates, seconds)

    def _pubs(self, circuits: Sequence[JobCircuit]) -> list[list[JobCircuit]]:
        return templates.by_template(circuits) if self.takes_parameters else [[c] for c in circuits]

    def _input_bytes(self, pub: Sequence[JobCircuit]) -> int:
        """Return the most that a circuit, or a template with its angles, adds to what is uploaded."""
        first = pub[0]
        if first.angle_count and self.takes_parameters:  # Encoding thousands of twirls would be slow.
            per_angle = _BYTES_PER_ANGLE * len(pub) + (_BYTES_PER_PARAMETER if len(pub) > 1 else 0)
            return _BYTES_PER_CIRCUIT + _BYTES_PER_GATE * first.gate_count + per_angle * first.angle_count
        if first.shape not in self._bytes:
            self._bytes[first.shape] = self._encoded_bytes(first)
        return self._bytes[first.shape]

    def _encoded_bytes(self, circuit: JobCircuit) -> int:
        """Encode a job of one circuit as Runtime would, or guess high if its internals have moved."""
        if self.is_local:
            return 0
        backend, device = self.snapshot()[:2]
        options = self._sampler(backend, circuit.shots, "").options
        try:
            from qiskit_ibm_runtime import Executor
            from qiskit_ibm_runtime.executor_sampler.prepare import prepare
            from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

            program = prepare([_build(circuit, device)], options, circuit.shots, backend=backend)
            inputs = QUANTUM_PROGRAM_PARAMS_CONVERTERS[Executor._SCHEMA_VERSION].encoder(*program)
            return len(json.dumps(inputs.model_dump(mode="json")))
        except (ImportError, AttributeError, KeyError, TypeError):
            per_gate = (
                _BYTES_PER_TWIRLED_GATE if self._options.twirling else _BYTES_PER_GATE + _BYTES_PER_ANGLE
            )
            return _BYTES_PER_CIRCUIT + per_gate * (circuit.gate_count + len(circuit.measured))

    def approve(self, cost: Cost, under_way: Sequence[JobRecord]) -> None:
        """Refuse more than the instance has left, since IBM would stop the job and bill what it has used."""
        if (left := self._seconds_left()) == math.inf:
            return
        jobs = ((record, self.find(record)) for record in under_way)
        shots = sum(record.shots for record, job in jobs if job and self._state(job) in _WAITING)
        if cost.seconds + (queued := shots * self.snapshot().delay) > left:
            waiting = f", of which about {queued:,.0f} s will go to jobs in the queue" if queued else ""
            raise InputError(
                f"Nothing was submitted: it takes about {cost.seconds:,.0f} s of QPU time, and the instance "
                f"has {left:,.0f} s left{waiting}. Start with fewer repetitions or circuits, which a later "
                "run can add to, or choose another instance with backend.instance."
            )

    def _seconds_left(self) -> float:
        """Return the QPU time that the instance which pays may still use, as far as the service tells."""
        if self._options.is_local:
            return math.inf

        def usage() -> Any:
            self._service.backend(self._options.name)  # Makes its instance the active one.
            return self._service.usage()

        with suppress(RefusedError):
            told = patiently("read the instance's usage", usage)
            return 0.0 if told.get("usage_limit_reached") else told.get("usage_remaining_seconds", math.inf)
        return math.inf

    # Sending

    @contextmanager
    def batch(self, cost: Cost, context: Context) -> Iterator[Transport]:
        """Submit in a Batch if there is one that outlasts the jobs, and otherwise straight to the device."""
        backend, batch = self.snapshot().backend, None
        sender = copy.copy(self)
        sender._mode = backend
        try:
            if self._options.batch:
                try:
                    batch = patiently("open a Batch", lambda: Batch(backend))
                    self._check_lifetime(batch, cost.seconds)
                    sender._mode = batch
                except RefusedError as refusal:
                    context.say(f"{refusal}\nThe jobs are sent one by one instead.")
            yield sender
        finally:
            if batch:
                with suppress(Exception):  # Its jobs run whether or not it is closed, and it expires.
                    batch.close()

    def _check_lifetime(self, batch: Batch, seconds: float) -> None:
        details = patiently("ask how long a Batch lasts", batch.details) or {}
        lifetime = details.get("max_time") or quotas.SHORTEST_BATCH
        if seconds > quotas.BATCH_SHARE * lifetime and not self._options.is_local:
            raise RefusedError(f"A Batch ends after {lifetime:,.0f} s, and may not last for all the jobs.")

    def annotate(self, record: JobRecord, ledger: Ledger) -> None:
        snapshot = self.snapshot()
        # The service's active instance changes with look-ups, so the backend's own is taken.
        record.instance = getattr(snapshot.backend, "_instance", None)
        record.calibration = ledger.keep_calibration(snapshot.properties.to_dict())

    def submit(self, circuits: Sequence[JobCircuit], record: JobRecord) -> Job:
        """Submit a job. An error may come after the service took it, so it is looked for before a retry."""
        pubs = templates.pubs(circuits, partial(_build, device=self.snapshot().device), self.takes_parameters)
        shots, pauses = circuits[0].shots, iter(service.PAUSES)
        while True:
            try:
                return self._sampler(self._mode, shots, record.tag).run(pubs, shots=shots)
            except Exception as error:
                failure, is_passing = service.explained("submit a job", error), service.is_passing(error)
            if job := self.find(record):
                return job
            if not is_passing:
                raise NotSentError(str(failure))
            if (pause := next(pauses, None)) is None:
                raise failure
            service.wait("submit a job", pause)

    def _sampler(self, mode: Any, shots: int, tag: str) -> SamplerV2:
        options = self._options
        copies = options.randomisations(shots)
        twirling = {"enable_gates": options.twirling, "enable_measure": options.twirling}
        sizes = {
            "num_randomizations": copies,
            "shots_per_randomization": options.shots_taken(shots) // copies,
        }
        sequence = options.dynamical_decoupling
        settings = {
            "environment": {"job_tags": ["zne_exp", tag]},
            "twirling": twirling | sizes if options.twirling else twirling,
            "dynamical_decoupling": {
                "enable": bool(sequence),
                "sequence_type": sequence or "XX",
                "skip_reset_qubits": True,  # Or every qubit of the device is pulsed, broken ones too.
            },
        }
        return SamplerV2(mode, settings)

    def without_twins(self, job: Job, record: JobRecord, is_new: bool, context: Context) -> Job:
        """Cancel the twins that Runtime leaves under one tag when it repeats a submission after an error.

        The oldest is the likeliest to have run, so it is kept, unless another run may be waiting for `job`.
        """
        with suppress(RefusedError):
            twins = self._tagged(record)
            if all(twin.job_id() == job.job_id() for twin in twins):
                return job
            sound = [twin for twin in twins if self._state(twin) not in _FAILURES]
            if is_new and sound:
                job = sound[0]
            for twin in sound:
                if twin.job_id() != job.job_id():
                    context.warn(
                        f"The service also took job {job.job_id()} as {twin.job_id()}. That is cancelled, "
                        "unless it has run."
                    )
                    with suppress(Exception):
                        twin.cancel()
        return job

    # Finding and reading

    def find(self, record: JobRecord) -> Job | None:
        def by_id() -> Job | None:
            with suppress(RuntimeJobNotFound):
                return self._service.job(record.job_id)
            return None

        if record.job_id and (job := patiently(f"look up job {record.job_id}", by_id)):
            return job
        found = self._tagged(record)
        if not found and record.state == "intended" and not self.is_local:
            time.sleep(SETTLING)
            found = self._tagged(record)
        return next((job for job in found if record.job_id in (None, job.job_id())), None)

    def _tagged(self, record: JobRecord) -> list[Job]:
        """Return the jobs that carry a record's tag, oldest first."""
        filters = {"job_tags": [record.tag], "instance": record.instance, "limit": None, "descending": False}
        return patiently(f"look for the job tagged {record.tag}", lambda: self._service.jobs(**filters))

    def has_ended(self, job: Job) -> bool:
        return self._state(job) in ("DONE", *_FAILURES)

    def _state(self, job: Job) -> str:
        return patiently(f"ask after job {job.job_id()}", job.status)

    def counts(self, job: Job) -> list[Counts]:
        if (state := self._state(job)) == "CANCELLED":
            reason = getattr(job, "_reason", None)  # Runtime keeps it, but tells it only for an error.
            raise JobFailedError(f"was cancelled ({_plain(reason)})" if reason else "was cancelled")
        if state == "ERROR":
            reason = patiently(f"ask why job {job.job_id()} failed", job.error_message)
            raise JobFailedError(f"failed ({_plain(reason or 'no reason is given')})")
        for pause in (0.0, *service.PAUSES[:2]):  # A result may come later than the status.
            time.sleep(pause)
            if result := patiently(f"fetch the result of job {job.job_id()}", job.result):
                return templates.sampled_counts(result)
        raise LookupFailedError("has no counts, here or with IBM")

    def calibration(self, job: Job, record: JobRecord, ledger: Ledger) -> tuple[Readout, str]:
        """Take the calibration in force when the job ran or, failing that, the one at its submission."""
        properties = None
        with suppress(RefusedError):
            properties = patiently(f"read the calibration of job {job.job_id()}", job.properties)
        properties = properties or ledger.calibration(record)
        known = {qubit: errors[1:] for qubit, errors in reported_readout(properties).items()}
        readout = [known.get(qubit) for qubit in range(len(properties.qubits))]
        return readout, ledger.keep_calibration(properties.to_dict())


def _build(circuit: JobCircuit, device: Device, angles: Sequence[Any] | None = None) -> QuantumCircuit:
    """Make a circuit on all of the device's qubits, as Runtime wants it."""
    return circuit.build(device.target.dt, angles, device.num_qubits, fenced=True)


def _plain(reason: str) -> str:
    return service.without_secrets(" ".join(reason.split()))
