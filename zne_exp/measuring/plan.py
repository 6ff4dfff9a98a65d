"""A batch on its way to a backend, and the rows that come back."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from zne_exp.circuits.family import Workload
from zne_exp.devices.compiled import to_json
from zne_exp.devices.counts import Counts, Marginals, as_text
from zne_exp.devices.experiment import Experiment, Outcome, Source, Task, Twirl, TwirlTask
from zne_exp.devices.twirl_templates import Twirls
from zne_exp.measuring.batch import Batch, CircuitGroup
from zne_exp.measuring.protocol import Protocol
from zne_exp.measuring.record_tables import WITH_COUNTS, record_rows
from zne_exp.measuring.records import Bits, CaseCounts, read_qubits
from zne_exp.measuring.rows import Quantity, rows_of
from zne_exp.observables.observable import Term
from zne_exp.support.errors import InputError
from zne_exp.support.identity import digest
from zne_exp.support.versions import stamped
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
        workload: Workload,
        for_ledger: bool = False,
    ) -> None:
        """Make a task of each circuit. If it is `for_ledger`, the experiment also has each one's record."""
        self.batch, self.workload, self._protocol, self._quantities = batch, workload, protocol, quantities
        targets = {group.setting: group.basis for group in batch.groups if group.role == "target"}
        self._target_bases, self.bases = targets, list(dict.fromkeys(targets.values()))
        planned = {member.terms for member in batch.observable.members}
        read = {quantity.observable.terms for quantity in quantities}
        self._needs_bitstrings = protocol.needs_bitstrings or not read <= planned
        self._readings: dict[object, _Reading] = {}
        self.groups_of: dict[int, list[CircuitGroup]] = {}
        """The groups of each repetition."""
        for group in batch.groups:
            for repetition in group.repetitions:
                self.groups_of.setdefault(repetition, []).append(group)
        points = sorted({(g.scale_factor, r) for g in batch.groups if g.scale_factor for r in g.repetitions})
        others = [] if read == planned else [quantity.item for quantity in quantities]

        # Interleave the groups, so that drift within a job falls on them all alike.
        circuits = [(group, copy) for group in batch.groups for copy in range(group.copies)]
        circuits.sort(key=lambda circuit: (circuit[1] + 0.5) / circuit[0].copies)
        self.positions: dict[CircuitGroup, list[int]] = {group: [] for group in batch.groups}
        """Of each group's circuits among the tasks."""
        for position, (group, _) in enumerate(circuits):
            self.positions[group].append(position)
        tasks = {group: self._tasks(group) for group in batch.groups}
        records = {group: self._described(group) for group in batch.groups} if for_ledger else {}
        self.experiment = Experiment(
            digest(batch.shots_stream, protocol.identity(None), points, *others),
            batch.compiled,
            batch.table.gates,
            tuple(tasks[group][copy] for group, copy in circuits),
            batch.budget.shots,
            workload.name,
            [records[group][copy] for group, copy in circuits] if for_ledger else (),
        )

    def repetitions_in(self, outcome: Outcome) -> list[int]:
        """List the repetitions that an outcome has counts of. A constant observable needs none."""
        arrived = {repetition for _, repetition in chain(outcome.counts, outcome.marginals)}
        return sorted(arrived if self.experiment.tasks else self.groups_of)

    def cases(self, outcome: Outcome) -> dict[int, CaseCounts]:
        """Return the counts of each repetition that the outcome has whole."""
        arrived: dict[tuple[int, int], Counts | Marginals] = {**outcome.counts, **outcome.marginals}
        stated = None
        if self._protocol.uses_stated_readout:
            readout = outcome.readout or self.batch.compiled.readout
            stated = [readout[qubit] for qubit in self.batch.compiled.final_layout]
        cases = {}
        for repetition in self.repetitions_in(outcome):
            groups = self.groups_of[repetition]
            try:
                counts = [[arrived[at, repetition] for at in self.positions[group]] for group in groups]
            except KeyError:
                continue
            cases[repetition] = CaseCounts(groups, list(map(self._by_qubit, groups, counts)), stated)
        return cases

    def counts_table(self, cases: Mapping[int, CaseCounts], outcome: Outcome) -> pa.Table:
        """Make a row for each circuit of some repetitions, with its record, its job and its counts."""
        rows, batch = [], digest(outcome.origin, self.batch.shots_stream)
        for repetition, case in cases.items():
            for group, counts in zip(self.groups_of[repetition], case.counts, strict=True):
                readout = case.readout and [case.readout[qubit] for qubit in read_qubits(group.basis)]
                shared = {"repetition": repetition, "batch": batch, "readout": readout}
                for row, at, some in zip(record_rows(group), self.positions[group], counts, strict=True):
                    assert isinstance(some, Counts)
                    seed = self.experiment.tasks[at].seeds[repetition]  # It names a simulator's circuit.
                    source = outcome.sources.get((at, repetition)) or Source(digest(outcome.origin, seed), "")
                    came = some.counts > 0
                    cells = {"outcome": as_text(some.bits[came]), "count": some.counts[came].tolist()}
                    rows.append(row | shared | source._asdict() | cells)
        schema = stamped(WITH_COUNTS, compiled=json.dumps(to_json(self.batch.compiled)))
        return pa.Table.from_pylist(rows, schema)

    def rows(self, cases: dict[int, CaseCounts], origin: str, warn: Callable[[str], None]) -> Iterator[Row]:
        """Average the counts of some repetitions, and yield a row for each observable and scale factor."""
        protocol, batch = self._protocol, self.batch
        nominal = dict(zip(batch.budget.factors, batch.nominal_factors, strict=True))
        rows = rows_of(
            cases, self._quantities, batch.compiled, protocol.way, protocol.own_steps, origin, warn
        )
        return (row._replace(scale_factor=nominal[row.scale_factor]) for row in rows)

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
        tasks, is_compact = [], isinstance(group.orders, Twirls)
        for copy, seeds in enumerate(group.seeds):
            mean = group.means[copy % group.folds] if group.means else None
            order: Any = (group.orders, copy) if is_compact else group.orders[copy]
            tasks.append(
                (TwirlTask if is_compact else Task)(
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
        places = group.added and group.added.places
        key = group.answer, group.setting, group.basis, group.flips is None, places
        if key not in self._readings:
            self._readings[key] = self._find_reading(group)
        return self._readings[key]

    def _find_reading(self, group: CircuitGroup) -> _Reading:
        """Find how much of a group's bitstrings the averages will read."""
        correction = self._protocol.readout_correction
        if group.answer:
            terms = [Term(Term(group.answer.term).basis)]
        else:
            terms = self._terms_by_basis[self._target_bases[group.setting]]
        if group.added:
            terms = [Term(group.added.moved(term.label)) for term in terms]
        qubits = read_qubits(group.basis)
        readout = self.batch.compiled.readout
        stated = np.array([readout[qubit] for qubit in self._compiled_qubits(group)]).reshape(-1, 2)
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
        parity_only = signs_only and len(terms) == 1 and len(distinct[0]) == len(qubits)
        return _Reading(distinct, signs_only, parity_only)

    @cached_property
    def _terms_by_basis(self) -> dict[str, list[Term]]:
        """The terms that are read from each basis. A saved batch may have other bases than a new one."""
        observable, found = self.batch.observable, defaultdict[str, list[Term]](list)
        for setting, at in zip(observable.settings, observable.measured_by(self.bases) or (), strict=False):
            found[self.bases[at]] += [observable.terms[index] for index in setting.terms]
        return found

    def _described(self, group: CircuitGroup) -> list[dict[str, Any]]:
        """Return the record of each of a group's circuits, with the device's qubits that it reads."""
        qubits = [self.batch.compiled.device_qubits[qubit] for qubit in self._compiled_qubits(group)]
        return [row | {"device_qubits": qubits} for row in record_rows(group)]
