"""Deciding what to run for a circuit: whatever the store lacks and, on a device, no earlier job has."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

from zne_exp.backends.base import Backend, Context
from zne_exp.backends.jobs.backend import JobBackend
from zne_exp.circuits.family import Workload
from zne_exp.devices.compiled import Compiled
from zne_exp.measuring import reuse
from zne_exp.measuring.batch import Batch
from zne_exp.measuring.need import Need, items_of
from zne_exp.measuring.plan import Plan
from zne_exp.measuring.protocol import Protocol, item_key
from zne_exp.measuring.rows import Quantity, ideal_on
from zne_exp.measuring.saved_batches import SavedBatches
from zne_exp.measuring.steps.sequence import prepare
from zne_exp.observables.observable import Observable
from zne_exp.tables.plain import length, taken
from zne_exp.tables.store import Point


class Planner:
    def __init__(self, backend: Backend, protocol: Protocol, finds_ideals: bool) -> None:
        self._backend, self._protocol, self._finds_ideals = backend, protocol, finds_ideals
        self._readers: dict[str, Need] = {}
        """Who reads each earlier batch. Two plans must not wait for the same counts."""

    def afresh(self, need: Need, context: Context) -> Plan:
        """Plan without a look at any ledger. Stored points serve only if they ran this very compilation."""
        compiled, points = self._backend.compile(need.workload, context), need.points
        if length(need.stored) and not (self._backend.drifts or self._protocol.is_joint):
            same = taken(need.stored, need.stored["origin"] == compiled.digest)
            points -= set(map(Point, same["scale_factor"], same["repetition"]))
        batch = prepare(need.workload, compiled, self._protocol, points, self._backend, context.warn)
        return Plan(batch, self._protocol, self._quantities(need.workload), need.workload.name)

    def plans(self, need: Need, context: Context) -> list[Plan]:
        if not self._backend.drifts:
            return [self.afresh(need, context)]
        workload, compiled = need.workload, self._backend.compile(need.workload, context)
        purchase = _Purchase(workload, compiled, self._backend, self._protocol, context)

        def paid_for(plan: Plan) -> set[int]:
            return self._backend.held(plan.experiment, context)

        def is_free(earlier: reuse.Earlier) -> bool:
            return self._readers.setdefault(item_key(workload, earlier.observable), need) is need

        quantities, repetitions = (
            self._quantities(workload),
            sorted({point.repetition for point in need.points}),
        )
        lacking = {r: [one for one in quantities if (one.item, r) not in need.finished] for r in repetitions}
        stored = {item for item, _ in need.measured}
        earlier = purchase.earlier([one.observable for one in quantities if one.item in stored])
        plans, left = reuse.from_earlier(lacking, filter(is_free, earlier), purchase.plan, paid_for)
        # What lacks only a copy of its counts is never bought again.
        left = {r: [one for one in some if (one.item, r) not in need.measured] for r, some in left.items()}
        for repetitions, some in reuse.alike(left):
            observable = reuse.to_buy(workload.observable, some)
            self._readers.setdefault(item_key(workload, observable), need)
            plans.append(
                purchase.plan(purchase.batch(observable, self._protocol.scale_factors, repetitions), some)
            )
        return plans

    def _quantities(self, workload: Workload) -> list[Quantity]:
        members = dict(zip(items_of(workload, self._backend), workload.observable.members, strict=True))
        ideal = ideal_on(workload) if self._finds_ideals else lambda _: math.nan
        return [Quantity(item, member, cache(partial(ideal, member))) for item, member in members.items()]


@dataclass(frozen=True)
class _Purchase:
    """One compiled circuit that is to be measured on a device."""

    workload: Workload
    compiled: Compiled
    backend: Backend
    protocol: Protocol
    context: Context

    def batch(self, observable: Observable, factors: tuple[float, ...], repetitions: Sequence[int]) -> Batch:
        workload = replace(self.workload, observable=observable)
        protocol = replace(self.protocol, scale_factors=factors)
        points = [Point(factor, repetition) for factor in factors for repetition in repetitions]
        return prepare(workload, self.compiled, protocol, points, self.backend, self.context.warn)

    def plan(self, batch: Batch, quantities: Sequence[Quantity]) -> Plan:
        saved = self._saved()
        save = cache(partial(saved.save, batch)) if saved else lambda: None
        return Plan(batch, self.protocol, quantities, self.workload.name, save)

    def earlier(self, stored: Sequence[Observable]) -> Iterator[reuse.Earlier]:
        """Yield the batches that may serve, those of the very observable first.

        Releases that saved no batches left only notes and the `stored` rows, from which those are planned
        again. tests/released holds the planning to what it was then.
        """
        factors, asked = self.protocol.scale_factors, self.workload.observable.terms
        saved = [one for one in self._saved() or () if self._suits(one.scale_factors)]
        unsaved = [(observable, factors) for observable in stored]
        if self.protocol.own_steps:  # The user's code may have changed, and must then make other circuits.
            unsaved += [(one.observable, one.scale_factors) for one in saved]
        else:
            saved.sort(key=lambda one: (one.observable.terms != asked, one.scale_factors != factors))
            for one in saved:
                yield reuse.Earlier(one.observable, one.batch, one.repetitions, one.scale_factors == factors)
        folder = self.context.cache_dir
        noted = reuse.noted(folder, self.backend.label, self.workload.key) if folder else ()
        unsaved = [*noted, *unsaved]
        for observable, its_factors in sorted(unsaved, key=lambda note: note[0].terms != asked):
            if self._suits(its_factors):
                batch = partial(self.batch, observable, its_factors)
                yield reuse.Earlier(observable, batch, range(self.protocol.repetitions), is_resumable=False)

    def _saved(self) -> SavedBatches | None:
        folder = self.context.cache_dir
        if not (folder and isinstance(self.backend, JobBackend)):
            return None
        return SavedBatches(folder, self.backend.planning_key, self.protocol, self.compiled)

    def _suits(self, factors: tuple[float, ...]) -> bool:
        ours = self.protocol.scale_factors
        return factors == ours if self.protocol.is_joint else set(factors) >= set(ours)
