"""The twirls of one layered circuit. Every qubit enters every layer under a fresh Pauli."""

from collections.abc import Container, Sequence
from functools import lru_cache
from typing import NamedTuple, overload

import numpy as np
from numpy.typing import NDArray

from zne_exp.circuits.gates import DYNAMIC, Gate, Order
from zne_exp.devices.natives import VIRTUAL, Natives, as_pauli
from zne_exp.measuring.folding.pauli_frames import conjugates
from zne_exp.measuring.gate_table import NO_GATES, GateTable
from zne_exp.measuring.layers.cut import Slot, barrier_of, joined, parts_of
from zne_exp.measuring.layers.slots import IDENTITY, Angles, Slots, angles_of, merged, unitary_of
from zne_exp.measuring.records import Bits
from zne_exp.support.errors import InputError

Indices = NDArray[np.intp]


class _Layer(NamedTuple):
    """A pair's Paulis are one number, with the second qubit's bits two places higher."""

    pairs: Indices
    passing: Bits
    """By gate and random number below 16: Paulis that can pass the gate, each equally often."""
    passed: Bits
    """By gate and the Paulis that go in: those that come out."""
    untwirled: Indices
    """The qubits of dynamic operations. They enter with no Pauli, so that outcomes mean what they did."""
    busy: Indices
    """The qubits that do more than idle."""


class LayerTwirler:
    def __init__(self, table: GateTable, natives: Natives, width: int, own_delays: Container[Gate]) -> None:
        """`own_delays` are the user's, across which no gate may be moved."""
        self._gates, self._width, self._own_delays = table.gates, width, own_delays
        self.slots, self._barrier = Slots(table, natives, width), barrier_of(table, width)
        self._known_slots: dict[bytes, list[Angles]] = {}
        self._known_layers: dict[bytes, _Layer] = {}
        self.partly_twirled: set[str] = set()
        """The two-qubit gates so far that only some Paulis can pass."""
        self.is_averageable = True
        """Whether a simulator can find the mean over the twirls of every layer so far."""

    def template(self, order: Order) -> "TwirlTemplate":
        parts = parts_of(order, self._barrier)
        if len(parts) % 2 == 0:
            raise _spoilt("a barrier on every qubit")
        slots, layers = [self._slot(part).copy() for part in parts[::2]], list(map(self._layer, parts[1::2]))
        _wait_along_z(slots, layers)
        options = [self.slots.twirled(qubit, angles) for slot in slots for qubit, angles in enumerate(slot)]
        longest = max(spellings.shape[2] for spellings in options)
        if any(spellings.shape[2] < longest for spellings in options):
            options = [
                np.pad(one, [(0, 0), (0, 0), (0, longest - one.shape[2])], constant_values=-1)
                for one in options
            ]
        gap = np.full(self._width * longest, -2, dtype=np.int32)
        frame = joined([part if position % 2 else gap for position, part in enumerate(parts)], self._barrier)
        return TwirlTemplate(frame, np.array(options), layers, self._width)

    def _slot(self, order: Order) -> list[Angles]:
        if (key := order.tobytes()) not in self._known_slots:
            slot: Slot = [[] for _ in range(self._width)]
            for gate in map(self._gates.__getitem__, order.tolist()):
                if len(gate.qubits) > 1 or gate.name in NO_GATES:
                    raise _spoilt(f"'{gate.name}' between two layers")
                slot[gate.qubits[0]].append(gate)
            self._known_slots[key] = list(map(angles_of, slot))
        return self._known_slots[key]

    def _layer(self, order: Order) -> _Layer:
        if (key := order.tobytes()) not in self._known_layers:
            gates = [self._gates[position] for position in order.tolist()]
            dynamic = sorted({qubit for gate in gates if gate.name in DYNAMIC for qubit in gate.qubits})
            waiting = [gate.qubits[0] for gate in gates if gate in self._own_delays]
            gates = [gate for gate in gates if gate.name not in NO_GATES]
            pairs = [gate for gate in gates if len(gate.qubits) > 1]
            qubits = [qubit for gate in pairs for qubit in gate.qubits]
            if len({*qubits, *dynamic}) < len(qubits) + len(dynamic):
                raise _spoilt("two gates on one qubit in a layer")
            pulses: dict[int, list[Gate]] = {}
            for gate in gates:
                if len(gate.qubits) == 1:
                    pulses.setdefault(gate.qubits[0], []).append(gate._replace(qubits=(0,)))
            for qubit, some in pulses.items():  # A Pauli changes no other. Beside a gate, each must be one.
                each_is_pauli = all(_is_pauli((gate,)) for gate in some)
                if not (each_is_pauli or (qubit not in qubits and _is_pauli(tuple(some)))):
                    raise _spoilt(f"'{some[0].name}' in a layer")
                self.is_averageable &= all(gate.name in VIRTUAL or _is_pauli((gate,)) for gate in some)
            self.is_averageable &= not dynamic
            rules = np.array([_rules(gate._replace(qubits=(0, 1))) for gate in pairs], np.uint8).reshape(
                -1, 2, 16
            )
            self.partly_twirled |= {
                g.name for g, rule in zip(pairs, rules, strict=True) if len(set(rule[0])) < 16
            }
            self._known_layers[key] = _Layer(
                np.array(qubits, np.intp).reshape(-1, 2),
                rules[:, 0],
                rules[:, 1],
                np.array(dynamic, np.intp),
                np.array([*qubits, *dynamic, *waiting], np.intp),
            )
        return self._known_layers[key]


