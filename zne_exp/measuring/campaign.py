"""Measuring a family of circuits, less whatever the store already has."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from zne_exp.backends.base import Backend, Context
from zne_exp.circuits.family import Workload
from zne_exp.devices.experiment import Experiment
from zne_exp.measuring.approximation import approximations
from zne_exp.measuring.protocol import Protocol, item_key
from zne_exp.measuring.reuse import Measured, Notes, Order, orders
from zne_exp.measuring.suspicion import suspicions
from zne_exp.measuring.wanted import Wanted, ideal_on
from zne_exp.observables.several import Several
from zne_exp.support.errors import InputError
from zne_exp.support.identity import digest
from zne_exp.tables.measurements import Chunk, Entry, assemble
from zne_exp.tables.plain import Columns, length, taken
from zne_exp.tables.store import FleetingStore, Point, Row, Store, whole_cases

if TYPE_CHECKING:
    from zne_exp.measuring.plan import Plan

_LOOKUP = 256
"""Circuits that are looked up in the store together."""
_CHUNK_ROWS = 250_000
_LONGEST_UNSAVED = 60.0
"""Seconds. Saving starts at every second and slows to this, so that a long study makes few files."""


@dataclass(frozen=True)
class Need:
    """A circuit with cases that the store lacks."""

    workload: Workload
    points: frozenset[Point]
    """Every point of those cases."""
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
    ) -> None:
        """Without a `cache_dir` the rows stay in memory, and without `ideals` no ideal value is computed."""
        if protocol.readout_correction is True and not backend.knows_readout:
            raise InputError(
                f"{backend.label} gives no calibration, so readout_correction=true could correct nothing. "
                "Use readout_correction=measured."
            )
        self.backend = backend
        self.protocol = protocol
        self.context = context
        self.store: Store = FleetingStore()
        if cache_dir:
            self.store = Store(cache_dir / "measurements" / protocol.setup(backend), context.warn)
        self.entries: list[Entry] = []
        """The circuits seen so far."""
        self._cache_dir, self._finds_ideals = cache_dir, ideals
        self._takers: dict[str, Need] = {}

    def needs(self, workloads: Iterable[Workload], on_stored: Callable[[], None]) -> Iterator[Need]:
        """Look each circuit up, and yield those with something left to measure."""
        self.store.refresh()
        factors, repetitions = self.protocol.scale_factors, range(self.protocol.repetitions)
        seen: set[str] = set()
        remaining = iter(workloads)
        while batch := [(self._entry(workload), workload) for workload in islice(remaining, _LOOKUP)]:
            rows = self.store.read([i for entry, _ in batch for i in entry.items], factors, len(repetitions))
            done, places = self._done(rows), defaultdict(list)
            for row, item in enumerate(rows["item"]):
                places[item].append(row)
            if done and (doubt := self.backend.doubt_on_reuse):
                self.context.warn(doubt)
            for entry, workload in batch:
                self.entries.append(entry)
                for message in self.store.warnings(entry.key) if places.keys() & entry.items else ():
                    self.context.warn(message)
                items = set(entry.items) - seen
                lacking = [r for r in repetitions if any((item, r) not in done for item in items)]
                if lacking:
                    seen |= items
                    points = frozenset(Point(factor, r) for r in lacking for factor in factors)
                    own = sorted(row for item in items for row in places.get(item, ()))
                    yield Need(workload, points, taken(rows, np.array(own, dtype=int)))
                else:
                    on_stored()

    def plan(self, need: Need, context: Context | None = None) -> "Plan":
        """Compile and fold. Stored points stand in for new ones only if they ran this very compilation."""
        from zne_exp.measuring.plan import Plan

        compiled = self.backend.compile(need.workload, context or self.context)
        points = need.points
        if length(need.stored) and not (self.backend.drifts or self.protocol.is_joint):
            same = taken(need.stored, need.stored["origin"] == compiled.digest)
            points -= set(map(Point, same["scale_factor"], same["repetition"]))
        wanted = self._wanted(need.workload)
        return Plan(need.workload, compiled, self.protocol, points, self.backend.label, wanted)

    def plans(self, need: Need, context: Context | None = None) -> list["Plan"]:
        """Return what `measure` runs. On a real device, it buys only what no earlier counts can give."""
        if not self.backend.drifts:
            return [self.plan(need, context)]
        from zne_exp.measuring.plan import Plan

        workload, factors = need.workload, self.protocol.scale_factors
        compiled = self.backend.compile(workload, context or self.context)

        def plan(order: Order) -> Plan:
            points = [Point(factor, r) for factor in order.measured.scale_factors for r in order.repetitions]
            protocol = replace(self.protocol, scale_factors=order.measured.scale_factors)
            run = replace(workload, observable=order.measured.observable)
            return Plan(run, compiled, protocol, points, self.backend.label, order.wanted)

        def held(order: Order) -> set[int]:
            experiment = plan(order).experiment
            # Two plans must not wait for the same counts, as they would for a circuit that comes twice.
            is_taken = (
                self._takers.setdefault(item_key(workload, order.measured.observable), need) is not need
            )
            return set() if is_taken else self.backend.held(experiment, self.context)

        wanted, done = self._wanted(workload), self._done(need.stored)
        lacking = {r: [one for one in wanted if (one.item, r) not in done] for _, r in sorted(need.points)}
        stored = {item for item, _ in done}
        earlier = [
            *(noted for noted in self._notes(workload.key) if self._suits(noted.scale_factors)),
            *(Measured(one.observable, factors) for one in wanted if one.item in stored),
        ]
        return list(map(plan, orders(Measured(workload.observable, factors), lacking, earlier, held)))

    def _entry(self, workload: Workload) -> Entry:
        """On a real device an observable's rows serve any run. A simulator's must not depend on history."""
        observable = workload.observable
        items = tuple(item_key(workload, member) for member in observable.members)
        if isinstance(observable, Several) and not self.backend.drifts:
            items = tuple(map(partial(digest, item_key(workload)), items))
        return Entry(items, workload.key, workload.name, workload.num_qubits, observable, workload.columns)

    def _wanted(self, workload: Workload) -> list[Wanted]:
        members = dict(zip(self._entry(workload).items, workload.observable.members, strict=True))
        ideal = ideal_on(workload) if self._finds_ideals else lambda _: math.nan
        return [Wanted(item, member, cache(partial(ideal, member))) for item, member in members.items()]

    def _done(self, rows: Columns) -> set[tuple[str, int]]:
        """Return the item and repetition of each whole case."""
        whole = whole_cases(rows, len(self.protocol.scale_factors))
        return set(zip(whole["item"], whole["repetition"], strict=True))

    def _notes(self, circuit_key: str) -> Notes:
        return Notes(self._cache_dir, self.backend.label, circuit_key)

    def _suits(self, factors: tuple[float, ...]) -> bool:
        ours = self.protocol.scale_factors
        return factors == ours if self.protocol.is_joint else set(factors) >= set(ours)

    def measure(self, workloads: Iterable[Workload], advance: Callable[[], None], part: str = "all") -> int:
        """Measure what is missing, calling `advance` for each circuit, and return the number of new rows."""
        with self.store.locked(part, self.context.say):
            return self._save(self._rows(self.needs(workloads, advance), advance))

    def _rows(self, needs: Iterable[Need], advance: Callable[[], None]) -> Iterator[list[Row]]:
        pending: dict[str, tuple[Plan, int]] = {}
        awaited: dict[int, dict[str, int]] = {}  # The rows to come, by circuit and experiment.

        def experiments() -> Iterator[Experiment]:
            for number, need in enumerate(needs):
                plans = self._prepare(need)
                awaited[number] = {plan.experiment.key: len(plan) for plan in plans}
                for plan in plans:
                    pending[plan.experiment.key] = plan, number
                    yield plan.experiment

        for outcome in self.backend.execute(experiments(), self.context):
            plan, number = pending[outcome.key]
            rows = list(plan.rows(outcome))
            awaited[number][outcome.key] -= len(rows)
            if not any(awaited[number].values()):
                for key in awaited.pop(number):
                    del pending[key]
                advance()
            yield rows

    def _prepare(self, need: Need) -> list["Plan"]:
        """Plan a circuit, and keep what later runs need to know of it."""
        said: list[str] = []
        plans, key = self.plans(need, replace(self.context, warn=said.append)), need.workload.key
        for plan in plans:
            if gates := plan.partly_twirled:
                said.append(
                    f"Not every Pauli can pass {', '.join(gates)}, so those gates are only partly "
                    "twirled, and some coherent error may remain."
                )
            if self.backend.drifts:
                self._notes(key).add(plan.measured)
        if said:
            self.store.keep_warnings(key, said)
        for message in said:
            self.context.warn(message)
        return plans

    def _save(self, results: Iterable[list[Row]]) -> int:
        unsaved: list[Row] = []
        count, interval, last = 0, 1.0, time.monotonic()
        try:
            for rows in results:
                unsaved += rows
                count += len(rows)
                if time.monotonic() - last > interval or len(unsaved) > _CHUNK_ROWS // 5:
                    rows, unsaved = unsaved, []
                    self.store.append(rows)
                    interval, last = min(1.5 * interval, _LONGEST_UNSAVED), time.monotonic()
        finally:  # Also on Ctrl-C, or when a later circuit is refused.
            self.store.append(unsaved)
        return count

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        return self.backend.tables(((entry.circuit, entry.key) for entry in self.entries), self.context)

    def chunks(self) -> Iterator[Chunk]:
        """Yield the measurements table of the circuits that `measure` was given, in their order."""
        self.store.refresh()
        factors, repetitions = self.protocol.scale_factors, self.protocol.repetitions
        cases = 0
        for entries in _batches(self.entries, len(factors) * repetitions):
            items = [item for entry in entries for item in entry.items]
            rows = whole_cases(self.store.read(items, factors, repetitions), len(factors))
            if length(rows):
                chunk = assemble(
                    entries, rows, self.backend.label, self.protocol.shots, self.protocol.for_fit
                )
                cases += len(chunk.measurements) // len(factors)
                for suspicion in suspicions(chunk) if self.backend.drifts else ():
                    self.context.warn(suspicion)
                for note in approximations(chunk.measurements, bool(self.protocol.twirls)):
                    self.context.warn(note)
                yield chunk
        if not cases:
            raise InputError("Nothing was measured, so there is nothing to fit.")
        if missing := sum(len(entry.items) for entry in self.entries) * repetitions - cases:
            self.context.warn(f"{missing:,} cases have no measurements, and are left out.")


def _batches(entries: Sequence[Entry], points: int) -> Iterator[Sequence[Entry]]:
    start = rows = 0
    for stop, entry in enumerate(entries, 1):
        rows += points * len(entry.observable.terms)
        if rows >= _CHUNK_ROWS or stop == len(entries):
            yield entries[start:stop]
            start, rows = stop, 0
