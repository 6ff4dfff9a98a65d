"""Cutting a compiled circuit into slots and layers, and finding them again in a circuit that has them."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from zne_exp.circuits.gates import DYNAMIC, Gate, Order
from zne_exp.devices.compiled import Compiled
from zne_exp.measuring.folding.rules import stages_of
from zne_exp.measuring.gate_table import GateTable
from zne_exp.measuring.layers.waits import Duration, TimedCircuit, with_waits

Slot = list[list[Gate]]
"""For each qubit, the gates that act on it alone between two layers."""

_MOST_LONGER = 1.5
"""Padding is kept if the circuit then takes at most this much longer. Any more is worth a warning."""
_BARELY_LONGER = 1.1
"""If not all of it can be kept, this much is allowed for the part that fits best."""

_PADDING_LOST = (
    "Some delays only fill the time that other qubits' gates take, as a scheduler's do, and do not fit the "
    "layers. They are left out with their pulses, and `decoupling` pads those layers instead."
)
_SPLIT = (
    "A qubit has gates between two delays that do not multiply to a Pauli. The delays keep their lengths, "
    "but are folded and twirled apart, so they do not echo each other."
)
_LENGTHENED = (
    "Delays that run beside other qubits' gates get layers of their own, so the circuit takes over "
    f"{_MOST_LONGER:g} times as long as it was written. Delays that start together share a layer."
)


class Cut(NamedTuple):
    slots: list[Slot]
    """There is one before each layer, and one after the last."""
    layers: list[list[Gate]]
    warnings: Sequence[str] = ()
    """Where the circuit's own timing could not be kept."""


def cut(gates: Sequence[Gate], width: int, duration: Duration = lambda gate: 1.0) -> Cut:
    """Use as few layers as the order of the two-qubit gates allows, and let slow gates share theirs.

    The circuit's own barriers keep two-qubit gates apart, and one-qubit gates merge across them. Each pause
    is a layer too. Padding goes into a layer in which its qubit is idle.
    """
    timed = with_waits(gates, duration)
    places = _places(timed, width, duration)
    warnings = _place_padding(timed, places, duration) if timed.waits else []

    count = 1 + max(places.values(), default=0)
    found = Cut([[[] for _ in range(width)] for _ in range(count + 1)], [[] for _ in range(count)], warnings)
    next_slot = [0] * width
    for at, gate in enumerate(timed.gates):
        wait = timed.waits.get(at)
        if at in places:
            found.layers[places[at]] += wait.gates if wait else [gate]
            for qubit in gate.qubits:
                next_slot[qubit] = places[at] + 1
        elif gate.name != "barrier":
            found.slots[next_slot[gate.qubits[0]]][gate.qubits[0]] += wait.pulses if wait else [gate]
    return found


@lru_cache(maxsize=2)
def layers_of(compiled: Compiled) -> list[list[Gate]]:
    """Return the layers of a compiled circuit, from which its noise is foreseen."""
    gates, width = list(native_gates(compiled.gates, compiled)), len(compiled.device_qubits)
    return (cut(gates, width, compiled.duration) if compiled.pause_errors else cut(gates, width)).layers


def _places(timed: TimedCircuit, width: int, duration: Duration) -> dict[int, int]:
    """Return the layer of each two-qubit gate, dynamic operation and wait but padding, by its position."""
    gates = dict(enumerate(timed.gates))
    for at, wait in timed.waits.items():
        if wait.is_padding:  # Its pulses may end up in a slot.
            gates[at] = (wait.pulses or [Gate("barrier", gates[at].qubits)])[0]
    has_pauses = timed.waits or any(gate.name in DYNAMIC for gate in timed.gates)
    stages: dict[int, list[int]] = {}
    for at, stage in enumerate(stages_of(gates.values()) if has_pauses else [0] * len(gates)):
        stages.setdefault(stage, []).append(at)

    places: dict[int, int] = {}
    for stage, members in sorted(stages.items()):
        first = 1 + max(places.values(), default=-1)
        if stage % 2:
            places |= {at: first for at in members if gates[at].name != "barrier"}
        else:
            pairs = [at for at in members if len(gates[at].qubits) > 1]
            layers = iter(_quickest_layers([gates[at] for at in pairs], width, duration))
            places |= {at: first + next(layers) for at in pairs if gates[at].name != "barrier"}
    return places


def _quickest_layers(pairs: Sequence[Gate], width: int, duration: Duration) -> list[int]:
    """Put all gates as early as they can go, or all as late."""
    earliest = _earliest_layers(pairs, width)
    count = 1 + max(earliest, default=0)
    latest = [count - 1 - layer for layer in reversed(_earliest_layers(pairs[::-1], width))]
    timed = [duration(gate) for gate in pairs if gate.name != "barrier"]
    return earliest if _total_time(earliest, timed, count) <= _total_time(latest, timed, count) else latest


