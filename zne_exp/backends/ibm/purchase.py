"""Getting counts for cases: from the ledger, from jobs under way, and only then from new jobs.

A job's record moves from `intended` to `submitted` to `done` or `failed`. It is `missing` while the service
denies knowing it or its result. Only an intention that provably came to nothing is ever withdrawn.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from qiskit import QuantumCircuit

from zne_exp.backends.base import Context
from zne_exp.backends.ibm import checks, quotas, service
from zne_exp.backends.ibm.client import Client, Job
from zne_exp.backends.ibm.options import Options
from zne_exp.backends.ibm.packing import Case, Packer
from zne_exp.backends.ibm.service import RefusedError
from zne_exp.backends.ledger import Ledger, Record, Result, State
from zne_exp.backends.quote import Cost, Quote
from zne_exp.backends.sent import described
from zne_exp.devices.device import reported_readout
from zne_exp.devices.experiment import Outcome
from zne_exp.support.errors import InputError

SETTLING = 20.0
"""Seconds that a job whose submission was cut off is given to appear in the service's lists."""
LONGEST_POLL = 30.0
_FAILURES = ("ERROR", "CANCELLED")


class Purchase:
    def __init__(self, options: Options, client: Client, ledger: Ledger, context: Context) -> None:
        self._options, self._client, self._ledger = options, client, ledger
        self._say, self._warn = context.say, context.warn
        self._records: dict[str, Record] = {}
        self._handles: dict[str, Job] = {}

    def outcomes(self, cases: Sequence[Case], commit: Callable[[Sequence[Case]], None]) -> Iterator[Outcome]:
        """`commit` is called, with the ledger locked, just before money is spent on some cases.

        If new jobs cannot be sent, those that are paid for are collected before the error is raised.
        """
        refusal = None
        with self._ledger.locked(self._say):
            self._read_ledger()
            for record in {r.tag: r for held in self._holders(cases).values() for r in held}.values():
                self._reconcile(record)
            try:
                self._buy(self._wanted(cases), commit)
            except InputError as error:
                refusal = error
        if refusal and self._handles:
            self._say(f"{refusal}\nThe jobs that were sent earlier are collected first.")
        yield from self._collect(cases)
        if refusal:
            raise refusal
        self._report_losses(cases)

    def quote(self, cases: Sequence[Case]) -> Quote:
        """It leaves the ledger as it is, so a job whose submission was cut off counts as sent."""
        self._read_ledger()
        lots: dict[frozenset[str], Cost] = {}
        if wanted := self._wanted(cases):
            packer, jobs = self._pack(wanted)
            for job in jobs:
                lots |= {frozenset(case.circuits.values()): packer.cost([case], 1 / len(job)) for case in job}
        return Quote(lots, self._approve)

    def held(self, cases: Sequence[Case]) -> list[Case]:
        """Return those that a job has run or will run."""
        self._read_ledger()
        return [case for case, records in self._holders(cases).items() if _best(records)]

    def _read_ledger(self) -> None:
        self._records = {record.tag: record for record in self._ledger.records()}

    def _wanted(self, cases: Sequence[Case]) -> list[Case]:
        return [
            case
            for case, held in self._holders(cases).items()
            if all(record.state in ("failed", "missing") for record in held)
            and len(held) <= self._options.retries
        ]

    def _holders(self, cases: Sequence[Case]) -> dict[Case, list[Record]]:
        """For each case, list the jobs that have all of its circuits, oldest first."""
        tags: dict[str, list[str]] = {}
        for record in self._records.values():
            for circuit in record.circuits:
                tags.setdefault(circuit["id"], []).append(record.tag)
        holders = {}
        for case in cases:
            first, *others = (tags.get(circuit, []) for circuit in case.circuits.values())
            holders[case] = [self._records[tag] for tag in first if all(tag in other for other in others)]
        return holders

    def _reconcile(self, record: Record) -> None:
        """Get a handle on a job that another run left unfinished, or learn that there is no such job."""
        if record.state in ("done", "failed"):
            return
        was_missing = record.state == "missing"
        if self._ledger.result(record):
            self._settle(record, "done")
        elif job := self._locate(record):
            self._adopt(record, job)
            with suppress(RefusedError):  # Collecting meets it again, and reports it.
                if was_missing and self._has_ended(record):
                    self._result(record)  # Only if there is still none may a retry replace the job.
        elif record.state == "intended" or self._options.is_local:
            self._withdraw(record)
        else:
            self._settle(record, "missing", "is not known to this account")

    def _locate(self, record: Record) -> Job | None:
        if record.job_id and (job := self._client.job(record.job_id)):
            return job
        found = self._client.tagged(record.tag, record.instance)
        if not found and record.state == "intended" and not self._options.is_local:
            time.sleep(SETTLING)
            found = self._client.tagged(record.tag, record.instance)
        return next((job for job in found if record.job_id in (None, job.job_id())), None)

    def _pack(self, cases: Sequence[Case]) -> tuple[Packer, list[list[Case]]]:
        for experiment in dict.fromkeys(case.experiment for case in cases):
            checks.check_layout(experiment, self._client.snapshot().device, self._options, self._warn)
        packer = self._client.packer()
        return packer, list(packer.pack(cases))

    def _approve(self, cost: Cost) -> None:
        spent = sum(record.shots for record in self._records.values())
        checks.check_budget(self._options, cost.shots, spent)
        if (left := self._client.seconds_left()) < math.inf:
            checks.check_allowance(cost.seconds, left, self._queued_seconds())
        checks.check_consent(self._options)

    def _queued_seconds(self) -> float:
        """Return the least that jobs which have not started will take: the delay after each shot."""
        shots = 0
        for record in self._records.values():
            if record.state == "submitted" and (job := self._handles.get(record.tag) or self._locate(record)):
                shots += record.shots * (self._client.status(job) in ("INITIALIZING", "QUEUED"))
        return shots * self._client.snapshot().delay

    def _buy(self, cases: Sequence[Case], commit: Callable[[Sequence[Case]], None]) -> None:
        if not cases:
            return
        packer, jobs = self._pack(cases)
        cost = packer.cost(cases, len(jobs))
        self._say(
            f"To submit to {self._options.name}: {len(jobs):,} job(s), {cost.circuits:,} circuits, "
            f"{cost.shots:,} shots, about {cost.seconds:,.0f} s of QPU time."
        )
        known = {circuit["id"] for r in self._records.values() if _best([r]) for circuit in r.circuits}
        if again := sum(circuit in known for case in cases for circuit in case.circuits.values()):
            self._say(
                f"{again:,} of those circuits were sent before, but with other scale factors. The factors of "
                "a case share a job, so that drift cannot pass for decay."
            )
        self._approve(cost)

        commit(cases)
        calibration = self._ledger.keep_calibration(self._client.snapshot().properties.to_dict())
        with self._client.sending(cost.seconds, self._say) as (mode, instance):
            for job in jobs:
                circuits = [entry for case in job for entry in _described(case)]
                record = Record.intended(packer.cost(job, 1).shots, circuits, instance, calibration)
                self._send(record, mode, packer.circuits(job), job[0].experiment.shots)
                self._say(f"Submitted job {record.job_id}, tagged {record.tag}.")

    def _send(self, record: Record, mode: Any, circuits: Sequence[QuantumCircuit], shots: int) -> None:
        """An error may come after the service took the job, so it is looked for before it is sent again."""
        self._records[record.tag] = record
        self._ledger.write(record)
        pauses = iter(service.PAUSES)
        while True:
            try:
                job = self._client.send(mode, circuits, shots, record.tag)
                break
            except Exception as error:
                failure, is_passing = service.explained("submit a job", error), service.is_passing(error)
            if job := self._locate(record):
                break
            if not is_passing or (pause := next(pauses, None)) is None:
                self._withdraw(record)
                raise failure
            service.wait("submit a job", pause)
        self._adopt(record, job)

    def _adopt(self, record: Record, job: Job) -> None:
        """Runtime repeats a submission that meets a server error, which can leave twins under one tag.

        The oldest is the likeliest to have run, so it is kept, unless another run may be waiting for `job`.
        """
        is_new = record.job_id is None
        self._follow(record, job)
        with suppress(RefusedError):
            copies = self._client.tagged(record.tag, record.instance)
            if all(copy.job_id() == record.job_id for copy in copies):
                return
            sound = [copy for copy in copies if self._client.status(copy) not in _FAILURES]
            if is_new and sound:
                self._follow(record, sound[0])
            for twin in sound:
                if twin.job_id() != record.job_id:
                    self._warn(
                        f"The service also took job {record.job_id} as {twin.job_id()}. That is cancelled, "
                        "unless it has run."
                    )
                    with suppress(Exception):
                        twin.cancel()

    def _follow(self, record: Record, job: Job) -> None:
        self._handles[record.tag] = job
        if (record.state, record.job_id) != ("submitted", job.job_id()):
            record.job_id = job.job_id()
            self._settle(record, "submitted")

    def _collect(self, cases: Sequence[Case]) -> Iterator[Outcome]:
        """Yield each job's cases as it ends."""
        served: dict[str, list[Case]] = {}
        for case, held in self._holders(cases).items():
            if record := _best(held):
                served.setdefault(record.tag, []).append(case)
        if waiting := [self._records[tag].job_id for tag in served if tag in self._handles]:
            self._say(f"Waiting for {len(waiting):,} job(s). After Ctrl-C, the same command picks them up.")
        pause = LONGEST_POLL / 100
        while served:
            for record in [self._records[tag] for tag in served]:
                try:
                    if record.state != "done" and not self._has_ended(record):
                        continue
                    result = self._result(record)
                except RefusedError as refusal:  # It must neither hold up the others nor count as lost.
                    self._warn(f"{refusal} The next run tries again.")
                    result = None
                wanted = served.pop(record.tag)
                if result:
                    yield from self._divide(record, result, wanted)
            if served:
                time.sleep(pause)
                pause = min(1.3 * pause, LONGEST_POLL)

    def _has_ended(self, record: Record) -> bool:
        return self._client.status(self._handles[record.tag]) in ("DONE", *_FAILURES)

    def _result(self, record: Record) -> Result | None:
        """Read an ended job's counts from the ledger, or else fetch and keep them."""
        if not (result := self._ledger.result(record)):
            job = self._handles.get(record.tag) or self._locate(record)
            if job and self._client.status(job) != "DONE":
                self._settle(record, "failed", self._client.failure(job))
                return None
            if not job or len(counts := self._client.counts(job)) != len(record.circuits):
                self._settle(record, "missing", "has no counts, here or with IBM")
                return None
            properties = self._client.properties(job) or self._ledger.calibration(record)
            known = {qubit: errors[1:] for qubit, errors in reported_readout(properties).items()}
            readout = [known.get(qubit) for qubit in range(len(properties.qubits))]
            result = Result(counts, readout, self._ledger.keep_calibration(properties.to_dict()))
            self._ledger.keep_result(record, result)
        if record.state != "done":
            self._settle(record, "done")
        return result

    def _divide(self, record: Record, result: Result, cases: Sequence[Case]) -> Iterator[Outcome]:
        position = {circuit["id"]: index for index, circuit in enumerate(record.circuits)}
        for case in cases:
            compiled = case.experiment.compiled
            readout = [
                result.readout[qubit] or earlier
                for qubit, earlier in zip(compiled.device_qubits, compiled.readout, strict=True)
            ]
            if self._options.twirling:  # It reads each qubit inverted half of the time.
                readout = [(sum(flips) / 2, sum(flips) / 2) for flips in readout]
            counts = {
                (task, case.repetition): result.counts[position[i]] for task, i in case.circuits.items()
            }
            yield Outcome(case.experiment.key, str(record.job_id), counts, tuple(readout))

    def _report_losses(self, cases: Sequence[Case]) -> None:
        lost = [held for held in self._holders(cases).values() if not _best(held)]
        needs_change = False
        for record in {held[-1].tag: held[-1] for held in lost}.values():
            remedy = quotas.remedy(record.problem)
            self._warn(f"Job {record.job_id} {record.problem}. {remedy}".rstrip())
            needs_change |= bool(remedy)
        if lost:
            start = "Only after that, to" if needs_change else "To"
            retries = max(map(len, lost))
            self._warn(f"{start} submit the cases of those jobs again, set backend.retries={retries}.")

    def _settle(self, record: Record, state: State, problem: str = "") -> None:
        record.state, record.problem = state, problem
        self._ledger.write(record)

    def _withdraw(self, record: Record) -> None:
        self._ledger.withdraw(record)
        del self._records[record.tag]


def _best(records: Sequence[Record]) -> Record | None:
    """Choose the oldest job that is done or, if none is, the oldest that is under way."""
    return next((r for state in ("done", "submitted") for r in records if r.state == state), None)


def _described(case: Case) -> Iterator[dict[str, Any]]:
    for task, identity in zip(case.tasks, case.circuits.values(), strict=True):
        yield described(identity, case.experiment, task, case.repetition)
