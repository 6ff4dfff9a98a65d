"""The twirls of one layered circuit. Every qubit enters every layer under a fresh Pauli."""

from collections.abc import Container, Sequence
from functools import lru_cache

import numpy as np

from zne_exp.circuits.gates import DYNAMIC, Gate, Order
from zne_exp.devices.natives import VIRTUAL, Natives, as_pauli
from zne_exp.devices.twirl_templates import Indices, Layer, TwirlTemplate
from zne_exp.measuring.folding.pauli_frames import conjugates
from zne_exp.measuring.gate_table import NO_GATES, GateTable
from zne_exp.measuring.layers.cut import Slot, barrier_of, joined, parts_of
from zne_exp.measuring.layers.slots import IDENTITY, Angles, Slots, angles_of, merged, unitary_of


class NotLayered(Exception):
    """A technique has left a circuit that is no longer slots and layers. The text says what is in the way."""


class LayerTwirler:
    def __init__(self, table: GateTable, natives: Natives, width: int, own_delays: Container[Gate]) -> None:
        """Twirl circuits of a table's gates. No gate is moved across the user's `own_delays`."""
        self._gates, self._width, self._own_delays = table.gates, width, own_delays
        self.slots, self._barrier = Slots(table, natives, width), barrier_of(table, width)
        self._numbers: dict[Angles, int] = {IDENTITY: 0}
        """A number for each different gate that a slot gives a qubit."""
        self._known_slots: dict[bytes, list[int]] = {}
        self._known_layers: dict[bytes, Layer] = {}
        self.partly_twirled: set[str] = set()
        """The two-qubit gates so far that only some Paulis can pass."""
        self.is_averageable = True
        """Whether a simulator can find the mean over the twirls of every layer so far."""

    def template(self, order: Order) -> TwirlTemplate:
        """Return a layered circuit with every spelling that its twirls may give its slots."""
        parts = parts_of(order, self._barrier)
        if len(parts) % 2 == 0:
            raise NotLayered("a layer with no barrier after it")
        slots, layers = np.array(list(map(self._slot, parts[::2]))), list(map(self._layer, parts[1::2]))
        self._wait_along_z(slots, layers)
        # Few of the slots' gates differ, so each kind is spelt once.
        kinds, places = np.unique((slots * self._width + np.arange(self._width)).ravel(), return_inverse=True)
        angles = list(self._numbers)
        spelt = [
            self.slots.twirled(kind % self._width, angles[kind // self._width]) for kind in kinds.tolist()
        ]
        options = np.full((len(spelt), 4, 4, max(one.shape[2] for one in spelt)), -1, np.int32)
        for option, one in zip(options, spelt, strict=True):
            option[:, :, : one.shape[2]] = one
        parts[::2] = [np.full(self._width * options.shape[3], -2, np.int32)] * len(slots)
        return TwirlTemplate(joined(parts, self._barrier), options, places, layers, self._width)

    def _number(self, angles: Angles) -> int:
        return self._numbers.setdefault(angles, len(self._numbers))

    def _slot(self, order: Order) -> list[int]:
        """Return the number of each qubit's angles."""
        if (key := order.tobytes()) not in self._known_slots:
            slot: Slot = [[] for _ in range(self._width)]
            for gate in map(self._gates.__getitem__, order.tolist()):
                if len(gate.qubits) > 1 or gate.name in NO_GATES:
                    raise NotLayered(f"'{gate.name}' between two layers")
                slot[gate.qubits[0]].append(gate)
            self._known_slots[key] = [self._number(angles_of(tuple(gates))) for gates in slot]
        return self._known_slots[key]

    def _wait_along_z(self, slots: Indices, layers: Sequence[Layer]) -> None:
        """Prepare each qubit just before its first layer, and turn it to its basis just after its last.

        It then waits along Z, where dephasing, detunings and static ZZ cannot harm what is read.
        """
        angles, is_busy = list(self._numbers), np.array([layer.is_busy for layer in layers])
        for column, busy in zip(slots.T, map(np.flatnonzero, is_busy.T), strict=True):
            if len(busy):
                for waiting, kept in [(column[: busy[0] + 1], -1), (column[busy[-1] + 1 :], 0)]:
                    whole = self._number(merged(angles[number] for number in waiting[waiting > 0].tolist()))
                    waiting[:], waiting[kept] = 0, whole

    def _layer(self, order: Order) -> Layer:
        if (key := order.tobytes()) not in self._known_layers:
            gates = [self._gates[position] for position in order.tolist()]
            dynamic = sorted({qubit for gate in gates if gate.name in DYNAMIC for qubit in gate.qubits})
            waiting = [gate.qubits[0] for gate in gates if gate in self._own_delays]
            gates = [gate for gate in gates if gate.name not in NO_GATES]
            pairs = [gate for gate in gates if len(gate.qubits) > 1]
            qubits = [qubit for gate in pairs for qubit in gate.qubits]
            if len({*qubits, *dynamic}) < len(qubits) + len(dynamic):
                raise NotLayered("two gates on one qubit in a layer")
            pulses: dict[int, list[Gate]] = {}
            for gate in gates:
                if len(gate.qubits) == 1:
                    pulses.setdefault(gate.qubits[0], []).append(gate._replace(qubits=(0,)))
            for qubit, some in pulses.items():  # A Pauli changes no other. Beside a gate, each must be one.
                each_is_pauli = all(_is_pauli((gate,)) for gate in some)
                if not (each_is_pauli or (qubit not in qubits and _is_pauli(tuple(some)))):
                    raise NotLayered(f"'{some[0].name}' in a layer")
                self.is_averageable &= all(gate.name in VIRTUAL or _is_pauli((gate,)) for gate in some)
            self.is_averageable &= not dynamic
            rules = np.array([_rules(gate._replace(qubits=(0, 1))) for gate in pairs], np.uint8).reshape(
                -1, 2, 16
            )
            self.partly_twirled |= {
                g.name for g, rule in zip(pairs, rules, strict=True) if len(set(rule[0])) < 16
            }
            self._known_layers[key] = Layer(
                np.array(qubits, np.intp).reshape(-1, 2),
                rules[:, 0],
                rules[:, 1],
                np.array(dynamic, np.intp),
                np.bincount(np.array([*qubits, *dynamic, *waiting], np.intp), minlength=self._width) > 0,
            )
        return self._known_layers[key]


@lru_cache(maxsize=4096)
def _rules(gate: Gate) -> tuple[list[int], list[int]]:
    """Return a gate's rows of `passing` and `passed`. The Paulis that pass form a group, which divides 16."""
    images = conjugates(gate)
    passing = sorted(images)
    return [passing[number % len(passing)] for number in range(16)], [images.get(p, 0) for p in range(16)]


@lru_cache(maxsize=64)
def _is_pauli(gates: tuple[Gate, ...]) -> bool:
    return as_pauli(unitary_of(gates)) is not None
