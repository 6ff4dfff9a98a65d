"""Compiled code that draws a random circuit and simulates it."""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from zne_exp.circuits.random.gate_set import GateTable

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@njit(cache=True, nogil=True)
def _mix(z: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood, OOPSLA 2014)."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@njit(cache=True, nogil=True)
def _uniform(stream: NDArray[np.uint64]) -> float:
    stream[0] += _GOLDEN
    return float(_mix(stream[0]) >> np.uint64(11)) * 2.0**-53


@njit(cache=True, nogil=True)
def draw(
    table: GateTable, key: int, index: int, width: int, gates: Ints, qubits: Ints, params: Floats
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


@njit(cache=True, nogil=True)
def _polar(radius: float, angle: float) -> complex:
    """Return radius * exp(i angle), with exact zeros so that no subnormal number slows the simulation."""
    real, imag = radius * math.cos(angle), radius * math.sin(angle)
    return complex(real if abs(real) > 1e-15 else 0.0, imag if abs(imag) > 1e-15 else 0.0)


@njit(cache=True, nogil=True)
def apply(table: GateTable, gate: int, qubits: Ints, params: Floats, state: NDArray[np.complex128]) -> None:
    """Apply one gate to a state vector."""
    for step in range(table.first_step[gate], table.first_step[gate + 1]):
        free, low, high = len(state) - 1, 0, 0
        for slot in range(table.width[gate]):
            free ^= 1 << qubits[slot]
            low |= (table.levels[step, 0] >> slot & 1) << qubits[slot]
            high |= (table.levels[step, 1] >> slot & 1) << qubits[slot]
        angles = table.angles[step]
        theta, phi, lam, gamma = angles[0, 0], angles[1, 0], angles[2, 0], angles[3, 0]
        for slot in range(table.num_params[gate]):
            theta += angles[0, slot + 1] * params[slot]
            phi += angles[1, slot + 1] * params[slot]
            lam += angles[2, slot + 1] * params[slot]
            gamma += angles[3, slot + 1] * params[slot]
        cos, sin = math.cos(theta / 2), math.sin(theta / 2)
        u00, u01 = _polar(cos, gamma), _polar(-sin, gamma + lam)
        u10, u11 = _polar(sin, gamma + phi), _polar(cos, gamma + phi + lam)
        rest = 0
        for _ in range(len(state) >> table.width[gate]):
            i, j = np.uint64(rest | low), np.uint64(rest | high)
            state[i], state[j] = u00 * state[i] + u01 * state[j], u10 * state[i] + u11 * state[j]
            rest = (rest - free) & free


@njit(cache=True, nogil=True)
def _expectation(state: NDArray[np.complex128], masks: Ints, weights: NDArray[np.complex128]) -> float:
    total = 0.0
    for term in range(len(weights)):
        flip, sign, bitstring = masks[term, 0], masks[term, 1], masks[term, 2]
        overlap = 0j
        for i in range(max(bitstring, 0), len(state) if bitstring < 0 else bitstring + 1):
            parity = i & sign
            for shift in (16, 8, 4, 2, 1):
                parity ^= parity >> shift
            overlap += (1 - 2 * (parity & 1)) * state[i ^ flip].conjugate() * state[i]
        total += (weights[term] * overlap).real
    return total


@njit(cache=True, nogil=True)
def ideal_values(
    table: GateTable,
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
    state = np.empty(1 << width, np.complex128)
    for offset in range(len(values)):
        for i in range(len(state)):
            state[i] = i == 0
        for row in range(draw(table, key, start + offset, width, gates, qubits, params)):
            apply(table, gates[row], qubits[row], params[row], state)
        values[offset] = _expectation(state, masks, weights)
