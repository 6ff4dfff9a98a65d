"""`folding=layers`: folding whole layers, so that gates, pulses and waiting all grow by the same factor."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from zne_exp.circuits.gates import DYNAMIC, Gate, Order
from zne_exp.devices.natives import Natives
from zne_exp.measuring.batch import Batch, CircuitGroup
from zne_exp.measuring.folding.folder import check_folding
from zne_exp.measuring.layers.cut import Cut, Slot, barrier_of, cut, joined, native_gates
from zne_exp.measuring.layers.slots import Slots
from zne_exp.measuring.steps.base import Technique
from zne_exp.measuring.steps.gate_folding import draws_of, folds_for_twirls
from zne_exp.support.errors import InputError
from zne_exp.support.identity import derive_rng

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


@dataclass(frozen=True)
class LayerFolding(Technique):
    """A fold turns a layer L into L L^-1 L, with a slot before each copy.

    A slot between two layers so gains a copy from each of them. The first and the last slot have a layer on
    one side only, and get their other copy as an idle slot, or their errors would scale by half.

    A layer's dynamic operations run once. Its other copies have only the waits that run beside them.
    """

    repetitions_per_fold: int
    is_twirled: bool
    duration: Callable[[Gate], float]
    is_calibrated: bool
    """A measured readout calibration removes the error of one slot, so each circuit ends with a spare one."""
    warn: Callable[[str], None]

    def prepare(self, batch: Batch) -> Batch:
        compiled, width = batch.compiled, len(batch.compiled.device_qubits)
        slots = Slots(batch.table, Natives.of(compiled.basis), width)
        sources = {group.answer: group.gates for group in batch.groups}
        duration = compiled.duration if compiled.pause_errors else self.duration
        cuts = {
            key: cut(list(native_gates(some, compiled)), width, duration) for key, some in sources.items()
        }
        folders = {key: _LayerFolder(one, batch, slots) for key, one in cuts.items()}
        for warning in cuts[None].warnings if None in cuts else ():
            self.warn(warning)

        @cache  # Every basis measures the same folds.
        def fold(folder: _LayerFolder, factor: float, draw: int, parts: int) -> tuple[list[Order], float]:
            start = derive_rng("layers", *batch.circuit_stream, factor, draw).random()
            folds = [spread_folds(folder.count, factor, start + part / parts) for part in range(parts)]
            # The idle slots at the ends follow the opposite fold, which makes the folds' noise more alike.
            opposites = folds[parts // 2 :] + folds[: parts // 2]
            orders = [
                folder.folded(some, (other[0], other[-1] + self.is_calibrated), factor)
                for some, other in zip(folds, opposites, strict=True)
            ]
            return orders, folder.realised_factor(folds)

        def folded(group: CircuitGroup) -> Iterator[CircuitGroup]:
            parts = folds_for_twirls(group.scale_factor, group.copies) if self.is_twirled else 1
            for draw, repetitions in draws_of(group, self.repetitions_per_fold).items():
                folds, realised = fold(folders[group.answer], group.scale_factor, draw, parts)
                orders = folds * max(group.copies // parts, 1)
                yield replace(
                    group, repetitions=repetitions, orders=orders, folds=parts, realised_scale_factor=realised
                )

        return batch.with_groups(part for group in batch.groups for part in folded(group))


def spread_folds(layers: int, factor: float, start: float) -> NDArray[np.int64]:
    """Return how often to fold each layer. Each `start`, modulo 1, folds another share of them once more.

    Steps of the golden ratio spread that share evenly, and match no period of the circuit. Every second layer
    would be all the even bonds of a chain, and the mean of such unlike folds is no longer one exponential.
    """
    whole, share = divmod((factor - 1) / 2, 1)
    ranks = np.argsort(np.argsort(np.arange(layers) * _GOLDEN_RATIO % 1))
    return int(whole) + ((ranks / layers + start) % 1 < share).astype(np.int64)


class _LayerFolder:
    def __init__(self, circuit: Cut, batch: Batch, slots: Slots) -> None:
        self._circuit, self._compiled, self._table, self._slots = circuit, batch.compiled, batch.table, slots
        self.count = len(circuit.layers)
        self._barrier = barrier_of(batch.table, len(batch.compiled.device_qubits))
        self._plain_slots = list(map(slots.plain, circuit.slots))
        self._layers = list(map(batch.table.order_of, circuit.layers))
        self._folds: dict[bytes, list[Order]] = {}

    def folded(self, folds: NDArray[np.int64], ends: tuple[int, int], factor: float) -> Order:
        """`ends` counts the idle slots to add before the circuit, and after it."""
        check_folding(sum(map(len, [*self._plain_slots, *self._layers])), factor)
        idle, empty = self._slots.plain([[]] * len(self._compiled.device_qubits)), self._barrier[:0]
        parts = [idle, empty] * int(ends[0])
        for position, (layer, count) in enumerate(zip(self._layers, folds.tolist(), strict=True)):
            parts.append(self._plain_slots[position])
            gates = self._circuit.layers[position]
            if any(gate.name in DYNAMIC for gate in gates):
                waits = self._table.order_of(gate for gate in gates if gate.name not in DYNAMIC)
                parts += [*[waits, idle] * count, layer, *[idle, waits] * count]
            else:
                parts += [layer, *(self._fold_of(position) * count if count else ())]
        parts += [self._plain_slots[-1], *[empty, idle] * int(ends[1])]
        return joined(parts, self._barrier)

    def realised_factor(self, folds: Sequence[NDArray[np.int64]]) -> float:
        """Weigh each layer by its calibrated errors and those of its slot."""
        gates, errors = self._table.gates, self._compiled.errors
        pulses = sum(errors.get(gates[position][:2], 0.0) for position in self._plain_slots[0].tolist())
        weights = [pulses + sum(map(self._compiled.error, layer)) for layer in self._circuit.layers]
        mean = np.average(np.mean(folds, axis=0), weights=weights if math.fsum(weights) else None)
        return 1 + 2 * float(mean)

    def _fold_of(self, position: int) -> list[Order]:
        """Return the slot, inverse layer, slot and layer that one fold adds."""
        if (key := self._layers[position].tobytes()) not in self._folds:
            before: Slot = [[] for _ in self._compiled.device_qubits]
            after: Slot = [[] for _ in self._compiled.device_qubits]
            inverses = []
            for gate in self._circuit.layers[position]:
                if len(gate.qubits) == 1:  # It is part of a wait, which undoes itself.
                    inverses.append(gate)
                    continue
                side = before
                for part in self._compiled.spellings(gate)[1]:
                    if len(part.qubits) == 1:
                        side[part.qubits[0]].append(part)
                    elif side is before:
                        inverses.append(part)
                        side = after
                    else:
                        raise InputError(
                            f"folding=layers needs one gate that undoes '{gate.name}', and the device takes "
                            "several. Use folding=random."
                        )
            inverse = self._table.order_of(inverses)
            self._folds[key] = [
                self._slots.plain(before),
                inverse,
                self._slots.plain(after),
                self._layers[position],
            ]
        return self._folds[key]
