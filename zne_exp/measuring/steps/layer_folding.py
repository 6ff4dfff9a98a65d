"""The `FoldingSteps` of `folding=layers`, which scales gates, pulses and waiting by the same factor."""

import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from zne_exp.circuits.gates import DYNAMIC, Gate, Order
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.natives import Natives
from zne_exp.devices.twirl_templates import Twirls
from zne_exp.measuring.batch import Batch, CircuitGroup, each_distinct
from zne_exp.measuring.budget import Floats
from zne_exp.measuring.decay import LightCones
from zne_exp.measuring.folding.folder import check_folding
from zne_exp.measuring.folding.pauli_frames import PARTLY_TWIRLED
from zne_exp.measuring.folding.rules import draws_of, folds_for_twirls
from zne_exp.measuring.layers.cut import Cut, Slot, barrier_of, cut, joined, layers_of, native_gates
from zne_exp.measuring.layers.slots import IDENTITY, Slots, X
from zne_exp.measuring.layers.twirls import LayerTwirler, NotLayered
from zne_exp.measuring.records import Bits, balanced_bits
from zne_exp.measuring.steps import gate_folding
from zne_exp.measuring.steps.decoupling import decoupled_by_layer
from zne_exp.measuring.steps.readout import Preparer
from zne_exp.support.errors import InputError
from zne_exp.support.identity import derive_rng

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
_WAITING = 0.25
"""A qubit's error for waiting through a layer, over a gate's there, about half of which is decoherence."""
_NOT_LAYERED = (
    "A technique has left {}, as one does that drops the barriers. Its circuits are twirled gate by gate "
    "instead, so waiting qubits are not twirled, and each twirl is a circuit of its own."
)


@lru_cache(maxsize=2)  # Dividing the shots asks for them, and then the rows do.
def term_decays(compiled: Compiled, bases: tuple[str, ...]) -> Floats:
    """Sum the errors in each Pauli string's light cone: of gates, of the slots' pulses, and of waiting."""
    cones, slot = LightCones(compiled, bases), _slot_errors(compiled)
    for layer in reversed(layers_of(compiled)):
        errors = [compiled.error(g) for g in layer if len(g.qubits) > 1 and g.name not in DYNAMIC]
        shares = np.full(len(slot), _WAITING * statistics.median(errors) if errors else 0.0)
        for gate in reversed(layer):
            cones.pass_back(gate)
            if len(gate.qubits) > 1:
                shares[list(gate.qubits)] = compiled.error(gate) / 2
            else:
                shares[gate.qubits[0]] += compiled.error(gate)
        cones.count((shares + slot).tolist())
    return cones.totals()


def waiting_errors(compiled: Compiled) -> Floats:
    """Sum the errors of each qubit's slots."""
    return _slot_errors(compiled) * (len(layers_of(compiled)) + 1)


def _slot_errors(compiled: Compiled) -> Floats:
    """Return the error of each qubit's two pulses."""
    pulses = np.zeros(len(compiled.device_qubits))
    for (_, qubits), error in compiled.errors.items():
        if len(qubits) == 1:
            pulses[qubits[0]] = max(pulses[qubits[0]], error)
    return 2 * pulses