def _place_padding(timed: TimedCircuit, places: dict[int, int], duration: Duration) -> list[str]:
    """Add to `places` the padding that leaves the circuit short enough, and return the warnings."""
    lengths = np.zeros(1 + max(places.values(), default=0))
    for at, layer in places.items():
        lengths[layer] = max(lengths[layer], duration(timed.gates[at]))
    slots = 2 * duration(Gate("sx", (0,))) * (len(lengths) + 1)
    unpadded = lengths.sum() + slots
    waiting = lengths[list({places[at] for at in timed.waits if at in places})].sum()
    windows = _idle_layers(timed, places, len(lengths))

    def fitted(most: float) -> dict[int, int]:
        """Give each wait, the shortest first, its longest idle layer while the time allows."""
        longer, chosen, taken = lengths.copy(), {}, set()
        for at in sorted(windows, key=lambda at: timed.gates[at].params):
            (_, qubit, (seconds,)), window = timed.gates[at], windows[at]
            if window and (qubit, window) not in taken:
                layer = max(window, key=longer.__getitem__)
                if longer.sum() + max(seconds - longer[layer], 0) + slots <= most * unpadded:
                    longer[layer], chosen[at] = max(longer[layer], seconds), layer
                    taken.add((qubit, window))
        return chosen

    chosen = fitted(_MOST_LONGER)
    if len(chosen) < len(fitted(np.inf)):
        chosen = fitted(_BARELY_LONGER)
    places |= chosen
    problems = {
        _PADDING_LOST: len(chosen) < len(windows),
        _SPLIT: timed.is_split,
        _LENGTHENED: unpadded > _MOST_LONGER * max(timed.seconds + slots, unpadded - waiting),
    }
    return [warning for warning, applies in problems.items() if applies]


def _idle_layers(timed: TimedCircuit, places: dict[int, int], count: int) -> dict[int, range]:
    """Return the layers that each wait of padding may go into. Before a qubit's first gate none is needed."""
    start: dict[int, int] = {}
    pending: dict[int, list[int]] = {}
    windows: dict[int, range] = {}
    for at, gate in enumerate(timed.gates):
        for qubit in gate.qubits if gate.name != "barrier" else ():
            if at in places:
                windows |= dict.fromkeys(pending.pop(qubit, ()), range(start.get(qubit, 0), places[at]))
                start[qubit] = places[at] + 1
            elif at not in timed.waits:
                start.setdefault(qubit, 0)
            elif qubit in start or timed.waits[at].pulses:
                pending.setdefault(qubit, []).append(at)
    return windows | {at: range(start.get(q, 0), count) for q, some in pending.items() for at in some}


def native_gates(gates: Iterable[Gate], compiled: Compiled) -> Iterator[Gate]:
    """Spell out the gates that the device lacks, which only the paper's reduction keeps."""
    for gate in gates:
        yield from (gate,) if gate.name in compiled.basis else compiled.spellings(gate)[0]


def _earliest_layers(gates: Iterable[Gate], width: int) -> list[int]:
    """Return the first layer in which each gate can run. A barrier only aligns its qubits."""
    free, layers = [0] * width, []
    for gate in gates:
        layer = max(free[qubit] for qubit in gate.qubits)
        if gate.name != "barrier":
            layers.append(layer)
            layer += 1
        for qubit in gate.qubits:
            free[qubit] = layer
    return layers


def _total_time(layers: Sequence[int], durations: Sequence[float], count: int) -> float:
    """Add up the layers, each of which lasts as long as its slowest gate."""
    lengths = np.zeros(count)
    np.maximum.at(lengths, np.array(layers, dtype=int), durations)
    return round(float(lengths.sum()), 15)


def barrier_of(table: GateTable, width: int) -> Order:
    return table.order_of([Gate("barrier", tuple(range(width)))])


def joined(parts: Sequence[Order], barrier: Order) -> Order:
    """Put slots and layers, given in turn, into one circuit."""
    pieces = [barrier] * (2 * len(parts) - 1)
    pieces[::2] = parts
    return np.concatenate(pieces)


def parts_of(order: Order, barrier: Order) -> list[Order]:
    """Undo `joined`: the even parts are the slots, and the odd ones the layers."""
    edges = [-1, *np.flatnonzero(order == barrier[0]).tolist(), len(order)]
    return [order[start + 1 : stop] for start, stop in pairwise(edges)]
