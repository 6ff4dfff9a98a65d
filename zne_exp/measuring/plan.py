"""A batch on its way to a backend, and the rows that come back."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from zne_exp.devices.counts import Counts
from zne_exp.devices.experiment import DeferredTask, Experiment, Outcome, Source, Task, Twirl
from zne_exp.devices.marginals import Marginals
from zne_exp.measuring.averages import average
from zne_exp.measuring.batch import Batch, CircuitGroup
from zne_exp.measuring.budget import Budget
from zne_exp.measuring.protocol import Protocol
from zne_exp.measuring.record_tables import bitstrings
from zne_exp.measuring.records import Bits, CaseCounts, read_qubits
from zne_exp.measuring.rows import Quantity, RowMaker
from zne_exp.observables.observable import Term
from zne_exp.support.errors import InputError
from zne_exp.support.identity import digest
from zne_exp.tables.store import Row


class _Reading(NamedTuple):
    """How much of each bitstring matters, so that a simulator may draw less. `Task` explains the fields."""

    terms: tuple[tuple[int, ...], ...]
    signs_only: bool
    parity_only: bool


class Plan:
    """Makes the experiment that runs a batch, and reads some observables from its outcome."""

    def __init__(
        self,
        batch: Batch,
        protocol: Protocol,
        quantities: Sequence[Quantity],
        name: str,
        before_sending: Callable[[], None] | None = None,
    ) -> None:
        """`name` is the circuit's. Only a plan for a device has `before_sending`, which stores the batch."""
        self.batch, self._protocol, self._quantities = batch, protocol, quantities
        self._readings: dict[object, _Reading] = {}
        self._groups_of: dict[int, list[CircuitGroup]] = {}
        for group in batch.groups:
            for repetition in group.repetitions:
                self._groups_of.setdefault(repetition, []).append(group)
        self._points = sorted(
            {(g.scale_factor, r) for g in batch.groups if g.scale_factor for r in g.repetitions}
        )

        # Interleave the groups, so that drift within a job falls on them all alike.
        circuits = [(group, copy) for group in batch.groups for copy in range(group.copies)]
        circuits.sort(key=lambda circuit: (circuit[1] + 0.5) / circuit[0].copies)
        self._positions: dict[CircuitGroup, list[int]] = {group: [] for group in batch.groups}
        for position, (group, _) in enumerate(circuits):
            self._positions[group].append(position)
        tasks = {group: self._tasks(group) for group in batch.groups}
        self.experiment = Experiment(
            digest(batch.shots_stream, protocol.identity(None), self._points),
            batch.compiled,
            batch.table.gates,
            tuple(tasks[group][copy] for group, copy in circuits),
            batch.budget.shots,
            name,
        )
        if before_sending:
            records = {group: self._described(group) for group in batch.groups}
            self.experiment = replace(
                self.experiment,
                records=[records[group][copy] for group, copy in circuits],
                before_sending=before_sending,
            )

    def __len__(self) -> int:
        """The number of rows."""
        return len(self._points) * len(self._quantities)

    @property
    def budget(self) -> Budget:
        return self.batch.budget

    @property
    def decay(self) -> float:
        return self.batch.decay

    def cases(self, outcome: Outcome) -> dict[int, CaseCounts]:
        """Return the counts of each repetition that the outcome has whole."""
        arrived: dict[tuple[int, int], Counts | Marginals] = {**outcome.counts, **outcome.marginals}
        repetitions = {repetition for _, repetition in arrived} if self.experiment.tasks else self._groups_of
        stated = None
        if self._protocol.uses_stated_readout:
            readout = outcome.readout or self.batch.compiled.readout
            stated = [readout[qubit] for qubit in self.batch.compiled.final_layout]
        cases = {}
        for repetition in sorted(repetitions):
            groups = self._groups_of[repetition]
            try:
                counts = [[arrived[at, repetition] for at in self._positions[group]] for group in groups]
            except KeyError:
                continue
            cases[repetition] = CaseCounts(groups, list(map(self._by_qubit, groups, counts)), stated)
        return cases

    def sources(self, outcome: Outcome, repetition: int) -> list[Source]:
        """Identify each circuit of a repetition, in the order of its records. A simulator has no jobs."""
        return [
            outcome.sources.get((position, repetition))
            or Source(digest(outcome.origin, seeds[repetition]), "")
            for group in self._groups_of[repetition]
            for position, seeds in zip(self._positions[group], group.seeds, strict=True)
        ]

    def rows(self, cases: dict[int, CaseCounts], origin: str, warn: Callable[[str], None]) -> Iterator[Row]:
        protocol, budget = self._protocol, self.budget
        nominal = dict(zip(budget.factors, self.batch.nominal_factors, strict=True))
        rows_at = RowMaker(
            self._quantities,
            self.batch.compiled,
            protocol.is_plain,
            protocol.is_layered,
            nominal,
            budget.total,
        )
        observables = [quantity.observable for quantity in self._quantities]
        averaged = average(cases.values(), observables, protocol.own_steps, not protocol.is_plain, warn)
        for repetition, points in zip(cases, averaged, strict=True):
            for point in points:
                yield from rows_at(point, origin, repetition)

    def _by_qubit(self, group: CircuitGroup, counts: list[Any]) -> list[Any]:
        """Put the bits in the order of the circuit's own qubits. Only a calibration reads them otherwise."""
        if group.role != "calibration":
            return counts
        columns = [group.measured.index(qubit) for qubit in self._compiled_qubits(group)]
        return [Counts(bits[:, columns], shots) for bits, shots in counts]

    def _compiled_qubits(self, group: CircuitGroup) -> list[int]:
        return [self.batch.compiled.final_layout[qubit] for qubit in read_qubits(group.basis)]

    def _tasks(self, group: CircuitGroup) -> list[Task]:
        flips: Bits | None
        if group.prepared is not None:  # To a simulator, preparing a 1 is flipping a bit.
            reading, basis = _Reading((), True, False), "calibration"
            flips = group.prepared[:, np.argsort(self._compiled_qubits(group))]
        else:
            reading, basis, flips = self._reading(group), group.basis, group.flips
        tasks = []
        for copy, seeds in enumerate(group.seeds):
            mean = group.means[copy % group.folds] if group.means else None
            order: Any = partial(group.orders.__getitem__, copy) if group.is_layered else group.orders[copy]
            tasks.append(
                (DeferredTask if group.is_layered else Task)(
                    order,
                    group.measured,
                    seeds,
                    reading.parity_only,
                    group.scale_factor,
                    basis,
                    None if mean is None or flips is None else Twirl(mean, flips[copy]),
                    reading.terms,
                    reading.signs_only,
                    group.is_layered,
                )
            )
        return tasks

    def _reading(self, group: CircuitGroup) -> _Reading:
        key = group.answer, group.setting, group.basis, group.flips is None
        if key not in self._readings:
            self._readings[key] = self._find_reading(group)
        return self._readings[key]

    def _find_reading(self, group: CircuitGroup) -> _Reading:
        observable, correction = self.batch.observable, self._protocol.readout_correction
        if group.answer:
            terms = [Term(Term(group.answer.term).basis)]
        else:
            terms = [observable.terms[index] for index in observable.settings[group.setting].terms]
        qubits = read_qubits(group.basis)
        stated = np.array([self.batch.compiled.readout[q] for q in self._compiled_qubits(group)]).reshape(
            -1, 2
        )
        if self._protocol.uses_stated_readout and (stated.sum(axis=1) >= 1).any():
            raise InputError("Readout cannot be corrected: a qubit is read no better than by chance.")
        # Unequal readout errors can be corrected only from whole bitstrings. Twirls make them equal.
        is_unequal = correction == "measured" or (correction and (stated[:, 0] != stated[:, 1]).any())
        signs_only = group.flips is not None or not is_unequal
        if self._needs_bitstrings:
            return _Reading((), signs_only=False, parity_only=False)
        if any(term.is_probability for term in terms):
            return _Reading((), signs_only, parity_only=False)
        columns = (tuple(j for j, q in enumerate(qubits) if term.label[~q] != "I") for term in terms)
        distinct = tuple(dict.fromkeys(columns))
        return _Reading(
            distinct, signs_only, signs_only and len(terms) == 1 and len(distinct[0]) == len(qubits)
        )

    @cached_property
    def _needs_bitstrings(self) -> bool:
        """Whether more is read from the counts than the terms that the batch was planned for."""
        planned = {member.terms for member in self.batch.observable.members}
        return (
            self._protocol.keep_counts
            or any(not step.parities_suffice for step in self._protocol.own_steps)
            or any(quantity.observable.terms not in planned for quantity in self._quantities)
        )

    def _described(self, group: CircuitGroup) -> list[dict[str, Any]]:
        """Return what a device's ledger keeps with the counts of each circuit."""
        qubits = [self.batch.compiled.device_qubits[qubit] for qubit in self._compiled_qubits(group)]
        shared = {"role": group.role, "basis": group.basis, "device_qubits": qubits}
        flips, prepared = (bitstrings(bits, group) for bits in (group.flips, group.prepared))
        return [
            shared | {"flips": some, "prepared": other} for some, other in zip(flips, prepared, strict=True)
        ]
