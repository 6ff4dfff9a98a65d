"""Fuse a circuit into blocks: one 16 x 16 transfer matrix for each run of gates on a pair of qubits.

A run ends only when one of its qubits meets a third. A gate and its folds therefore share a block, as
do the three gates of a SWAP. One-qubit gates wait, and enter the next block of their qubit.

Preparation and measurement are fused in too. Before its first block and after its last, a qubit has the
digit 0 alone, and takes no room. So the blocks act on the vector (1, 0, 0, ...), and leave the answer.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zne_exp.circuits.gates import Order
from zne_exp.simulators.pauli.channels import ChannelTable
from zne_exp.simulators.pauli.jit import Flags, Floats, Ints, helper, kernel
from zne_exp.simulators.pauli.simd import fma, load, lowest_bit, store, times

_IDENTITY = np.eye(16)
_NOTHING_WAITS = np.eye(4)
_PREPARED = np.outer([1.0, 0, 0, 1], [1, 0, 0, 0])
"""Turns the digit 0 into |0><0| = (I + Z) / 2."""


class Outline(NamedTuple):
    pairs: Ints
    """Each block's qubits, the low digit first."""
    homes: Ints
    """The block of each two-qubit gate in turn. It is negative if no measurement depends on the gate."""


def outline(table: ChannelTable, order: Order, measured: Flags) -> Outline:
    count = _count(order, table.rows)
    if count < 0:
        raise IndexError("An order names a gate that does not exist.")
    pairs, homes = np.empty((count, 2), dtype=np.int64), np.empty(count, dtype=np.int64)
    first = _outline(order, table.rows, measured, np.empty(len(measured), dtype=np.int64), pairs, homes)
    return Outline(pairs[first:], homes)


def fuse(table: ChannelTable, order: Order, plan: Outline, endings: Floats) -> tuple[Floats, Floats]:
    """Return the blocks, where qubit q ends with the flattened 4 x 4 map `endings[q]`.

    A qubit that is in no block is a factor of the answer. Its first two digits are returned, or else ones.
    """
    blocks = np.empty((len(plan.pairs) + 1, 16, 16))
    waiting, marks = np.empty((len(endings), 4, 4)), np.empty((2, len(endings)), dtype=np.int64)
    _fuse(order, *table, *plan, endings, blocks, waiting, marks[0], marks[1])
    return blocks[:-1], waiting[:, :2, 0]


@kernel
def _count(order: Order, rows: Ints) -> int:
    """Return the number of two-qubit gates, or -1 if a position is out of range."""
    count = 0
    for gate in order:
        if not 0 <= gate < len(rows):
            return -1
        count += rows[gate, 1] >= 0
    return count


@kernel
def _outline(order: Order, rows: Ints, measured: Flags, following: Ints, pairs: Ints, homes: Ints) -> int:
    """Fill `pairs` and `homes` from the back, and return the first block."""
    for qubit in range(len(measured)):
        following[qubit] = -1
    block = count = len(homes)
    for position in range(len(order) - 1, -1, -1):
        a, b = rows[order[position], 0], rows[order[position], 1]
        if b >= 0:
            if following[a] != following[b] or (following[a] < 0 and measured[a] | measured[b]):
                block -= 1
                following[a] = following[b] = block
                pairs[block, 0], pairs[block, 1] = a, b
            count -= 1
            homes[count] = following[a]
    for gate in range(len(homes)):
        homes[gate] -= block
    return block


