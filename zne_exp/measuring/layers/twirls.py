"""The twirls of one layered circuit. Every qubit enters every layer under a fresh Pauli."""

from collections.abc import Container, Sequence
from functools import lru_cache

import numpy as np

from zne_exp.circuits.gates import DYNAMIC, Gate, Order
from zne_exp.devices.natives import VIRTUAL, Natives, as_pauli
from zne_exp.devices.twirl_templates import Layer, TwirlTemplate
from zne_exp.measuring.folding.pauli_frames import conjugates
from zne_exp.measuring.gate_table import NO_GATES, GateTable
from zne_exp.measuring.layers.cut import Slot, barrier_of, joined, parts_of
from zne_exp.measuring.layers.slots import IDENTITY, Angles, Slots, angles_of, merged, unitary_of


class NotLayered(Exception):
    """A technique has left a circuit that is no longer slots and layers. The text says what is in the way."""


class LayerTwirler:
    def __init__(self, table: GateTable, natives: Natives, width: int, own_delays: Container[Gate]) -> None:
        """`own_delays` are the user's, across which no gate may be moved."""
        self._gates, self._width, self._own_delays = table.gates, width, own_delays
        self.slots, self._barrier = Slots(table, natives, width), barrier_of(table, width)
        self._known_slots: dict[bytes, list[Angles]] = {}
        self._known_layers: dict[bytes, Layer] = {}
        self.partly_twirled: set[str] = set()
        """The two-qubit gates so far that only some Paulis can pass."""
        self.is_averageable = True
        """Whether a simulator can find the mean over the twirls of every layer so far."""

    def template(self, order: Order) -> TwirlTemplate:
        parts = parts_of(order, self._barrier)
        if len(parts) % 2 == 0:
            raise NotLayered("a layer with no barrier after it")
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
                    raise NotLayered(f"'{gate.name}' between two layers")
                slot[gate.qubits[0]].append(gate)
            self._known_slots[key] = list(map(angles_of, slot))
        return self._known_slots[key]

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
                np.array([*qubits, *dynamic, *waiting], np.intp),
            )
        return self._known_layers[key]


def _wait_along_z(slots: list[list[Angles]], layers: Sequence[Layer]) -> None:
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


@lru_cache(maxsize=4096)
def _rules(gate: Gate) -> tuple[list[int], list[int]]:
    """Return a gate's rows of `passing` and `passed`. The Paulis that pass form a group, which divides 16."""
    images = conjugates(gate)
    passing = sorted(images)
    return [passing[number % len(passing)] for number in range(16)], [images.get(p, 0) for p in range(16)]


@lru_cache(maxsize=64)
def _is_pauli(gates: tuple[Gate, ...]) -> bool:
    return as_pauli(unitary_of(gates)) is not None
