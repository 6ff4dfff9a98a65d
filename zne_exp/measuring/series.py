"""One circuit at several scale factors: the tasks that measure it, and the samples that their counts make."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zne_exp.circuits.gates import Gate, Order
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.counts import Counts
from zne_exp.devices.experiment import Task, Twirl
from zne_exp.devices.marginals import Marginals
from zne_exp.devices.natives import Natives
from zne_exp.measuring.averages import Averager, Sample, Tally, read_qubits, term_columns
from zne_exp.measuring.folding import Folder, Size
from zne_exp.measuring.protocol import Protocol
from zne_exp.measuring.readout import Readout
from zne_exp.observables.observable import Observable, Setting
from zne_exp.support.identity import derive_rng, digest


def basis_rotation(pauli: str, qubit: int, basis: frozenset[str]) -> list[Gate]:
    """Return native gates after which measuring Z measures `pauli`: H for X, and H S^-1 for Y."""
    if pauli not in "XY":
        return []
    if not {"rz", "sx"} <= basis:
        whole = Gate("u2", (qubit,), (0.0, math.pi if pauli == "X" else math.pi / 2))
        return [whole] if "u2" in basis else list(Natives.of(basis).one_qubit(whole))
    quarter_turn, root_x = Gate("rz", (qubit,), (math.pi / 2,)), Gate("sx", (qubit,))
    return [quarter_turn, root_x, quarter_turn] if pauli == "X" else [root_x, quarter_turn]


class Draw(NamedTuple):
    task: Task
    flips: NDArray[np.uint8] | None
    """The bits that its twirl inverts."""


@dataclass(frozen=True)
class Variant:
    """A circuit at one scale factor."""

    draws: tuple[Sequence[Draw], ...]
    """For each measurement basis. There is none where it reads no qubit."""
    folds: tuple[int, ...]
    """Among how many folds each basis's twirls take turns; 0 without twirls."""
    size: Size
    realised_factor: float


