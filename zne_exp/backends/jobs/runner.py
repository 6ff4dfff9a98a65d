"""Getting counts for cases: from the ledger, from jobs under way, and only then from new jobs."""

import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import cast

from zne_exp.backends.base import Context
from zne_exp.backends.jobs.circuits import Case, JobCircuit
from zne_exp.backends.jobs.counts_validation import read_job
from zne_exp.backends.jobs.ledger import JobRecord, JobResult, Ledger, State
from zne_exp.backends.jobs.packing import pack
from zne_exp.backends.jobs.templates import by_template
from zne_exp.backends.jobs.transport import (
    Delivery,
    Failure,
    Job,
    JobFailedError,
    LookupFailedError,
    NotSentError,
    RefusedError,
    Transport,
)
from zne_exp.backends.spending import Cost, Quote, Spending, total
from zne_exp.support.errors import InputError
from zne_exp.support.locks import giving_way

LONGEST_POLL = 30.0
"""Seconds between two questions about a job's status. The first pauses are shorter."""

Lot = tuple[JobCircuit, ...]
"""Circuits whose counts must come from one job."""


class JobRunner:
    """Serves one list of cases. Each job is recorded before it is sent, and never sent twice unasked."""

    def __init__(
        self,
        cases: Sequence[Case],
        transport: Transport,
        ledger: Ledger,
        spending: Spending,
        context: Context,
    ) -> None:
        self._cases: list[list[Lot]] = [
            [(circuit,) for circuit in case] if case[0].is_divisible else [case] for case in cases
        ]
        self._transport, self._ledger = transport, ledger
        self._spending, self._context = spending, context
        self._records: dict[str, JobRecord] = {}
        """All that the ledger has, by tag and oldest first."""
        self._holders: dict[Lot, list[JobRecord]] = {lot: [] for lots in self._cases for lot in lots}
        """For each lot whose counts have not come yet, the jobs that have all of it, oldest first."""
        self._lots_by_first_id: dict[str, list[Lot]] = defaultdict(list)
        for lot in self._holders:
            self._lots_by_first_id[lot[0].id].append(lot)
        self._jobs: dict[str, Job] = {}
        """The handles on jobs that are still to be collected, by tag."""
        self._in_doubt: set[str] = set()
        """The tags of jobs that were under way and could not be looked up. This run does not replace them."""
        self._failures: dict[tuple[str, str], str] = {}
        """Why a circuit failed in a job that did not, by the job's tag and the circuit's id."""
        self._errors: list[InputError] = []

    def quote(self) -> Quote:
        """Price what is not bought yet. Nothing is looked up, so a job that was cut off counts as sent."""
        self._read_ledger()
        costs: dict[str, list[Cost]] = defaultdict(list)
        contents: dict[str, set[str]] = defaultdict(set)
        for job in self._new_jobs():
            for circuits, cost in self._costs(job):
                costs[circuits[0].case].append(cost)
                contents[circuits[0].case].update(circuit.content for circuit in circuits)
        return Quote({frozenset(contents[case]): total(costs[case]) for case in costs}, self._approve)

    def counts(self, commit: Callable[[Sequence[JobCircuit]], None], doubt: str = "") -> Iterator[Delivery]:
        """Yield counts as they become known. Jobs that are paid for are collected before an error is raised.

        `commit` is called, with the ledger locked, just before money is spent on some circuits. `doubt` is a
        warning to give if counts from an earlier run are used.
        """
        with self._ledger.locked(self._context.say):
            self._read_ledger()
            for delivery in self._kept():
                if doubt:
                    self._context.warn(doubt)
                yield delivery
            for record in list(self._records.values()):
                if record.state != "failed" and self._lots(record):
                    yield from self._recover(record)
            try:
                yield from self._buy(commit)
            except InputError as refusal:
                self._errors.append(refusal)
                if self._jobs:
                    self._context.say(f"{refusal}\nThe jobs that were sent earlier are collected first.")
        yield from self._wait()
        if self._errors:
            raise self._errors[0]
        self._report_losses()

    # What the ledger has

    def _read_ledger(self) -> None:
        for record in self._ledger.records():
            self._note(record)

    def _note(self, record: JobRecord) -> None:
        """Take note of a job, and of the lots that it holds."""
        self._records[record.tag] = record
        for lot in self._lots(record):
            self._holders[lot].append(record)
        self._note_failures(record)

    def _note_failures(self, record: JobRecord) -> None:
        self._failures |= {(record.tag, e["id"]): e["problem"] for e in record.circuits if "problem" in e}

    def _state(self, record: JobRecord, lot: Lot) -> State:
        return "failed" if (record.tag, lot[0].id) in self._failures else record.state

    def _lots(self, record: JobRecord) -> list[Lot]:
        """Return the lots that a job has in full, less those that failed in it or whose counts have come."""
        ids = dict.fromkeys(e["id"] for e in record.circuits if (record.tag, e["id"]) not in self._failures)
        lots = (lot for first in ids for lot in self._lots_by_first_id.get(first, ()))
        return [lot for lot in lots if lot in self._holders and all(circuit.id in ids for circuit in lot)]

    def _paid_job(self, lot: Lot) -> JobRecord | None:
        """Return the oldest job that has run a lot, or will run it."""
        states = ("done",) if self._transport.is_local else ("done", "submitted")
        return next((record for record in self._holders[lot] if self._state(record, lot) in states), None)

    def _kept(self) -> Iterator[Delivery]:
        """Yield the counts that earlier runs received."""
        for record in self._records.values():
            if not self._lots(record):
                continue
            if result := self._ledger.result(record):
                yield self._deliver(record, result)
            elif record.state == "done":
                record.state = "submitted"  # Its counts are damaged, and the service may still have them.

    def _deliver(self, record: JobRecord, result: JobResult) -> Delivery:
        """Mark a job as done in the ledger, and return the counts of the lots that awaited it."""
        by_id = {}
        for entry, counts in zip(record.circuits, result.counts, strict=True):
            by_id[entry["id"]] = counts
            if not len(counts.counts):
                entry.setdefault("problem", "no reason is known")
        self._note_failures(record)
        self._settle(record, "done")
        delivery = Delivery({}, record.name, result.readout)
        for lot in self._lots(record):
            del self._holders[lot]
            delivery.update({circuit: by_id[circuit.id] for circuit in lot})
        return delivery

    def _settle(self, record: JobRecord, state: State, problem: str = "") -> None:
        """Write a job's state to the ledger, if it has changed."""
        if (record.state, record.problem) != (state, problem):
            record.state, record.problem = state, problem
            self._ledger.write(record)

    def _withdraw(self, record: JobRecord) -> None:
        self._ledger.withdraw(record)
        del self._records[record.tag]
        for lot in self._lots(record):
            self._holders[lot].remove(record)

    # Jobs that an earlier run left unfinished

    def _recover(self, record: JobRecord) -> Iterator[Delivery]:
        """Get a handle on a job, or learn that there is none to be had."""
        was_missing = record.state == "missing"
        try:
            job = self._transport.find(record)
        except JobFailedError as problem:
            self._settle(record, "failed", str(problem))
            return
        except LookupFailedError as problem:
            if not was_missing:
                self._in_doubt.add(record.tag)
            self._settle(record, "missing", str(problem))
            return
        if job is not None:
            self._adopt(record, job)
            if was_missing:  # Only if it still has no counts may a retry replace it.
                yield from self._collect_if_ended(record)
        elif not self._transport.finds_by_tag:
            self._settle(record, "missing", "was cut off, and the provider gives no way to find it")
        elif record.state == "intended":
            self._withdraw(record)
        else:
            self._settle(record, "missing", "is not known to this account")

    def _adopt(self, record: JobRecord, job: Job) -> None:
        is_new = record.job_id is None
        self._follow(record, job)  # Its id is on disk before anything else can go wrong.
        self._follow(record, self._transport.without_twins(job, record, is_new, self._context))

    def _follow(self, record: JobRecord, job: Job) -> None:
        """Wait for a job from now on, and write its id to the ledger."""
        self._jobs[record.tag] = job
        if (record.state, record.job_id) != ("submitted", job_id := str(job.job_id())):
            record.state, record.job_id, record.problem = "submitted", job_id, ""
            self._ledger.write(record)

    # New jobs

    def _is_to_buy(self, lot: Lot) -> bool:
        """Tell whether no job has run a lot or may still run it, and a further try is allowed."""
        if (tried := self._holders.get(lot)) is None:
            return False
        if self._transport.is_local:
            return not self._paid_job(lot)
        if any(self._state(r, lot) not in ("failed", "missing") or r.tag in self._in_doubt for r in tried):
            return False
        return len(tried) <= self._spending.retries

    def _new_jobs(self) -> list[list[JobCircuit]]:
        """Check and pack the circuits that have to be bought."""
        lacking = ([c for lot in filter(self._is_to_buy, lots) for c in lot] for lots in self._cases)
        if not (wanted := list(filter(None, lacking))):
            return []
        if self._spending.checks_circuits:
            self._transport.check([circuit for some in wanted for circuit in some], self._context)
        return pack(wanted, self._transport)

    def _costs(self, job: Sequence[JobCircuit]) -> Iterator[tuple[list[JobCircuit], Cost]]:
        """Yield each case's circuits in a job, with their cost. The cases share the job's overhead."""
        cases = [list(some) for _, some in groupby(job, lambda circuit: circuit.case)]
        for circuits in cases:
            load = self._transport.load(circuits)
            seconds = load.seconds + self._transport.limits.overhead / len(cases)
            yield circuits, Cost(len(circuits), int(load.shots), seconds, jobs=1 / len(cases))

    def _approve(self, cost: Cost) -> None:
        records = self._records.values()
        spent = total(Cost(len(record.circuits), record.shots, jobs=1) for record in records)
        self._spending.check_budget(cost, spent)
        self._transport.approve(cost, [record for record in records if record.state == "submitted"])
        self._spending.check_consent(cost, self._transport.name)

    def _buy(self, commit: Callable[[Sequence[JobCircuit]], None]) -> Iterator[Delivery]:
        """Approve and send the new jobs. A local device's counts are yielded as each job ends."""
        if not (jobs := self._new_jobs()):
            return
        cost = total(cost for job in jobs for _, cost in self._costs(job))
        circuits = [circuit for job in jobs for circuit in job]
        if self._spending.is_limited:
            self._announce(cost, circuits)
        self._approve(cost)
        commit(circuits)
        with self._transport.batch(cost, self._context) as sender:
            for job in jobs:
                record = self._send(job, sender)
                if self._transport.is_local:
                    yield from self._collect(record)
                else:
                    self._context.say(f"Submitted job {record.name}, tagged {record.tag}.")

    def _announce(self, cost: Cost, circuits: Sequence[JobCircuit]) -> None:
        self._context.say(f"To submit to {self._transport.name}: {cost}.")
        if self._transport.takes_parameters and (distinct := len(by_template(circuits))) < len(circuits):
            self._context.say(f"They go as {distinct:,} distinct circuits, with arrays of angles.")
        paid = (record for record in self._records.values() if record.state in ("done", "submitted"))
        known = {entry["id"] for record in paid for entry in record.circuits if "problem" not in entry}
        if again := sum(circuit.id in known for circuit in circuits):
            self._context.say(
                f"{again:,} of those circuits were sent before, but with other scale factors. The factors of "
                "a case share a job, so that drift cannot pass for decay."
            )

    def _send(self, circuits: Sequence[JobCircuit], sender: Transport) -> JobRecord:
        """Record a job in the ledger, and only then submit it."""
        shots = sum(cost.shots for _, cost in self._costs(circuits))
        if sender.takes_parameters:
            circuits = [circuit for group in by_template(circuits) for circuit in group]
        record = JobRecord.intended(shots, [circuit.described() for circuit in circuits])
        sender.annotate(record, self._ledger)
        self._ledger.write(record)
        self._note(record)
        try:
            job = sender.submit(circuits, record)
        except NotSentError:
            self._withdraw(record)
            raise
        except Exception as error:
            if sender.is_local or sender.finds_by_tag:  # The next run can tell what became of it.
                raise
            self._settle(record, "failed", f"was not accepted ({error})")
            retries = self._tries(self._lots(record))
            raise InputError(
                f"{sender.name} did not accept a job: {error}\nIt may have taken it all the same. If its "
                f"dashboard shows none, set backend.retries={retries} to send it again."
            ) from error
        self._adopt(record, job)
        return record

    # Collecting

    def _wait(self) -> Iterator[Delivery]:
        """Yield each job's counts as it ends."""
        if awaited := self._awaited():
            self._context.say(
                f"Waiting for {len(awaited):,} job(s). After Ctrl-C, the same command picks them up."
            )
        pause = LONGEST_POLL / 100
        while awaited:
            for record in awaited:
                try:
                    yield from self._collect_if_ended(record)
                except InputError as refusal:  # It must not hold up the others.
                    self._errors.append(refusal)
            if awaited := self._awaited():
                with giving_way():
                    time.sleep(pause)
                pause = min(1.3 * pause, LONGEST_POLL)

    def _awaited(self) -> list[JobRecord]:
        tags = {record.tag for lot in self._holders if (record := self._paid_job(lot))}
        return [self._records[tag] for tag in self._jobs if tag in tags]

    def _collect_if_ended(self, record: JobRecord) -> Iterator[Delivery]:
        try:
            if self._transport.has_ended(self._jobs[record.tag]):
                yield from self._collect(record)
        except RefusedError as refusal:  # The job does not count as lost, so it is not bought again.
            self._jobs.pop(record.tag, None)
            message = f"{refusal} The next run tries again."
            if self._jobs or len(self._holders) < sum(map(len, self._cases)):
                self._context.warn(message)
            else:  # The run has nothing else to show.
                self._errors.append(InputError(message))

    def _collect(self, record: JobRecord) -> Iterator[Delivery]:
        """Yield a job's counts once they are kept, or record why it has none."""
        job = self._jobs.pop(record.tag)
        try:
            # Another run may have fetched it meanwhile.
            result = self._ledger.result(record) or self._fetch(record, job)
        except JobFailedError as problem:
            self._settle(record, "failed", str(problem))
        except LookupFailedError as problem:
            self._settle(record, "missing", str(problem))
        else:
            yield self._deliver(record, result)

    def _fetch(self, record: JobRecord, job: Job) -> JobResult:
        """Get a job's counts from the device, check them, and keep them in the ledger."""
        given = self._transport.counts(job)
        if isinstance(given, list) and given and all(isinstance(some, Failure) for some in given):
            raise JobFailedError(f"failed ({given[0].reason})")
        try:
            counts = read_job(given, record.circuits)
        except InputError as problem:
            path = self._ledger.keep_refused(record, given)
            self._settle(record, "failed", "returned counts that do not fit its circuits")
            raise InputError(
                f"From {self._transport.name}, {problem}. What it returned is kept in {path}."
            ) from None
        for entry, some in zip(record.circuits, cast(list[object], given), strict=True):
            if isinstance(some, Failure):
                entry["problem"] = some.reason
        result = JobResult(counts, *self._transport.calibration(job, record, self._ledger))
        self._ledger.keep_result(record, result)
        return result

    def _report_losses(self) -> None:
        lost = [lot for lot in self._holders if not self._paid_job(lot)]
        needs_change = False
        for tag, lot in {self._holders[lot][-1].tag: lot for lot in lost}.items():
            record, reason = self._records[tag], self._failures.get((tag, lot[0].id))
            problem = f"has circuits that failed ({reason})" if reason else record.problem
            remedies = self._transport.remedies.items()
            remedy = next((text for cause, text in remedies if re.search(cause, problem, re.IGNORECASE)), "")
            self._context.warn(f"Job {record.name} {problem}. {remedy}".rstrip())
            needs_change |= bool(remedy)
        if lost and not self._transport.is_local:
            start = "Only after that, to" if needs_change else "To"
            self._context.warn(
                f"{start} submit the cases of those jobs again, set backend.retries={self._tries(lost)}."
            )

    def _tries(self, lots: Sequence[Lot]) -> int:
        return max(len(self._holders[lot]) for lot in lots)