def _wait_along_z(slots: list[list[Angles]], layers: Sequence[_Layer]) -> None:
    """Prepare each qubit just before its first layer, and turn it to its basis just after its last.

    It then waits along Z, where dephasing, detunings and static ZZ cannot harm what is read.
    """
    is_busy = np.zeros((len(layers), len(slots[0])), dtype=bool)
    for number, layer in enumerate(layers):
        is_busy[number, layer.busy] = True
    for qubit, column in enumerate(is_busy.T):
        if len(busy := np.flatnonzero(column)):
            for waiting, kept in [
                (range(busy[0] + 1), busy[0]),
                (range(busy[-1] + 1, len(slots)), busy[-1] + 1),
            ]:
                whole = merged(slots[number][qubit] for number in waiting)
                for number in waiting:
                    slots[number][qubit] = whole if number == kept else IDENTITY


class TwirlTemplate:
    """A layered circuit whose slots are yet to be filled."""

    def __init__(self, frame: Order, options: np.ndarray, layers: Sequence[_Layer], width: int) -> None:
        """`frame` has -2 where slots go. `options` has their gates by place and by the Paulis around."""
        self._frame, self._places, self._options, self._width = (
            frame,
            np.flatnonzero(frame == -2),
            options,
            width,
        )
        self._is_ragged = bool((options < 0).any())
        pairs = np.concatenate([layer.pairs + number * width for number, layer in enumerate(layers)])
        self._first, self._second = pairs.T
        self._untwirled = np.concatenate([one.untwirled + at * width for at, one in enumerate(layers)])
        self._passing = np.concatenate([layer.passing for layer in layers])
        self._passed = np.concatenate([layer.passed for layer in layers])
        none = np.zeros(len(options), dtype=np.uint8)
        self.untwirled = self._filled(none, none)

    def twirl(self, measured: Sequence[int], flips: Bits, seed: Sequence[int]) -> Order:
        """Return a random equivalent of the circuit, in which the `measured` bits come out XOR `flips`."""
        applied = np.random.default_rng(seed).integers(0, 4, len(self._options), dtype=np.uint8)
        last = len(applied) - self._width + np.asarray(measured, dtype=np.intp)
        applied[last] = applied[last] & 2 | flips
        applied[self._untwirled] = 0
        gates = np.arange(len(self._first))
        entering = self._passing[gates, applied[self._first] | applied[self._second] << 2]
        applied[self._first], applied[self._second] = entering & 3, entering >> 2
        # Each slot first undoes what the layer before it has made of its Paulis.
        undone = np.concatenate([np.zeros(self._width, dtype=np.uint8), applied[: -self._width]])
        leaving = self._passed[gates, entering]
        undone[self._first + self._width], undone[self._second + self._width] = leaving & 3, leaving >> 2
        return self._filled(undone, applied)

    def _filled(self, before: Bits, after: Bits) -> Order:
        order = self._frame.copy()
        order[self._places] = self._options[np.arange(len(before)), before, after].ravel()
        return order[order >= 0] if self._is_ragged else order


class Twirls(Sequence[Order]):
    """A group's twirls. Each is made only when it is asked for, and a simulator asks for few."""

    def __init__(
        self, templates: Sequence[TwirlTemplate], measured: Sequence[int], flips: Bits, seed: int
    ) -> None:
        self._templates, self._measured, self._flips, self._seed = templates, measured, flips, seed

    def __len__(self) -> int:
        return len(self._flips)

    @overload
    def __getitem__(self, copy: int) -> Order: ...
    @overload
    def __getitem__(self, copy: slice) -> list[Order]: ...
    def __getitem__(self, copy: int | slice) -> Order | list[Order]:
        if isinstance(copy, slice):
            return [self[one] for one in range(len(self))[copy]]
        template = self._templates[copy % len(self._templates)]
        return template.twirl(self._measured, self._flips[copy], [self._seed, copy % len(self)])


@lru_cache(maxsize=4096)
def _rules(gate: Gate) -> tuple[list[int], list[int]]:
    """The Paulis that pass a gate form a group, so their number divides 16."""
    images = conjugates(gate)
    passing = sorted(images)
    return [passing[number % len(passing)] for number in range(16)], [images.get(p, 0) for p in range(16)]


@lru_cache(maxsize=64)
def _is_pauli(gates: tuple[Gate, ...]) -> bool:
    return as_pauli(unitary_of(gates)) is not None


def _spoilt(what: str) -> InputError:
    return InputError(
        f"A technique has put {what}, so the layers cannot be twirled. Use folding=random with it."
    )