class Series:
    def __init__(
        self,
        compiled: Compiled,
        gates: Sequence[Gate],
        observable: Observable,
        protocol: Protocol,
        identity: tuple[str, tuple[object, ...]],
        preparation: Sequence[Gate] = (),
        offset: int = 0,
        needs_bits: bool = False,
    ) -> None:
        """`identity` names the streams of its folds and of its shots. Its gates follow `offset` others.

        It `needs_bits`, and not just their parity, if other observables are to be read from its counts.
        """
        self._observable, self._protocol, self._offset = observable, protocol, np.int32(offset)
        self._circuit_key, self._shots_key = identity
        self._places = list(compiled.final_layout)
        self.measured = [tuple(compiled.final_layout[q] for q in read_qubits(s)) for s in observable.settings]
        rotations = [_rotations(setting, compiled) for setting in observable.settings]
        self._folder = folder = Folder(
            gates, chain(*rotations, preparation), compiled.spellings, compiled.errors
        )
        self._start, self._endings = folder.order_of(preparation), list(map(folder.order_of, rotations))
        self.twirler = None
        if protocol.twirls:
            from zne_exp.measuring.twirling import Twirler

            width, natives = len(compiled.device_qubits), Natives.of(compiled.basis)
            self.twirler = Twirler(folder.gates, width, natives, folder.position)
        self.gates = folder.gates
        # Unequal readout errors, such as measured ones, can be corrected only from whole bitstrings.
        known = (
            compiled.readout if protocol.readout_correction is True else [(0.0, 0.0)] * len(compiled.readout)
        )
        needs_bits |= protocol.readout_correction == "measured" and not protocol.twirls
        flips = self._flips(Readout.stated(known))
        averagers = [Averager(observable, s, flips[read_qubits(s)]) for s in observable.settings]
        self._parity_only = [averager.parity_only and not needs_bits for averager in averagers]
        self._signs_only = [averager.signs_only and not needs_bits for averager in averagers]
        self._terms = [term_columns(observable, setting) for setting in observable.settings]

    def variants(
        self, factor: float, repetitions: Sequence[int], circuits: Sequence[int]
    ) -> dict[int, Variant]:
        """Make so many circuits in each basis, for each repetition. Equal folds share their tasks."""
        if self.twirler:
            return {repetition: self._twirled(factor, repetition, circuits) for repetition in repetitions}
        found: dict[int, Variant] = {}
        for order, sharing in self._distinct_folds(factor, repetitions):
            orders = [self._whole(order, basis) for basis in range(len(circuits))]
            draws = tuple(
                [Draw(self._task(shifted, factor, basis, sharing, copy), None) for copy in range(count)]
                for basis, (shifted, count) in enumerate(
                    zip((o + self._offset for o in orders), circuits, strict=True)
                )
            )
            size, realised = (
                self._folder.size(max(orders, key=len)),
                self._folder.realised_factor(order, factor),
            )
            found |= dict.fromkeys(sharing, Variant(draws, (0,) * len(draws), size, realised))
        return found

    def samples(self, variant: Variant, counts: Callable[[Task], Counts | Marginals]) -> list[Sample]:
        found = []
        for draws, folds in zip(variant.draws, variant.folds, strict=True):
            read = [_unflipped(counts(task), flips) for task, flips in draws]
            whole = [one for one in read if isinstance(one, Counts)]
            found.append(Sample(whole, [one for one in read if isinstance(one, Marginals)], folds))
        return found

    def tally(self, readout: Readout, observable: Observable | None = None) -> Tally:
        """Make what averages its own observable, or another that its bases measure."""
        return Tally(observable or self._observable, self._observable, self._flips(readout))

    def _flips(self, readout: Readout) -> NDArray[np.float64]:
        """Return the readout errors by the observable's qubits. Twirls make the two kinds equal."""
        flips = readout.flips[self._places]
        return flips.mean(axis=1, keepdims=True).repeat(2, axis=1) if self.twirler else flips

    def _twirled(self, factor: float, repetition: int, circuits: Sequence[int]) -> Variant:
        """A fractional factor has several folds, which between them fold each gate about equally often."""
        assert self.twirler
        parts = (
            {0.0: 1, 0.5: 2}.get((factor - 1) / 2 % 1, 4)
            if self._protocol.folding in ("random", "two_qubit")
            else 1
        )
        orders = [self._fold(factor, repetition, part) for part in range(parts)]
        draws: list[list[Draw]] = []
        folds = tuple(parts if count % parts == 0 and count >= 2 * parts else 1 for count in circuits)
        for basis, (count, measured) in enumerate(zip(circuits, self.measured, strict=True)):
            rng = derive_rng("twirl", self._protocol.seed, *self._shots_key, factor, basis, repetition)
            wholes = [self._whole(order, basis) for order in orders[: folds[basis]]]
            means = [self.twirler.mean(whole, measured) for whole in wholes]
            means = [None if mean is None else mean + self._offset * (mean >= 0) for mean in means]
            draws.append([])
            for copy in range(count):
                order, flips = self.twirler.twirl(wholes[copy % len(wholes)], measured, rng)
                twirl = None if (mean := means[copy % len(wholes)]) is None else Twirl(mean, flips)
                task = self._task(order + self._offset, factor, basis, [repetition], copy, twirl)
                draws[-1].append(Draw(task, flips))
        run = [task.order - self._offset for some in draws for task, _ in some] or orders
        realised = self._folder.realised_factor(np.concatenate(run), factor, copies=len(run))
        return Variant(tuple(draws), folds, self._folder.size(max(run, key=len)), realised)

    def _whole(self, order: Order, basis: int) -> Order:
        return np.concatenate([self._start, order, self._endings[basis]])

    def _task(
        self,
        order: Order,
        factor: float,
        basis: int,
        repetitions: Sequence[int],
        copy: int,
        twirl: Twirl | None = None,
    ) -> Task:
        identity = ("shots", self._protocol.seed, *self._shots_key, factor, basis)
        seeds = {r: int(digest(*identity, r, *[copy] * bool(copy)), 16) for r in repetitions}
        label = self._observable.settings[basis].basis
        reading = self._terms[basis], self._signs_only[basis]
        return Task(
            order, self.measured[basis], seeds, self._parity_only[basis], factor, label, twirl, *reading
        )

    def _draw(self, factor: float, repetition: int) -> int:
        is_random = self._protocol.folding != "global" and factor % 2 != 1
        return repetition // self._protocol.repetitions_per_fold if is_random else 0

    def _fold(self, factor: float, repetition: int, part: int = 0) -> Order:
        rng = derive_rng(
            "fold", self._protocol.seed, self._circuit_key, factor, self._draw(factor, repetition)
        )
        return self._folder.fold(factor, self._protocol.folding, rng, part)

    def _distinct_folds(self, factor: float, repetitions: Sequence[int]) -> Iterator[tuple[Order, list[int]]]:
        """Yield each different folded circuit with the repetitions that run it."""
        by_draw: dict[int, list[int]] = {}
        for repetition in repetitions:
            by_draw.setdefault(self._draw(factor, repetition), []).append(repetition)
        distinct: dict[bytes, tuple[Order, list[int]]] = {}
        for sharing in by_draw.values():
            order = self._fold(factor, sharing[0])
            distinct.setdefault(order.tobytes(), (order, []))[1].extend(sharing)
        yield from distinct.values()


def _rotations(setting: Setting, compiled: Compiled) -> list[Gate]:
    return [
        gate
        for qubit, pauli in zip(compiled.final_layout, reversed(setting.basis), strict=True)
        for gate in basis_rotation(pauli, qubit, compiled.basis)
    ]


def _unflipped(counts: Counts | Marginals, flips: NDArray[np.uint8] | None) -> Counts | Marginals:
    if flips is None:
        return counts
    return Counts(counts.bits ^ flips, counts.counts) if isinstance(counts, Counts) else counts.flipped(flips)
