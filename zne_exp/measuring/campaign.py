"""Measuring a family of circuits, less whatever the store already has."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from zne_exp.backends.base import Backend, Context
from zne_exp.circuits.family import Workload
from zne_exp.devices.experiment import Experiment, Outcome
from zne_exp.measuring.approximation import approximations
from zne_exp.measuring.diagnostics import SHARED_SEED, diagnoses, share_a_seed
from zne_exp.measuring.need import CaseKeys, Need, items_of
from zne_exp.measuring.protocol import Protocol
from zne_exp.support.errors import InputError
from zne_exp.support.identity import digest
from zne_exp.tables.measurements import Chunk, Entry, assemble
from zne_exp.tables.plain import Columns, length, taken
from zne_exp.tables.store import MemoryStore, Point, Row, Store, whole_cases

if TYPE_CHECKING:
    import pyarrow as pa

    from zne_exp.measuring.plan import Plan
    from zne_exp.measuring.planner import Planner

_LOOKUP = 256
"""Circuits that are looked up in the store together."""
_CHUNK_ROWS = 250_000
_LONGEST_UNSAVED = 60.0
"""Seconds. Saving starts at every second and slows to this, so that a long study makes few files."""
_DELAYS_DROPPED = (
    "its delays are left out, as are those of any other circuit, since folding gates changes the timing. "
    "Where the waiting is the experiment, or spaces out decoupling pulses, the circuit now has other noise. "
    "To keep them, use folding=layers or strategy=robust."
)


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
        """Without a `cache_dir` the rows stay in memory, and without `ideals` no ideal value is computed.

        If it `keeps_counts`, the store gets them too, for `counts_tables`.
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
        self._new_rows = 0
        self._doubts_on_delays: set[str] = set()
        self._finds_ideals, self._keeps_counts = ideals, keeps_counts

    def needs(self, workloads: Iterable[Workload], on_stored: Callable[[], None]) -> Iterator[Need]:
        """Look each circuit up, and yield those with something left to measure."""
        self.store.refresh()
        factors, repetitions = self.protocol.scale_factors, range(self.protocol.repetitions)
        seen: set[str] = set()
        remaining = map(self._as_run, workloads)
        while batch := [(self._entry(workload), workload) for workload in islice(remaining, _LOOKUP)]:
            rows = self.store.read([i for entry, _ in batch for i in entry.items], factors, len(repetitions))
            measured = finished = self._whole_cases(rows)
            if self._keeps_counts:
                has_counts = pd.notna(rows.get("counts_file", np.full(length(rows), None)))
                finished = self._whole_cases(with_counts := taken(rows, has_counts))
                if not self.backend.drifts:  # A simulator gives the counts again for free.
                    rows, measured = with_counts, finished
            places = defaultdict(list)
            for row, item in enumerate(rows["item"]):
                places[item].append(row)
            if measured and (doubt := self.backend.doubt_on_reuse):
                self.context.warn(doubt)
            for entry, workload in batch:
                self.entries.append(entry)
                may_reuse = self.backend.drifts or places.keys() & entry.items
                for message in self.store.warnings(entry.key) if may_reuse else ():
                    self.context.warn(message)
                items = set(entry.items) - seen
                lacking = [r for r in repetitions if any((item, r) not in finished for item in items)]
                if lacking:
                    seen |= items
                    points = frozenset(Point(factor, r) for r in lacking for factor in factors)
                    own = sorted(row for item in items for row in places.get(item, ()))
                    yield Need(workload, points, taken(rows, np.array(own, dtype=int)), measured, finished)
                else:
                    on_stored()

    def plan(self, need: Need) -> "Plan":
        """Plan what is lacking as if nothing had been paid for."""
        return self._planner.afresh(replace(need, workload=self._as_run(need.workload)), self.context)

    def plans(self, need: Need) -> list["Plan"]:
        """Return what `measure` runs. On a real device, it buys only what no earlier counts can give."""
        return self._planner.plans(need, self.context)

    @cached_property
    def _planner(self) -> "Planner":
        from zne_exp.measuring.planner import Planner  # It loads Qiskit, which stored rows do without.

        return Planner(self.backend, self.protocol, self._finds_ideals)

    def _as_run(self, workload: Workload) -> Workload:
        """Put a circuit's delays back if its folds can keep them. Warn only of the first of a kind."""
        if workload.delays is None:
            return workload
        for doubt in workload.delays.doubts if self.protocol.is_layered else [_DELAYS_DROPPED]:
            if doubt not in self._doubts_on_delays:
                self._doubts_on_delays.add(doubt)
                self.context.warn(f"{workload.name}: {doubt}")
        return workload.with_delays() if self.protocol.is_layered else replace(workload, delays=None)

    def _entry(self, workload: Workload) -> Entry:
        return Entry(
            items_of(workload, self.backend),
            workload.key,
            workload.name,
            workload.num_qubits,
            workload.observable,
            workload.columns,
            workload.wiring,
            workload.layout,
        )

    def _whole_cases(self, rows: Columns) -> CaseKeys:
        whole = whole_cases(rows, len(self.protocol.scale_factors))
        return frozenset(zip(whole["item"], whole["repetition"], strict=True))

    def measure(self, workloads: Iterable[Workload], advance: Callable[[], None], part: str = "all") -> int:
        """Measure what is missing, calling `advance` for each circuit, and return the number of new rows."""
        with self.store.locked(part, self.context.say):
            self._new_rows = 0
            self._save(self._rows(self.needs(workloads, advance), advance))
        return self._new_rows

    def _rows(self, needs: Iterable[Need], advance: Callable[[], None]) -> Iterator[list[Row]]:
        pending: dict[str, tuple[Plan, Need]] = {}
        awaited: dict[Need, dict[str, int]] = {}  # The rows to come, by circuit and experiment.

        def experiments() -> Iterator[Experiment]:
            for need in needs:
                if not (plans := self._prepare(need)):
                    advance()
                awaited[need] = {plan.experiment.key: len(plan) for plan in plans}
                for plan in plans:
                    pending[plan.experiment.key] = plan, need
                    yield plan.experiment

        for outcome in self.backend.execute(experiments(), self.context):
            plan, need = pending[outcome.key]
            rows = self._read(plan, outcome, need)
            awaited[need][outcome.key] -= len(rows)
            if not any(awaited[need].values()):
                for key in awaited.pop(need):
                    del pending[key]
                advance()
            self._new_rows += sum((row.item, row.repetition) not in need.measured for row in rows)
            yield rows

    def _prepare(self, need: Need) -> list["Plan"]:
        context = replace(self.context, warn=partial(self._warn_of, need.workload))
        try:
            return self._planner.plans(need, context)
        except (InputError, ConnectionError):
            items = items_of(need.workload, self.backend)
            if any((item, point.repetition) not in need.measured for item in items for point in need.points):
                raise
            return []  # Only the counts were looked for, and `counts_tables` says that they are missing.

    def _read(self, plan: "Plan", outcome: Outcome, need: Need) -> list[Row]:
        plan.experiment.before_sending()  # If an earlier release sent the batch, it is saved only now.
        cases = plan.cases(outcome)
        if self.backend.drifts and share_a_seed(cases.values()):
            self._warn_of(need.workload, SHARED_SEED)
        rows = list(plan.rows(cases, outcome.origin, partial(self._warn_of, need.workload)))
        if not (self._keeps_counts and rows):
            return rows
        from zne_exp.measuring.counts_export import for_store

        batch = digest(outcome.origin, plan.batch.shots_stream)
        name = self.store.keep_counts(
            for_store(cases, partial(plan.sources, outcome), batch, plan.batch.compiled)
        )
        return [row._replace(counts_file=name) for row in rows]

    def _warn_of(self, workload: Workload, message: str) -> None:
        """Keep the warning too, for a later run that finds the circuit in the store."""
        if message not in (said := self.store.warnings(workload.key)):
            self.store.keep_warnings(workload.key, [*said, message])
        self.context.warn(message)

    def _save(self, results: Iterable[list[Row]]) -> None:
        unsaved: list[Row] = []
        interval, last = 1.0, time.monotonic()
        try:
            for rows in results:
                unsaved += rows
                if time.monotonic() - last > interval or len(unsaved) > _CHUNK_ROWS // 5:
                    rows, unsaved = unsaved, []
                    self.store.append(rows)
                    interval, last = min(1.5 * interval, _LONGEST_UNSAVED), time.monotonic()
        finally:  # Also on Ctrl-C, or when a later circuit is refused.
            self.store.append(unsaved)

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        return self.backend.tables(((entry.circuit, entry.key) for entry in self.entries), self.context)

    def chunks(self) -> Iterator[Chunk]:
        """Yield the measurements table of the circuits that `measure` was given, in their order."""
        self.store.refresh()
        factors, repetitions = self.protocol.scale_factors, self.protocol.repetitions
        cases = 0
        for entries in _in_chunks(self.entries, len(factors) * repetitions):
            items = [item for entry in entries for item in entry.items]
            rows = whole_cases(self.store.read(items, factors, repetitions), len(factors))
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

    def counts_tables(self) -> Iterator[tuple[str, "pa.Table"]]:
        """Yield, in parts, the circuits and counts behind the rows of `chunks`, with their tables' names."""
        if not self._keeps_counts:
            return
        from zne_exp.measuring.counts_export import CountsExport

        factors, repetitions = self.protocol.scale_factors, self.protocol.repetitions
        export, lacking = CountsExport(self.protocol, self.backend.label), []
        for entry in self.entries:
            rows = whole_cases(self.store.read(entry.items, factors, repetitions), len(factors))
            names = rows.get("counts_file", np.full(length(rows), None))
            for name in dict.fromkeys(names[np.argsort(rows["repetition"], kind="stable")]):
                if name is None or (stored := self.store.counts(name)) is None:
                    lacking.append(entry.circuit)
                else:
                    yield from export.tables(entry, stored, set(rows["repetition"][names == name].tolist()))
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
