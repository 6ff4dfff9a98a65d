"""Cutting a compiled circuit into slots and layers, and finding them again in a circuit that has them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from zne_exp.circuits.gates import Gate, Order
from zne_exp.devices.compiled import Compiled
from zne_exp.measuring.gate_table import GateTable

Slot = list[list[Gate]]
"""For each qubit, the gates that act on it alone between two layers."""


class Cut(NamedTuple):
    slots: list[Slot]
    """There is one before each layer, and one after the last."""
    layers: list[list[Gate]]


def cut(gates: Sequence[Gate], width: int, duration: Callable[[Gate], float] = lambda gate: 1.0) -> Cut:
    """Use as few layers as the order of the two-qubit gates allows, and let slow gates share theirs.

    The circuit's own barriers keep two-qubit gates apart, and one-qubit gates merge across them.
    """
    pairs = [gate for gate in gates if len(gate.qubits) > 1]
    earliest = _earliest_layers(pairs, width)
    count = 1 + max(earliest, default=0)
    latest = [count - 1 - layer for layer in reversed(_earliest_layers(pairs[::-1], width))]
    timed = [duration(gate) for gate in pairs if gate.name != "barrier"]
    is_early = _total_time(earliest, timed, count) <= _total_time(latest, timed, count)
    chosen = iter(earliest if is_early else latest)

    found = Cut([[[] for _ in range(width)] for _ in range(count + 1)], [[] for _ in range(count)])
    next_slot = [0] * width
    for gate in gates:
        if gate.name == "barrier":
            continue
        if len(gate.qubits) == 1:
            found.slots[next_slot[gate.qubits[0]]][gate.qubits[0]].append(gate)
        else:
            found.layers[layer := next(chosen)].append(gate)
            for qubit in gate.qubits:
                next_slot[qubit] = layer + 1
    return found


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
    """A layer lasts as long as its slowest gate."""
    lengths = np.zeros(count)
    np.maximum.at(lengths, np.array(layers, dtype=int), durations)
    return round(float(lengths.sum()), 15)


def barrier_of(table: GateTable, width: int) -> Order:
    return table.order_of([Gate("barrier", tuple(range(width)))])


def joined(parts: Sequence[Order], barrier: Order) -> Order:
    """Put slots and layers, given in turn, into one circuit."""
    return np.concatenate([piece for part in parts for piece in (barrier, part)][1:])


def parts_of(order: Order, barrier: Order) -> list[Order]:
    """Undo `joined`: the even parts are the slots, and the odd ones the layers."""
    edges = [-1, *np.flatnonzero(order == barrier[0]).tolist(), len(order)]
    return [order[start + 1 : stop] for start, stop in pairwise(edges)]