def folded(batch: Batch, method: str, per_fold: int, twirls: bool, calibrates: bool) -> Batch:
    """Turn layers L into L L^-1 L, with a slot before each copy.

    A slot between two layers so gains a copy from each of them. The first and the last slot have a layer on
    one side only, and get their other copy as an idle slot, or their errors would scale by half. A measured
    readout calibration removes the error of one slot, so a run that `calibrates` ends with a spare one.

    A layer's dynamic operations run once. Its other copies have only the waits that run beside them.
    """
    compiled = batch.compiled
    slots = Slots(batch.table, Natives.of(compiled.basis), batch.width)
    duration = compiled.duration if compiled.pause_errors else batch.timing.duration

    def folder_of(gates: Sequence[Gate]) -> _LayerFolder:
        circuit = cut(list(native_gates(gates, compiled)), batch.width, duration)
        for warning in circuit.warnings if gates is compiled.gates else ():
            batch.warn(warning)
        return _LayerFolder(circuit, batch, slots)

    @cache  # Every basis measures the same folds.
    def fold(folder: _LayerFolder, factor: float, draw: int, parts: int) -> tuple[list[Order], float]:
        start = derive_rng("layers", *batch.circuit_stream, factor, draw).random()
        folds = [spread_folds(folder.count, factor, start + part / parts) for part in range(parts)]
        # The idle slots at the ends follow the opposite fold, which makes the folds' noise more alike.
        opposites = folds[parts // 2 :] + folds[: parts // 2]
        orders = [
            folder.folded(some, (other[0], other[-1] + calibrates), factor)
            for some, other in zip(folds, opposites, strict=True)
        ]
        return orders, folder.realised_factor(folds)

    def folds_of(group: CircuitGroup, folder: _LayerFolder) -> Iterator[CircuitGroup]:
        parts = folds_for_twirls(group.scale_factor, group.copies) if twirls else 1
        for draw, repetitions in draws_of(group.repetitions, group.scale_factor, per_fold).items():
            folds, realised = fold(folder, group.scale_factor, draw, parts)
            orders = folds * max(group.copies // parts, 1)
            yield replace(
                group, repetitions=repetitions, orders=orders, folds=parts, realised_scale_factor=realised
            )

    folders = each_distinct([group.gates for group in batch.groups], folder_of)
    return batch.with_groups(part for parts in map(folds_of, batch.groups, folders) for part in parts)


def twirled(batch: Batch, twirls: bool, decoupling: str) -> Batch:
    """Decouple each layer, and then twirl every qubit in it. The Paulis change only the slots' angles."""
    batch = decoupled_by_layer(batch, decoupling)
    try:
        return _under_paulis(batch) if twirls else batch
    except NotLayered as obstacle:
        batch.warn(_NOT_LAYERED.format(obstacle))
        return gate_folding.twirled(batch, twirls, "none")


def _under_paulis(batch: Batch) -> Batch:
    compiled, groups = batch.compiled, []
    twirler = LayerTwirler(batch.table, Natives.of(compiled.basis), batch.width, compiled.delays)
    for group in batch.groups:
        templates = list(map(twirler.template, group.orders[: group.folds]))
        has_mean = twirler.slots.differ_only_in_rz and twirler.is_averageable and not twirler.partly_twirled
        for repetition in group.repetitions:
            if not group.copies:
                groups.append(replace(group, repetitions=[repetition]))
                continue
            rng = derive_rng("twirl", *batch.stream_of(group), repetition)
            flips = balanced_bits(group.copies, len(group.measured), rng)
            groups.append(
                replace(
                    group,
                    repetitions=[repetition],
                    orders=Twirls(templates, group.measured, flips, int(rng.integers(2**63))),
                    flips=flips,
                    means=[template.untwirled for template in templates] if has_mean else (),
                    is_layered=twirler.slots.differ_only_in_rz,
                )
            )
    if twirler.partly_twirled:
        batch.warn(PARTLY_TWIRLED.format(", ".join(sorted(twirler.partly_twirled))))
    return batch.with_groups(groups)


def bit_preparer(batch: Batch, qubits: list[int]) -> Preparer:
    """Prepare the bits with a slot, whose error then counts as readout, as each circuit's spare one does."""
    slots = Slots(batch.table, Natives.of(batch.compiled.basis), batch.width)
    options = np.array([slots.twirled(qubit, IDENTITY)[0, [0, X]] for qubit in qubits])

    def order(pattern: Bits) -> Order:
        spelt = options[np.arange(len(qubits)), pattern].ravel()
        return spelt[spelt >= 0]

    return Preparer(order, slots.differ_only_in_rz)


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
        self._barrier = barrier_of(batch.table, batch.width)
        self._plain_slots = list(map(slots.plain, circuit.slots))
        self._layers = list(map(batch.table.order_of, circuit.layers))
        self._idle = slots.plain([[]] * batch.width)
        self._folds: dict[bytes, list[Order]] = {}
        self._stretches: dict[tuple[int, int], Order] = {}

    def folded(self, folds: NDArray[np.int64], ends: tuple[int, int], factor: float) -> Order:
        """Fold each layer as often as `folds` says. `ends` counts the idle slots to add before and after."""
        check_folding(sum(map(len, [*self._plain_slots, *self._layers])), factor)
        empty = self._barrier[:0]
        parts = [self._idle, empty] * int(ends[0])
        parts += map(self._stretch, range(self.count), folds.tolist())
        parts += [self._plain_slots[-1], *[empty, self._idle] * int(ends[1])]
        return joined(parts, self._barrier)

    def _stretch(self, position: int, count: int) -> Order:
        """Return a layer with the slot before it, folded `count` times."""
        if (key := (position, count)) not in self._stretches:
            gates, layer = self._circuit.layers[position], self._layers[position]
            if any(gate.name in DYNAMIC for gate in gates):
                waits = self._table.order_of(gate for gate in gates if gate.name not in DYNAMIC)
                parts = [*[waits, self._idle] * count, layer, *[self._idle, waits] * count]
            else:
                parts = [layer, *(self._fold_of(position) * count if count else ())]
            self._stretches[key] = joined([self._plain_slots[position], *parts], self._barrier)
        return self._stretches[key]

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
            first, second = (self._slots.plain(slot) if any(slot) else self._idle for slot in (before, after))
            self._folds[key] = [first, inverse, second, self._layers[position]]
        return self._folds[key]
