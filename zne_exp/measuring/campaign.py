"""Measuring a family of circuits. `Campaign.measure` is the whole of it.

What plans, saves or averages is imported late. It loads Qiskit, and a run whose rows are stored does without.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from zne_exp.backends.base import Backend, Context
from zne_exp.backends.jobs.backend import JobBackend
from zne_exp.circuits.family import Workload
from zne_exp.devices.experiment import Outcome
from zne_exp.measuring.diagnostics import SHARED_SEED, approximations, diagnoses, share_a_seed
from zne_exp.measuring.protocol import Protocol, item_key
from zne_exp.observables.observable import Observable
from zne_exp.observables.several import Several
from zne_exp.support.errors import InputError
from zne_exp.support.identity import digest
from zne_exp.tables.measurements import Chunk, Entry, assemble
from zne_exp.tables.plain import Columns, length, taken
from zne_exp.tables.store import MemoryStore, Point, Row, Store, whole_cases

if TYPE_CHECKING:
    import pyarrow as pa

    from zne_exp.measuring.batch import Batch
    from zne_exp.measuring.plan import Plan
    from zne_exp.measuring.sent import SentBatches

_LOOKUP = 256
"""Circuits that are looked up in the store together."""
_CHUNK_ROWS = 250_000
_DELAYS_DROPPED = (
    "its delays are left out, as are those of any other circuit, since folding gates changes the timing. "
    "Where the waiting is the experiment, or spaces out decoupling pulses, the circuit now has other noise. "
    "To keep them, use folding=layers or strategy=robust."
)


@dataclass(frozen=True, eq=False)
class Need:
    """What the store lacks of one circuit."""

    workload: Workload
    lacking: dict[int, list[str]]
    """The items that each repetition has no rows of. `Campaign.sent_before` strikes those that it finds."""
    stored: Columns
    """The rows that the store has for the circuit."""


class Campaign:
    """One protocol on one backend."""

    def __init__(
        self,
        backend: Backend,
        protocol: Protocol,
        context: Context,
        cache_dir: Path | None,
        ideals: bool = True,
        keeps_counts: bool = False,
    ) -> None:
        """Open the store, or keep the rows in memory if there is no `cache_dir`.

        Without `ideals` no ideal value is computed. If it `keeps_counts`, the store gets them too.
        """
        if protocol.readout_correction is True and not backend.knows_readout:
            raise InputError(
                f"{backend.label} gives no calibration, so readout_correction=true could correct nothing. "
                "Use readout_correction=measured."
            )
        backend.check_identity(context)
        self.backend = backend
        self.protocol = protocol
        self.context = context
        self.store: Store = MemoryStore()
        if cache_dir:
            self.store = Store(cache_dir / "measurements" / protocol.setup(backend), context.warn)
        self.entries: list[Entry] = []
        """The circuits seen so far."""
        self._measured: set[tuple[str, int]] = set()
        """The item and repetition of each case whose values are stored, and which lacks only its counts."""
        self._doubts_on_delays: set[str] = set()
        self._finds_ideals, self._keeps_counts = ideals, keeps_counts

    def measure(self, workloads: Iterable[Workload], advance: Callable[[], None], part: str = "all") -> int:
        """Measure what is missing, calling `advance` for each circuit, and return the number of new rows.

        A simulator takes one circuit at a time. A device takes all at once, so that they share its jobs and
        one consent.
        """
        new_rows = 0
        with self.store.locked(part, self.context.say), self.store.appending() as append:
            lacking = self.needs(workloads, on_stored=advance)  # Look up what is stored.
            for needs in [list(lacking)] if self.backend.drifts else ([need] for need in lacking):
                sent = [plan for need in needs for plan in self.sent_before(need)]  # Look up what was sent.
                new = [plan for need in needs for plan in self.planned(need)]  # Compile and plan the rest.
                with self.sent.saving(new) if new and self.sent else nullcontext():  # Save it first.
                    for plan, outcome in self._executed(sent + new, needs, advance):  # Submit and collect.
                        rows = self._averaged(plan, outcome)  # Average.
                        append(rows)  # Store.
                        new_rows += sum((row.item, row.repetition) not in self._measured for row in rows)
        return new_rows

    def needs(self, workloads: Iterable[Workload], on_stored: Callable[[], None]) -> Iterator[Need]:
        """Look each circuit up in the store, and yield those with something left to measure."""
        self.store.refresh()
        repetitions, seen = range(self.protocol.repetitions), set[str]()
        remaining = map(self.as_run, workloads)
        while some := [(self._entry(workload), workload) for workload in islice(remaining, _LOOKUP)]:
            rows = self.stored([item for entry, _ in some for item in entry.items])
            measured = finished = self._whole_cases(rows)
            if self._keeps_counts:
                with_counts = taken(rows, pd.notna(rows.get("counts_file", np.full(length(rows), None))))
                finished = self._whole_cases(with_counts)
                if not self.backend.drifts:  # A simulator gives the counts again for free.
                    rows, measured = with_counts, finished
                self._measured |= measured - finished
            places = defaultdict(list)
            for row, item in enumerate(rows["item"]):
                places[item].append(row)
            if measured and (doubt := self.backend.doubt_on_reuse):
                self.context.warn(doubt)
            for entry, workload in some:
                self.entries.append(entry)
                may_reuse = self.backend.drifts or places.keys() & entry.items
                for message in self.store.warnings(entry.key) if may_reuse else ():
                    self.context.warn(message)
                items = dict.fromkeys(entry.items)
                lacking = {r: [item for item in items if (item, r) not in finished] for r in repetitions}
                lacking = {r: missing for r, missing in lacking.items() if not seen.issuperset(missing)}
                if lacking:
                    seen.update(items)
                    own = sorted(row for item in items for row in places.get(item, ()))
                    yield Need(workload, lacking, taken(rows, np.array(own, dtype=int)))
                else:
                    on_stored()

    def sent_before(self, need: Need) -> list[Plan]:
        """Return the batches that an earlier run sent to the device, as far as they fill a need."""
        workload = need.workload
        answers = self.sent.answers(workload, self.members(workload), need.lacking) if self.sent else ()
        return [self._reading(batch, workload, items) for batch, items in answers]

    def planned(self, need: Need) -> list[Plan]:
        """Compile a circuit, and plan a batch for each set of repetitions that lack the same observables."""
        from zne_exp.measuring.steps.sequence import prepare

        alike: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for repetition, lacking in need.lacking.items():  # What lacks only its counts is never bought again.
            if items := tuple(item for item in lacking if (item, repetition) not in self._measured):
                alike[items].append(repetition)
        if not alike:
            return []
        workload, protocol, warn = need.workload, self.protocol, partial(self._warn_of, need.workload)
        compiled, plans = self.backend.compile(workload, replace(self.context, warn=warn)), []
        for items, repetitions in alike.items():
            points = {Point(factor, r) for factor in protocol.scale_factors for r in repetitions}
            asked = workload
            if self.backend.drifts and isinstance(workload.observable, Several):
                # Only what lacks is bought, and on every qubit, so that the counts serve again.
                wanted = map(self.members(workload).__getitem__, items)
                asked = replace(workload, observable=Several.together(wanted, reads_all=True))
            elif length(need.stored) and not (self.backend.drifts or protocol.is_joint):
                same = taken(need.stored, need.stored["origin"] == compiled.digest)
                points -= set(map(Point, same["scale_factor"], same["repetition"]))
            batch = prepare(asked, compiled, protocol, points, self.backend, warn)
            plans.append(self._reading(batch, workload, items))
        return plans

    def plan(self, workload: Workload, points: Iterable[Point]) -> Plan:
        """Plan some points as if nothing were stored or sent, to see what they would cost."""
        from zne_exp.measuring.steps.sequence import prepare

        workload = self.as_run(workload)
        compiled = self.backend.compile(workload, self.context)
        batch = prepare(workload, compiled, self.protocol, points, self.backend, self.context.warn)
        return self._reading(batch, workload, self.members(workload))

    def _executed(
        self, plans: Sequence[Plan], needs: Sequence[Need], advance: Callable[[], None]
    ) -> Iterator[tuple[Plan, Outcome]]:
        """Hand finished batches to the backend, and yield each outcome with its plan."""
        by_key = {plan.experiment.key: plan for plan in plans}
        awaited = Counter[int]()  # The repetitions that each circuit waits for.
        for plan in by_key.values():
            awaited[id(plan.workload)] += len(plan.batch.repetitions)
        for _ in range(len(needs) - len(awaited)):
            advance()
        experiments = [plan.experiment for plan in by_key.values()]
        for outcome in self.backend.execute(experiments, self.context) if experiments else ():
            yield (plan := by_key[outcome.key]), outcome
            awaited[id(plan.workload)] -= len(plan.repetitions_in(outcome))
            if not awaited[id(plan.workload)]:
                advance()

    def _averaged(self, plan: Plan, outcome: Outcome) -> list[Row]:
        """Turn an outcome's counts into rows. If the run keeps counts, put those in the store at once."""
        cases, warn = plan.cases(outcome), partial(self._warn_of, plan.workload)
        if self.backend.drifts and share_a_seed(cases.values()):
            warn(SHARED_SEED)
        rows = list(plan.rows(cases, outcome.origin, warn))
        if not (self._keeps_counts and rows):
            return rows
        name = self.store.keep_counts(plan.counts_table(cases, outcome))
        return [row._replace(counts_file=name) for row in rows]

    @cached_property
    def sent(self) -> SentBatches | None:
        """The batches that have been sent to the device, if it keeps a ledger."""
        if not isinstance(self.backend, JobBackend):
            return None
        from zne_exp.measuring.sent import SentBatches

        return SentBatches(self.backend, self.protocol, self.context)

    def stored(self, items: Collection[str]) -> Columns:
        """Read the rows of some items, at this protocol's scale factors and repetitions."""
        return self.store.read(items, self.protocol.scale_factors, self.protocol.repetitions)

    def has(self, workload: Workload) -> bool:
        """Tell whether any of a workload's observables has been stored, or sent to the device."""
        self.store.refresh()
        members = self.members(workload := self.as_run(workload))
        saved = self.sent.saved(workload) if self.sent else ()
        return length(self.stored(members)) > 0 or any(b.measures(m) for b in saved for m in members.values())

    def members(self, workload: Workload) -> dict[str, Observable]:
        """Return a workload's observables, by the item that their rows are stored under."""
        return dict(zip(self._items(workload), workload.observable.members, strict=True))

    def as_run(self, workload: Workload) -> Workload:
        """Put a circuit's delays back if its folds can keep them. Warn only of the first of a kind."""
        if workload.delays is None:
            return workload
        for doubt in workload.delays.doubts if self.protocol.way.keeps_delays else [_DELAYS_DROPPED]:
            if doubt not in self._doubts_on_delays:
                self._doubts_on_delays.add(doubt)
                self.context.warn(f"{workload.name}: {doubt}")
        return workload.with_delays() if self.protocol.way.keeps_delays else replace(workload, delays=None)

    def _items(self, workload: Workload) -> tuple[str, ...]:
        """Name the rows of each of a workload's observables.

        On a real device an observable's rows serve any run. A simulator's must not depend on what was run
        before, so there an item also covers the list that it is in.
        """
        items = [item_key(workload, member) for member in workload.observable.members]
        if isinstance(workload.observable, Several) and not self.backend.drifts:
            return tuple(map(partial(digest, item_key(workload)), items))
        return tuple(items)

    def _entry(self, workload: Workload) -> Entry:
        return Entry(
            self._items(workload),
            workload.key,
            workload.name,
            workload.num_qubits,
            workload.observable,
            workload.columns,
            workload.wiring,
            workload.layout,
        )

    def _whole_cases(self, rows: Columns) -> set[tuple[str, int]]:
        whole = whole_cases(rows, len(self.protocol.scale_factors))
        return set(zip(whole["item"], whole["repetition"], strict=True))

    def _reading(self, batch: Batch, workload: Workload, items: Iterable[str]) -> Plan:
        """Return the plan that runs a batch, and reads these of a workload's items from it."""
        from zne_exp.measuring.plan import Plan
        from zne_exp.measuring.rows import Quantity, ideal_on

        members = self.members(workload)
        ideal = ideal_on(workload) if self._finds_ideals else lambda _: math.nan
        quantities = [Quantity(item, members[item], cache(partial(ideal, members[item]))) for item in items]
        return Plan(batch, self.protocol, quantities, workload, for_ledger=self.backend.drifts)

    def _warn_of(self, workload: Workload, message: str) -> None:
        """Give a warning, and keep it for a later run that finds the circuit in the store."""
        if message not in (said := self.store.warnings(workload.key)):
            self.store.keep_warnings(workload.key, [*said, message])
        self.context.warn(message)

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        """Return the backend's tables for the report, such as the layouts of these circuits."""
        return self.backend.tables(((entry.circuit, entry.key) for entry in self.entries), self.context)

    def chunks(self) -> Iterator[Chunk]:
        """Yield the measurements table of the circuits that `measure` was given, in their order."""
        self.store.refresh()
        factors, repetitions = self.protocol.scale_factors, self.protocol.repetitions
        cases = 0
        for entries in _in_chunks(self.entries, len(factors) * repetitions):
            items = [item for entry in entries for item in entry.items]
            rows = whole_cases(self.stored(items), len(factors))
            if length(rows):
                chunk = assemble(
                    entries, rows, self.backend.label, self.protocol.shots, self.protocol.for_fit
                )
                cases += len(chunk.measurements) // len(factors)
                for diagnosis in diagnoses(chunk) if self.backend.drifts else ():
                    self.context.warn(diagnosis)
                for note in approximations(chunk.measurements, bool(self.protocol.twirls)):
                    self.context.warn(note)
                yield chunk
        if not cases:
            raise InputError("Nothing was measured, so there is nothing to fit.")
        if missing := sum(len(entry.items) for entry in self.entries) * repetitions - cases:
            self.context.warn(f"{missing:,} cases have no measurements, and are left out.")

    def counts_tables(self) -> Iterator[tuple[str, pa.Table]]:
        """Yield, in parts, the circuits and counts behind the rows of `chunks`, with their tables' names."""
        if self._keeps_counts:
            from zne_exp.measuring.kept_counts import exported

            yield from exported(self._stored_counts(), self.protocol, self.backend.label)

    def _stored_counts(self) -> Iterator[tuple[Entry, pa.Table]]:
        """Yield the counts that each circuit's rows were made from, and warn of those that are gone."""
        lacking = []
        for entry in self.entries:
            rows = whole_cases(self.stored(entry.items), len(self.protocol.scale_factors))
            names = rows.get("counts_file", np.full(length(rows), None))
            for name in dict.fromkeys(names[np.argsort(rows["repetition"], kind="stable")]):
                if name is None or (stored := self.store.counts(name)) is None:
                    lacking.append(entry.circuit)
                else:
                    is_used = np.isin(stored["repetition"], rows["repetition"][names == name])
                    yield entry, stored.filter(is_used)
        if lacking:
            self.context.warn(
                f"counts.parquet lacks counts of {len(set(lacking)):,} circuit(s), such as {lacking[0]}. The "
                "store has their values, but their counts are no longer in the cache_dir."
            )


def _in_chunks(entries: Sequence[Entry], points: int) -> Iterator[Sequence[Entry]]:
    start = rows = 0
    for stop, entry in enumerate(entries, 1):
        rows += points * len(entry.observable.terms)
        if rows >= _CHUNK_ROWS or stop == len(entries):
            yield entries[start:stop]
            start, rows = stop, 0