@kernel
def _fuse(
    order: Order,
    rows: Ints,
    phases: NDArray[np.complex128],
    matrices: Floats,
    patterns: Ints,
    pairs: Ints,
    homes: Ints,
    endings: Floats,
    blocks: Floats,
    waiting: Floats,
    latest: Ints,
    waits: Ints,
) -> None:
    """The last of `blocks` is spare room. `latest` is each qubit's open block; `waits` is 0 if none does."""
    for qubit in range(len(endings)):
        store(waiting, 16 * qubit, load(_PREPARED, 0, 16))
        latest[qubit], waits[qubit] = -1, 1
    seen = 0
    for gate in order:
        a, b, slot = rows[gate, 0], rows[gate, 1], rows[gate, 2]
        if b >= 0:
            block = homes[seen]
            seen += 1
            if block < 0:
                continue
            if latest[a] != block:
                latest[a] = latest[b] = block
                for at in range(0, 256, 16):
                    store(blocks, 256 * block + at, load(_IDENTITY, at, 16))
            for qubit in (a, b):
                if waits[qubit]:
                    _absorb(waiting, qubit, blocks, block, qubit == pairs[block, 0])
                    waits[qubit] = 0
            _multiply(matrices, patterns, slot, blocks, block, a == pairs[block, 0])
        elif a >= 0:
            waits[a] = 1
            if phases[gate] != 1:
                cos, sin = phases[gate].real, phases[gate].imag
                x, y = load(waiting, 16 * a + 4, 4), load(waiting, 16 * a + 8, 4)
                store(waiting, 16 * a + 4, fma(cos, x, times(-sin, y)))
                store(waiting, 16 * a + 8, fma(sin, x, times(cos, y)))
            if slot >= 0:
                _follow(waiting, a, matrices, slot)

    for qubit in range(len(endings)):
        _follow(waiting, qubit, endings, qubit)
        if latest[qubit] >= 0:
            _absorb(waiting, qubit, blocks, latest[qubit], qubit == pairs[latest[qubit], 0])
            waiting[qubit, 1, 0] = 1


@helper
def _follow(waiting: Floats, qubit: int, matrices: Floats, slot: int) -> None:
    """Multiply what waits on a qubit by a 4 x 4 matrix, held in the first 16 entries of a row."""
    at = 16 * qubit
    i, x = load(waiting, at, 4), load(waiting, at + 4, 4)
    y, z = load(waiting, at + 8, 4), load(waiting, at + 12, 4)
    for k in range(0, 16, 4):
        total = fma(matrices[slot, k], i, times(matrices[slot, k + 1], x))
        store(waiting, at + k, fma(matrices[slot, k + 2], y, fma(matrices[slot, k + 3], z, total)))


@helper
def _absorb(waiting: Floats, qubit: int, blocks: Floats, block: int, is_low: bool) -> None:
    """Move what waits on one of a block's qubits into the block."""
    step, other = (16, 64) if is_low else (64, 16)
    for part in range(8):
        at = 256 * block + (part >> 1) * other + (part & 1) * 8
        i, x = load(blocks, at, 8), load(blocks, at + step, 8)
        y, z = load(blocks, at + 2 * step, 8), load(blocks, at + 3 * step, 8)
        for row in range(4):
            total = fma(waiting[qubit, row, 0], i, times(waiting[qubit, row, 1], x))
            total = fma(waiting[qubit, row, 2], y, fma(waiting[qubit, row, 3], z, total))
            store(blocks, at + row * step, total)
    store(waiting, 16 * qubit, load(_NOTHING_WAITS, 0, 16))


@helper
def _multiply(
    matrices: Floats, patterns: Ints, slot: int, blocks: Floats, block: int, in_order: bool
) -> None:
    """Multiply a block by a gate's sparse matrix, whose qubits may be in the opposite order."""
    low, high = (16, 64) if in_order else (64, 16)
    start, spare = 256 * block, 256 * (len(blocks) - 1)
    for row in range(16):
        store(blocks, spare + 16 * row, load(blocks, start + (row & 3) * low + (row >> 2) * high, 16))
    for row in range(16):
        total, columns = times(0.0, load(_IDENTITY, 0, 16)), patterns[slot, row]
        while columns:
            column = lowest_bit(columns)
            total = fma(matrices[slot, 16 * row + column], load(blocks, spare + 16 * column, 16), total)
            columns &= columns - 1
        store(blocks, start + (row & 3) * low + (row >> 2) * high, total)
