"""Fuse a circuit's gates into blocks on two qubits."""

import math

import numpy as np
from numba import njit

from zne_exp.backends.pauli.simd import fma, load, store, times


@njit(cache=True, nogil=True)
def fuse(order, qubits, angles, slots, matrices, num_qubits):
    last = np.full(num_qubits, -1)
    count = 0
    for gate in order:
        count += qubits[gate, 1] >= 0
    pairs = np.empty((count, 2), np.int64)
    blocks = np.empty((count, 16, 16))
    pending = np.zeros((num_qubits, 4, 4))
    for q in range(num_qubits):
        for i in range(4):
            pending[q, i, i] = 1
    one = np.empty((4, 4))
    two = np.empty((16, 16))
    count = 0
    for gate in order:
        a, b, slot = qubits[gate, 0], qubits[gate, 1], slots[gate]
        if a < 0:
            continue
        if b < 0:
            if angles[gate] != 0:
                c, s = math.cos(angles[gate]), math.sin(angles[gate])
                x, y = load(pending, 16 * a + 4, 4), load(pending, 16 * a + 8, 4)
                store(pending, 16 * a + 4, fma(c, x, times(-s, y)))
                store(pending, 16 * a + 8, fma(s, x, times(c, y)))
            if slot >= 0:
                for i in range(4):
                    t = times(matrices[slot, 4 * i], load(pending, 16 * a, 4))
                    for j in range(1, 4):
                        t = fma(matrices[slot, 4 * i + j], load(pending, 16 * a + 4 * j, 4), t)
                    store(one, 4 * i, t)
                store(pending, 16 * a, load(one, 0, 16))
            continue
        if last[a] != last[b] or last[a] < 0:
            last[a] = last[b] = count
            pairs[count, 0], pairs[count, 1] = a, b
            for i in range(16):
                for j in range(16):
                    blocks[count, i, j] = i == j
            count += 1
        k = last[a]
        lo, hi = pairs[k, 0], pairs[k, 1]
        for i in range(16):
            u = times(0.0, load(blocks, 256 * k, 16))
            for j in range(16):
                u = fma(pending[lo, i & 3, j & 3] * pending[hi, i >> 2, j >> 2], load(blocks, 256 * k + 16 * j, 16), u)
            store(two, 16 * (i if lo == a else (i >> 2) + 4 * (i & 3)), u)
        for i in range(16):
            u = times(0.0, load(two, 0, 16))
            for j in range(16):
                u = fma(matrices[slot, 16 * i + j], load(two, 16 * j, 16), u)
            store(blocks, 256 * k + 16 * (i if lo == a else (i >> 2) + 4 * (i & 3)), u)
        for i in range(4):
            for j in range(4):
                pending[a, i, j] = pending[b, i, j] = i == j
    return pairs[:count], blocks[:count], pending


@njit(cache=True, nogil=True)
def evolve(state, pairs, blocks):
    column = np.empty((16, 16))
    offsets = np.empty(16, np.int64)
    out = np.empty(16)
    for k in range(len(pairs)):
        a, b = 1 << 2 * pairs[k, 0], 1 << 2 * pairs[k, 1]
        for i in range(16):
            offsets[i] = (i & 3) * a + (i >> 2) * b
            for j in range(16):
                column[j, i] = blocks[k, i, j]
        mask, base = 3 * a + 3 * b, 0
        while base < len(state):
            u = times(state[base], load(column, 0, 16))
            for j in range(1, 16):
                u = fma(state[base + offsets[j]], load(column, 16 * j, 16), u)
            store(out, 0, u)
            for j in range(16):
                state[base + offsets[j]] = out[j]
            base = ((base | mask) + 1) & ~mask
