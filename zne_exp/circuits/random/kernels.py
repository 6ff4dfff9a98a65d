"""Compiled code that draws a random circuit and simulates it."""

import math

import numpy as np
from numpy.typing import NDArray

from zne_exp.circuits.gate_set import GateArrays
from zne_exp.circuits.statevector import Floats, Ints, simulate
from zne_exp.support.jit import compiled

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@compiled()
def _mix(z: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood, OOPSLA 2014)."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@compiled()
def _uniform(stream: NDArray[np.uint64]) -> float:
    stream[0] += _GOLDEN
    return float(_mix(stream[0]) >> np.uint64(11)) * 2.0**-53


@compiled()
def draw(
    table: GateArrays, key: int, index: int, width: int, gates: Ints, qubits: Ints, params: Floats
) -> int:
    """Write candidate `index` of the sequence `key` into the arrays, and return its number of gates.

    The arrays have `width` rows for each layer. The distribution is that of Qiskit's `random_circuit`:
    the shares of gates on 1 to 4 qubits come from a flat Dirichlet distribution, once for the circuit.
    A layer takes gates by those shares until one does not fit. What room is left goes to the sizes that
    are behind their share so far, widest first. The layer's gates then land on shuffled qubits.
    """
    stream = np.empty(1, np.uint64)
    stream[0] = _mix(np.uint64(key) ^ _mix(np.uint64(index) * _GOLDEN))
    widest = min(width, 4)
    share, seen, total = np.empty(5), np.empty(5), 0.0
    for size in range(1, widest + 1):
        share[size], seen[size] = -math.log(1 - _uniform(stream)), 0
        total += share[size]
    wires, sizes = np.empty(width, np.int64), np.empty(width, np.int64)
    count = 0
    for _ in range(len(gates) // width):
        room, in_layer = width, 0
        while room:
            size, pick = 1, _uniform(stream) * total
            while size < widest and pick >= share[size]:
                pick -= share[size]
                size += 1
            if size > room:
                break
            sizes[in_layer] = size
            in_layer, room = in_layer + 1, room - size
            seen[size] += 1
        before = 0
        while in_layer > before:
            before = in_layer
            for size in range(widest, 0, -1):
                if size <= room and seen[size] * total < share[size] * (count + in_layer):
                    sizes[in_layer] = size
                    in_layer, room = in_layer + 1, room - size
                    seen[size] += 1
        for wire in range(width):
            other = int(_uniform(stream) * (wire + 1))
            wires[wire] = wires[other]
            wires[other] = wire
        wire = 0
        for position in range(in_layer):
            size = sizes[position]
            first, end = table.first_of_width[size - 1], table.first_of_width[size]
            gate = gates[count] = first + int(_uniform(stream) * (end - first))
            for slot in range(4):
                qubits[count, slot] = wires[wire + slot] if slot < size else -1
                params[count, slot] = 2 * math.pi * _uniform(stream) if slot < table.num_params[gate] else 0.0
            wire, count = wire + size, count + 1
    return count


@compiled()
def ideal_values(
    table: GateArrays,
    key: int,
    start: int,
    width: int,
    depth: int,
    masks: Ints,
    weights: NDArray[np.complex128],
    values: Floats,
) -> None:
    """Fill `values` with the ideal values of the candidates from `start` on."""
    gates = np.empty(width * depth, np.int64)
    qubits = np.empty((width * depth, 4), np.int64)
    params = np.empty((width * depth, 4))
    for offset in range(len(values)):
        count = draw(table, key, start + offset, width, gates, qubits, params)
        values[offset] = simulate(table, width, gates[:count], qubits, params, masks, weights)
