"""The base of every backend whose counts are kept in a ledger."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from zne_exp.backends.base import Backend, Context
from zne_exp.backends.jobs.ledger import Ledger
from zne_exp.backends.jobs.purchases import Purchases
from zne_exp.backends.jobs.transport import Delivery, Transport
from zne_exp.backends.spending import Quote, Spending
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.counts import Counts
from zne_exp.devices.experiment import Experiment, Outcome, Source
from zne_exp.devices.layouts import Layout
from zne_exp.support.errors import InputError
from zne_exp.support.identity import digest

if TYPE_CHECKING:
    from zne_exp.backends.jobs.circuits import Case, JobCircuit
    from zne_exp.backends.jobs.runner import JobRunner
    from zne_exp.circuits.family import Workload


class JobBackend(Backend):
    """Names an experiment's circuits, obtains their counts, and yields each case once it is whole."""

    @property
    def drifts(self) -> bool:
        return True

    @property
    def service(self) -> Transport:
        """The way to the device's jobs. One that has none overrides `obtain`, `quote` and `_entries`."""
        raise NotImplementedError(f"{self.label} has no jobs.")

    @abstractmethod
    def identity(self) -> object:
        """Return JSON values that tell this device from others, whatever its calibration."""

    def fingerprint(self) -> object:
        """Identify the device without its calibration, so that results are still found once that changes."""
        return self._setup

    @property
    def planning_key(self) -> object:
        """JSON values for all that could make the same request come out as other circuits."""
        return self._setup

    def ledger(self, context: Context) -> Ledger:
        """Open the record of what has been sent to this device."""
        if context.cache_dir is None:
            raise InputError(f"{self.label} needs a cache_dir, in which its jobs and counts are kept.")
        return Ledger(context.cache_dir, self._ledger_name)

    def pinned(self, workload: Workload, context: Context) -> Compiled | None:
        """Return the layout that a circuit's first job fixed, if it has had one."""
        layout = self.ledger(context).layout(self._layout_key(workload.key, context))
        return layout and self.restored(layout)

    def restored(self, compiled: Compiled) -> Compiled:
        """Give a circuit that was read from a file whatever the device knows of its gates."""
        return compiled

    def repetitions(self, experiments: Iterable[Experiment]) -> list[Case]:
        """List the cases of some experiments, with the ids under which the ledger keeps their circuits."""
        from zne_exp.backends.jobs.circuits import cases_of  # It loads Qiskit.

        return [case for experiment in experiments for case in cases_of(experiment, self._setup)]

    def obtain(self, wanted: Sequence[Case], context: Context) -> Iterator[Mapping[JobCircuit, Counts]]:
        """Yield the counts of circuits, some at a time, each once it is safely kept."""
        return self._runner(wanted, context).counts(
            partial(self.commit, context=context), self.doubt_on_reuse
        )

    def commit(self, circuits: Sequence[JobCircuit], context: Context) -> None:
        """Pin the layouts of circuits that are about to be sent, so that a new calibration changes none.

        The ledger is locked meanwhile.
        """
        ledger, experiments = self.ledger(context), dict.fromkeys(circuit.experiment for circuit in circuits)
        for layout, name in {one.compiled: one.name for one in experiments}.items():
            if not isinstance(layout, Layout):  # It is that of a saved batch, and was pinned with it.
                continue
            key = self._layout_key(layout.circuit_key, context)
            if (pinned := ledger.layout(key)) is None:
                layout.save(ledger.layout_file(key))
            elif self.restored(pinned).digest != layout.digest:
                raise InputError(
                    f"Nothing was submitted: another run has just fixed another layout for {name}. The same "
                    "command will now use that one."
                )
        for experiment in experiments:
            experiment.before_sending()

    def execute(self, experiments: Iterable[Experiment], context: Context) -> Iterator[Outcome]:
        experiments = list(experiments)
        for experiment in experiments:
            if not experiment.tasks:  # The observable is a constant.
                yield Outcome(experiment.key, experiment.compiled.digest, {})
        wanted = self._cases(experiments, context)
        cases = {(case[0].experiment, case[0].repetition): case for case in wanted}
        arrived: dict[tuple[Experiment, int], dict[JobCircuit, Delivery]] = defaultdict(dict)
        for counts in self.obtain(wanted, context) if wanted else ():
            delivery = counts if isinstance(counts, Delivery) else Delivery(counts)
            for circuit in delivery:
                arrived[key := (circuit.experiment, circuit.repetition)][circuit] = delivery
                if len(arrived[key]) == len(cases[key]):
                    yield self._outcome(cases[key], arrived.pop(key), context)

    def purchases(self, context: Context) -> Purchases:
        """Read what has been sent to the device so far."""
        return Purchases(self._entries(context))

    def held(self, experiment: Experiment, context: Context) -> set[int]:
        purchases = self.purchases(context)
        return {
            case[0].repetition
            for case in self.repetitions([experiment])
            if purchases.is_paid([circuit.id for circuit in case], case[0].is_divisible, experiment.shots)
        }

    def unexplained_circuits(self, context: Context) -> set[str]:
        """Return the ids of the circuits that were entered without a record of what their counts mean."""
        entries = (entry for entry, _, _ in self._entries(context))
        return {entry["id"] for entry in entries if "repetition" in entry and "role" not in entry}

    def quote(self, experiments: Iterable[Experiment], context: Context) -> Quote | None:
        if not self._spending.is_limited:
            return None
        return self._runner(self._cases(experiments, context), context).quote()

    def estimate_seconds(self, experiment: Experiment) -> float:
        """Return NaN: the time cannot be known, and a dry run must not find out by running."""
        return math.nan

    @property
    def _spending(self) -> Spending:
        return Spending()

    @property
    def _setup(self) -> object:
        """JSON values for the device and all of its settings that change what runs."""
        return self.identity()

    @property
    def _ledger_name(self) -> str:
        return f"outside-{self.label}"

    @property
    def _most_shots(self) -> float:
        """Of one circuit."""
        return min(self.service.limits.most_shots, self.service.limits.most.shots)

    def _entries(self, context: Context) -> Iterator[tuple[Mapping[str, Any], str, bool]]:
        """Yield the entry of each circuit that was sent, its job, and whether that has run it or will."""
        for record in self.ledger(context).records():
            is_paid = record.state == "done" or (record.state == "submitted" and not self.service.is_local)
            yield from ((entry, record.tag, is_paid and "problem" not in entry) for entry in record.circuits)

    def _cases(self, experiments: Iterable[Experiment], context: Context) -> list[Case]:
        """Split the shots of cases above the device's limit, unless it has taken them whole before."""
        from zne_exp.backends.jobs.circuits import split  # It loads Qiskit.

        cases = self.repetitions(experiments)
        if not (large := [c for c in cases if c[0].is_divisible and c[0].shots > self._most_shots]):
            return cases
        paid = (record for record in self.ledger(context).records() if record.state != "failed")
        sent = {entry["id"] for record in paid for entry in record.circuits}
        new = {case for case in large if sent.isdisjoint(circuit.id for circuit in case)}
        return [split(case, self._most_shots) if case in new else case for case in cases]

    def _layout_key(self, circuit_key: str, context: Context) -> str:
        return digest(self._setup, circuit_key, context.seed)

    def _runner(self, wanted: Sequence[Case], context: Context) -> JobRunner:
        from zne_exp.backends.jobs.runner import JobRunner  # It loads Qiskit.

        return JobRunner(wanted, self.service, self.ledger(context), self._spending, context)

    def _outcome(self, case: Case, deliveries: Mapping[JobCircuit, Delivery], context: Context) -> Outcome:
        """Turn the counts of a whole case into those of its tasks, with their bits in the tasks' order."""
        first, returned = case[0], {circuit: deliveries[circuit][circuit] for circuit in case}
        counts: dict[tuple[int, int], Counts] = {}
        sources: dict[tuple[int, int], Source] = {}
        for circuit, (bits, shots) in self._in_qiskits_order(returned, context).items():
            key, final = (circuit.position, circuit.repetition), Counts(bits[:, circuit.columns], shots)
            if key in counts:  # It is a further part of the task's shots.
                final = _added([counts[key], final])
            counts[key] = _added([final]) if circuit.mid_bits else final
            sources.setdefault(key, Source(circuit.part_of or circuit.id, deliveries[circuit].job))
        origin = first.case if first.is_divisible else deliveries[first].job
        readout = self._readout(first, deliveries[first], context)
        return Outcome(first.experiment.key, origin, counts, readout, sources=sources)

    def _in_qiskits_order(
        self, counts: Mapping[JobCircuit, Counts], context: Context
    ) -> Mapping[JobCircuit, Counts]:
        """Put a case's bits in the order of its classical register, if the device may give another."""
        return counts

    def _readout(
        self, circuit: JobCircuit, delivery: Delivery, context: Context
    ) -> tuple[tuple[float, float], ...] | None:
        """Return the readout errors of a circuit's qubits when its case ran, if they are known."""
        return self.ledger(context).readout(circuit.case)


def _added(parts: Sequence[Counts]) -> Counts:
    """Add up the counts of equal outcomes."""
    every_bit, every_count = map(np.concatenate, zip(*parts, strict=True))
    bits, outcome = np.unique(every_bit, axis=0, return_inverse=True)
    counts = np.zeros(len(bits), dtype=np.int64)
    np.add.at(counts, outcome.ravel(), every_count)
    return Counts(bits, counts)
