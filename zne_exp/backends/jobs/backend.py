"""The base of every backend whose counts are kept in a ledger."""

from __future__ import annotations

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, cast

from zne_exp.backends.base import Backend, Context
from zne_exp.backends.jobs.delivery import Delivery
from zne_exp.backends.jobs.spending import Spending
from zne_exp.backends.quote import Quote
from zne_exp.devices.counts import Counts
from zne_exp.devices.experiment import Experiment, Outcome, Source
from zne_exp.devices.layouts import Layout
from zne_exp.support.errors import InputError
from zne_exp.support.identity import digest

if TYPE_CHECKING:
    from zne_exp.backends.jobs.circuits import JobCircuit, Repetition
    from zne_exp.backends.jobs.ledger import Ledger
    from zne_exp.backends.jobs.runner import JobRunner
    from zne_exp.backends.jobs.transport import Transport


class JobBackend(Backend):
    """Names an experiment's circuits, obtains their counts, and yields each case once it is whole."""

    @property
    def drifts(self) -> bool:
        return True

    @property
    def service(self) -> Transport:
        """The way to the device's jobs. A backend that has none overrides `obtain`, `held` and `quote`."""
        raise NotImplementedError(f"{self.label} has no jobs.")

    @abstractmethod
    def identity(self) -> object:
        """Return JSON values that tell this device from others, whatever its calibration."""

    def fingerprint(self) -> object:
        """It holds no calibration, so that results are still found once that has changed."""
        return self._setup

    @property
    def planning_key(self) -> object:
        """JSON values for all that could make the same request come out as other circuits."""
        return self._setup

    def ledger(self, context: Context) -> Ledger:
        """Open the record of what has been sent to this device."""
        from zne_exp.backends.jobs.ledger import Ledger

        if context.cache_dir is None:
            raise InputError(f"{self.label} needs a cache_dir, in which its jobs and counts are kept.")
        return Ledger(context.cache_dir, self._ledger_name)

    def repetitions(self, experiments: Iterable[Experiment]) -> list[Repetition]:
        """List the cases of some experiments, with the ids under which the ledger keeps their circuits."""
        from zne_exp.backends.jobs.circuits import repetitions_of

        return [case for experiment in experiments for case in repetitions_of(experiment, self._setup)]

    def obtain(self, wanted: Sequence[Repetition], context: Context) -> Iterator[Mapping[JobCircuit, Counts]]:
        """Yield the counts of circuits, some at a time, each once it is safely kept."""
        return self._runner(wanted, context).counts(
            partial(self.commit, context=context), self.doubt_on_reuse
        )

    def commit(self, circuits: Sequence[JobCircuit], context: Context) -> None:
        """Pin the layouts of circuits that are about to be sent, so that a new calibration changes none.

        The ledger is locked meanwhile.
        """
        from zne_exp.devices.natives import Natives

        ledger = self.ledger(context)
        experiments = dict.fromkeys(circuit.experiment for circuit in circuits)
        for layout, name in {cast(Layout, one.compiled): one.name for one in experiments}.items():
            key = self._layout_key(layout.circuit_key, context)
            if (pinned := ledger.layout(key)) is None:
                layout.save(ledger.layout_file(key))
            elif replace(pinned, gates=Natives.of(layout.basis).fitted(pinned.gates)).digest != layout.digest:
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
        case_of = {circuit: case for case in wanted for circuit in case.circuits}
        arrived: dict[Repetition, dict[JobCircuit, Delivery]] = {}
        for counts in self.obtain(wanted, context) if wanted else ():
            delivery = counts if isinstance(counts, Delivery) else Delivery(counts)
            for circuit in delivery:
                so_far = arrived.setdefault(case := case_of[circuit], {})
                so_far[circuit] = delivery
                if len(so_far) == len(case.circuits):
                    yield self._outcome(case, arrived.pop(case), context)

    def held(self, experiment: Experiment, context: Context) -> set[int]:
        return {case.number for case in self._runner(self._cases([experiment], context), context).held()}

    def unexplained_circuits(self, context: Context) -> set[str]:
        """Return the ids of the circuits that were sent without records, as only earlier releases did."""
        entries = (entry for record in self.ledger(context).records() for entry in record.circuits)
        return {entry["id"] for entry in entries if "role" not in entry}

    def quote(self, experiments: Iterable[Experiment], context: Context) -> Quote | None:
        if not self._spending.is_limited:
            return None
        return self._runner(self._cases(experiments, context), context).quote()

    def estimate_seconds(self, experiment: Experiment) -> float:
        """It cannot be known, and a dry run must not find out by running."""
        return float("nan")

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

    def _cases(self, experiments: Iterable[Experiment], context: Context) -> list[Repetition]:
        """Split the shots of cases above the device's limit, unless it has taken them whole before."""
        from zne_exp.backends.jobs.shot_splitting import split

        cases = self.repetitions(experiments)
        if not (large := [c for c in cases if c.is_divisible and c.experiment.shots > self._most_shots]):
            return cases
        paid = (record for record in self.ledger(context).records() if record.state != "failed")
        sent = {entry["id"] for record in paid for entry in record.circuits}
        new = {case for case in large if sent.isdisjoint(circuit.id for circuit in case.circuits)}
        return [split(case, self._most_shots) if case in new else case for case in cases]

    def _layout_key(self, circuit_key: str, context: Context) -> str:
        return digest(self._setup, circuit_key, context.seed)

    def _runner(self, wanted: Sequence[Repetition], context: Context) -> JobRunner:
        from zne_exp.backends.jobs.runner import JobRunner

        return JobRunner(wanted, self.service, self.ledger(context), self._spending, context)

    def _outcome(
        self, case: Repetition, deliveries: Mapping[JobCircuit, Delivery], context: Context
    ) -> Outcome:
        from zne_exp.backends.jobs.shot_splitting import added, merged

        returned = {circuit: deliveries[circuit][circuit] for circuit in case.circuits}
        parts: dict[tuple[int, int], list[Counts]] = defaultdict(list)
        sources: dict[tuple[int, int], Source] = {}
        for circuit, (bits, shots) in self._in_qiskits_order(returned, context).items():
            final = Counts(bits[:, circuit.columns], shots)
            parts[key := (circuit.position, case.number)].append(merged(final) if circuit.mid_bits else final)
            sources.setdefault(key, Source(circuit.part_of or circuit.id, deliveries[circuit].job))
        counts = {key: added(some) for key, some in parts.items()}
        origin = case.key if case.is_divisible else deliveries[case.circuits[0]].job
        readout = self._readout(case, list(deliveries.values()), context)
        return Outcome(case.experiment.key, origin, counts, readout, sources=sources)

    def _in_qiskits_order(
        self, counts: Mapping[JobCircuit, Counts], context: Context
    ) -> Mapping[JobCircuit, Counts]:
        """Put a case's bits in the order of its classical register, if the device may give another."""
        return counts

    def _readout(
        self, case: Repetition, deliveries: Sequence[Delivery], context: Context
    ) -> tuple[tuple[float, float], ...] | None:
        """Return the readout errors of a case's qubits when it ran, if they are known."""
        return self.ledger(context).readout(case.key)
