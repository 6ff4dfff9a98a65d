"""Everything that is run for one circuit, and the stored rows that the counts become."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import groupby
from typing import NamedTuple

import numpy as np

from zne_exp.circuits.family import Workload
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.counts import Counts
from zne_exp.devices.experiment import Experiment, Outcome, Task
from zne_exp.devices.marginals import Marginals
from zne_exp.devices.natives import Natives
from zne_exp.measuring.averages import Sample, Tally
from zne_exp.measuring.budget import budget_for
from zne_exp.measuring.decay import expected_rates, mean_decay, term_decays
from zne_exp.measuring.protocol import Protocol, item_key
from zne_exp.measuring.readout import Calibration, Readout
from zne_exp.measuring.references import references_for
from zne_exp.measuring.reuse import Measured
from zne_exp.measuring.series import Series, Variant
from zne_exp.measuring.wanted import Wanted
from zne_exp.observables.observable import Observable
from zne_exp.support.approximate import error_of
from zne_exp.support.identity import derive_rng, digest
from zne_exp.tables.store import Point, Row


class _Tallies(NamedTuple):
    """What turns counts into means, under one readout calibration."""

    readout: Readout
    wanted: list[Tally]
    uncorrected: list[Tally]
    references: list[Tally]


class Plan:
    """The circuit and its references at the wanted points, and a readout calibration for each repetition."""

    def __init__(
        self,
        workload: Workload,
        compiled: Compiled,
        protocol: Protocol,
        points: Iterable[Point],
        salt: str = "",
        wanted: Sequence[Wanted] = (),
    ) -> None:
        """`salt` sets the shots apart from those of the same circuit on another backend.

        The workload's observable decides what is run. Any that its bases measure may be `wanted` instead.
        """
        self._item, self._observable = item_key(workload), workload.observable
        self._wanted = wanted or [Wanted(self._item, workload.observable, cache(workload.ideal))]
        self.measured = Measured(workload.observable, protocol.scale_factors)
        self._compiled, self._protocol = compiled, protocol
        decays = term_decays(compiled, workload.observable) if protocol.additions else np.zeros(0)
        self.decay = mean_decay(decays, workload.observable) if protocol.additions else 0.0
        self._references = references_for(compiled, workload.observable, protocol.references, self.decay)
        self.budget = budget = budget_for(protocol, workload.observable, self.decay, len(self._references))
        stream = (salt, self._item, *filter(None, [protocol.additions]))
        if protocol.additions:
            self._index_decays(decays)

        own = {member.terms for member in workload.observable.members}
        needs_bits = any(one.observable.terms not in own for one in self._wanted)
        identity: tuple[str, tuple[object, ...]] = workload.key, stream
        self._series = [
            Series(compiled, compiled.gates, workload.observable, protocol, identity, needs_bits=needs_bits)
        ]
        gates = self._series[0].gates
        for number, reference in enumerate(self._references):
            identity = workload.key, (*stream, number)
            self._series.append(
                Series(
                    compiled,
                    reference.gates,
                    reference.observable,
                    protocol,
                    identity,
                    reference.preparation,
                    len(gates),
                )
            )
            gates += self._series[-1].gates

        points = sorted(points)
        self._variants: dict[Point, list[Variant]] = {point: [] for point in points}
        """For each series."""
        for nominal, some in groupby(points, key=lambda point: point.scale_factor):
            index, repetitions = protocol.scale_factors.index(nominal), [point.repetition for point in some]
            counts = [budget.circuits[index], *budget.references[index, :, None]]
            for series, circuits in zip(self._series, counts, strict=True):
                for repetition, variant in series.variants(
                    budget.factors[index], repetitions, circuits.tolist()
                ).items():
                    self._variants[Point(nominal, repetition)].append(variant)

        self._calibrations: dict[int, tuple[np.ndarray, list[Task]]] = {}
        if budget.calibration:
            qubits = sorted({qubit for measured in self._series[0].measured for qubit in measured})
            self._calibration = Calibration(qubits, len(compiled.device_qubits), Natives.of(compiled.basis))
            for repetition in sorted({point.repetition for point in points}):
                self._calibrations[repetition] = self._calibrating(
                    len(gates), (protocol.seed, *stream), repetition
                )
            gates += self._calibration.gates

        self._positions = {task: position for position, task in enumerate(self._tasks())}
        method = (protocol.folding, protocol.shots, protocol.repetitions_per_fold, protocol.seed)
        key = digest(self._item, method, points, *stream[2:])
        self.experiment = Experiment(
            key, compiled, gates, tuple(self._positions), budget.shots, workload.name
        )

    def __len__(self) -> int:
        """The number of rows."""
        return len(self._variants) * len(self._wanted)

    @property
    def partly_twirled(self) -> list[str]:
        return twirler.partly_twirled if (twirler := self._series[0].twirler) else []

    def rows(self, outcome: Outcome) -> Iterator[Row]:
        """Yield a row for each wanted observable, at each point whose counts the outcome has."""
        tallies: dict[int, _Tallies] = {}
        for point, variants in self._variants.items():
            repetition = point.repetition
            needed = [task for variant in variants for draws in variant.draws for task, _ in draws]
            needed += self._calibrations.get(repetition, (None, []))[1]
            keys = ((self._positions[task], repetition) for task in needed)
            if all(key in outcome.counts or key in outcome.marginals for key in keys):
                if (key := repetition if self._calibrations else 0) not in tallies:
                    tallies[key] = self._tallies(self._readout(outcome, repetition))
                yield from self._rows_at(point, outcome, tallies[key])

    def _tallies(self, readout: Readout) -> _Tallies:
        series, *others = self._series
        perfect = Readout(0 * readout.flips, readout.variances)
        is_corrected = self._protocol.additions and self._protocol.readout_correction
        return _Tallies(
            readout,
            [series.tally(readout, one.observable) for one in self._wanted],
            [series.tally(perfect, one.observable) for one in self._wanted if is_corrected],
            [other.tally(readout) for other in others],
        )

    def _rows_at(self, point: Point, outcome: Outcome, tallies: _Tallies) -> Iterator[Row]:
        def counts(task: Task) -> Counts | Marginals:
            key = self._positions[task], point.repetition
            return outcome.counts[key] if key in outcome.counts else outcome.marginals[key]

        variants, budget = self._variants[point], self.budget
        samples, *checks = (s.samples(v, counts) for s, v in zip(self._series, variants, strict=True))
        index = self._protocol.scale_factors.index(point.scale_factor)
        references, rates = self._checked(tallies.references, checks, variants[1:])
        for position, (wanted, tally) in enumerate(zip(self._wanted, tallies.wanted, strict=True)):
            means = tally(samples)
            is_sum = len(means.terms) > 1
            row = Row(
                wanted.item,
                outcome.origin,
                *point,
                means.value,
                means.stderr,
                ideal := wanted.ideal(),
                *variants[0].size,
                variants[0].realised_factor,
                means.terms if is_sum else None,
                means.covariances if is_sum else None,
                simulation_error=means.simulation_error,
                ideal_error=error_of(ideal),
            )
            if self._protocol.additions:
                circuits = budget.circuits[index, tally.bases]
                row = row._replace(
                    shots=round(budget.shots * circuits.mean()) or budget.shots,
                    chosen_factor=budget.factors[index],
                    total_shots=budget.total,
                    uncorrected=tallies.uncorrected[position](samples).value if tallies.uncorrected else None,
                    references=references,
                    expected_rates=rates[[self._labels[t.label] for t in wanted.observable.terms]].ravel(),
                )
            if self._calibrations:
                variances = tallies.readout.variances[list(self._compiled.final_layout)]
                total, by_term = tally.calibration_errors(means, variances, bool(self._protocol.twirls))
                row = row._replace(readout_stderr=total, term_readout_stderr=by_term if is_sum else None)
            yield row

    def _index_decays(self, decays: np.ndarray) -> None:
        """Keep one for each distinct term, so that a reference speaks for its term wherever that appears."""
        by_label = dict(zip((term.label for term in self._observable.terms), decays, strict=True))
        if others := tuple(
            t for one in self._wanted for t in one.observable.terms if t.label not in by_label
        ):
            found = term_decays(self._compiled, Observable("", others))
            by_label.update(zip((term.label for term in others), found, strict=True))
        self._labels = {label: position for position, label in enumerate(by_label)}
        self._decays = np.array(list(by_label.values()))

    def _checked(
        self, tallies: Sequence[Tally], samples: Sequence[list[Sample]], variants: Sequence[Variant]
    ) -> tuple[np.ndarray | None, np.ndarray]:
        """Return what the references gave at one point, and the rate that each term is expected to have."""
        if not self._protocol.additions:
            return None, np.zeros(0)
        found = [
            (*tally(sample)[:2], variant.realised_factor)
            for tally, sample, variant in zip(tallies, samples, variants, strict=True)
        ]
        known = [
            (self._labels[self._observable.terms[reference.term].label], *numbers)
            for reference, numbers in zip(self._references, found, strict=True)
        ]
        return np.ravel(found) if found else None, expected_rates(self._decays, known)

    def _readout(self, outcome: Outcome, repetition: int) -> Readout:
        if self._calibrations:
            patterns, tasks = self._calibrations[repetition]
            return self._calibration.readout(
                patterns, [outcome.counts[self._positions[t], repetition] for t in tasks]
            )
        stated = outcome.readout or self._compiled.readout
        return Readout.stated(stated if self._protocol.readout_correction else [(0.0, 0.0)] * len(stated))

    def _calibrating(
        self, offset: int, stream: tuple[object, ...], repetition: int
    ) -> tuple[np.ndarray, list[Task]]:
        calibration, identity = self._calibration, ("calibration", *stream, repetition)
        patterns = calibration.patterns(self.budget.calibration, derive_rng(*identity))
        tasks = [
            Task(
                calibration.order(pattern) + np.int32(offset),
                calibration.qubits,
                {repetition: int(digest(*identity, copy), 16)},
                False,
                0.0,
                "calibration",
            )
            for copy, pattern in enumerate(patterns)
        ]
        return patterns, tasks

    def _tasks(self) -> list[Task]:
        """Interleave the parts, so that drift within a job falls on them all alike."""
        parts = [
            [draw.task for draw in draws]
            for variants in self._variants.values()
            for v in variants
            for draws in v.draws
        ]
        parts += [tasks for _, tasks in self._calibrations.values()]
        times = {task: (copy + 0.5) / len(part) for part in parts for copy, task in enumerate(part)}
        return sorted(times, key=times.__getitem__)
