"""Carry a sum of Pauli strings back through blocks, and drop the strings whose coefficients get small.

A string is a row of 64-bit words with two bits for each wire. Strings that differ only on a block's two
wires form a group, and the block maps a group's 16 coefficients to 16 new ones.
"""

import numpy as np
from numpy.typing import NDArray

from zne_exp.support.jit import compiled

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_MIX = -0x61C8864680B583EB
"""2^64 over the golden ratio, which spreads similar strings over a hash table."""
_NOTHING = 1e-14
"""A coefficient that is rounding error, and whose loss is no truncation."""


@compiled(fastmath=True)
def sweep(
    blocks: Floats,
    sequence: Ints,
    wires: Ints,
    entries: Ints,
    words: int,
    threshold: float,
    most_strings: int,
    most_work: int,
) -> tuple[float, float, float, float, int]:
    """Return the fields of a `Truncated`.

    Step i applies the transpose of `blocks[sequence[i]]` to `wires[i]`. `entries[i]` holds the digits of
    the qubits that join there. The work is -1 if either limit was passed.
    """
    strings, sizes = np.zeros((1, words), np.int64), np.ones(1)
    count, work, lost, squares, share = 1, 0, 0.0, 0.0, 1.0
    used = np.zeros(words, np.int64)  # The bits that any string may have.
    keep, out = np.empty(words, np.int64), np.empty(16)
    for step in range(len(sequence)):
        block, entry = blocks[sequence[step]], entries[step]
        low, high = wires[step, 0] >> 5, wires[step, 1] >> 5
        low_shift, high_shift = 2 * (wires[step, 0] & 31), 2 * (wires[step, 1] & 31)
        if not (entry or used[low] >> low_shift & 3 or used[high] >> high_shift & 3):
            continue  # A channel preserves the trace, so it leaves the identity alone.
        work += count
        if work > most_work:
            return 0.0, lost, squares, share, -1
        keep[:] = -1
        keep[low] &= ~(3 << low_shift)
        keep[high] &= ~(3 << high_shift)
        firsts, following = _groups(strings, count, keep)

        room = min(16 * len(firsts), most_strings + 16)  # Only the part that is written takes memory.
        new_strings, new_sizes, end, seen = np.empty((room, words), np.int64), np.empty(room), 0, 0
        kept = dropped = 0.0
        for first in firsts:
            if end > most_strings:
                return 0.0, lost, squares, share, -1
            member, present = first, 0
            out[:] = 0.0
            while member >= 0:
                row = strings[member, low] >> low_shift & 3 | (strings[member, high] >> high_shift & 3) << 2
                size = sizes[member]
                for digits in range(16):
                    out[digits] += size * block[row | entry, digits]
                member = following[member]
            for digits in range(16):
                size = abs(out[digits])
                present |= (size >= threshold) << digits
                size = size if _NOTHING < size < threshold else 0.0
                lost += size
                dropped += size * size
            while present:
                digits = _lowest(present)
                present &= present - 1
                for word in range(words):
                    new_strings[end, word] = strings[first, word] & keep[word]
                new_strings[end, low] |= (digits & 3) << low_shift
                new_strings[end, high] |= (digits >> 2) << high_shift
                new_sizes[end] = out[digits]
                kept += out[digits] ** 2
                end, seen = end + 1, seen | digits
        strings, sizes, count = new_strings, new_sizes, end
        if dropped:
            squares, share = squares + dropped, share * kept / (kept + dropped)
        used &= keep
        used[low] |= (seen & 3) << low_shift
        used[high] |= (seen >> 2) << high_shift
    return sizes[:count].sum(), lost, squares, share, work


@compiled(inline="always")
def _lowest(bits: int) -> int:
    bit = bits & -bits
    return (
        (bit & 0xAAAA != 0) | (bit & 0xCCCC != 0) << 1 | (bit & 0xF0F0 != 0) << 2 | (bit & 0xFF00 != 0) << 3
    )


@compiled()
def _groups(strings: Ints, count: int, keep: Ints) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Group the Pauli strings that agree in the bits of the mask `keep`, as linked lists.

    Return the first string of each group, and for each string the next in its group, or -1.
    """
    bits = int(np.log2(count + 1)) + 2
    table, last = np.full(1 << bits, -1, np.int32), (1 << bits) - 1
    firsts, following, groups = np.empty(count, np.int32), np.empty(count, np.int32), 0
    for string in range(count):
        mixed = 0
        for word in range(len(keep)):
            mixed = (mixed ^ strings[string, word] & keep[word]) * _MIX
            mixed ^= mixed >> 32 & 0xFFFFFFFF
        slot = mixed * _MIX >> 64 - bits & last
        first = table[slot]
        while first >= 0:
            differs = 0
            for word in range(len(keep)):
                differs |= (strings[string, word] ^ strings[first, word]) & keep[word]
            if not differs:
                break
            slot = slot + 1 & last
            first = table[slot]
        if first < 0:
            table[slot], firsts[groups], following[string] = string, string, -1
            groups += 1
        else:
            following[string], following[first] = following[first], string
    return firsts[:groups], following
