"""The kernel for up to five live qubits, in double precision."""

import numpy as np

from zne_exp.backends.pauli.jit import Floats, Ints, kernel
from zne_exp.backends.pauli.simd import fma, load, store, times

MAX_WIDTH = 5


def evolve(blocks: Floats, sequence: Ints, wires: Ints, width: int, transposed: bool) -> Floats:
    """Apply `blocks[sequence[i]]` to the base-4 digits `wires[i]` of (1, 0, 0, ...), for each i in turn."""
    state = np.zeros(4**width)
    state[0] = 1
    _evolve(state, blocks, sequence, wires, transposed, np.empty((17, 16)))
    return state


@kernel
def _evolve(
    state: Floats, blocks: Floats, sequence: Ints, wires: Ints, transposed: bool, work: Floats
) -> None:
    """`work` holds a block's 16 columns, and then their product with 16 numbers of the state."""
    for step in range(len(sequence)):
        block, a, b = sequence[step], 1 << 2 * wires[step, 0], 1 << 2 * wires[step, 1]
        for i in range(16):
            for j in range(16):
                work[j, i] = blocks[block, j, i] if transposed else blocks[block, i, j]
        targets, base = 3 * (a + b), 0
        while base < len(state):
            even = odd = times(0.0, load(work, 0, 16))
            for i in range(0, 16, 2):
                at = base + (i & 3) * a + (i >> 2) * b
                even = fma(state[np.uint64(at)], load(work, 16 * i, 16), even)
                odd = fma(state[np.uint64(at + a)], load(work, 16 * i + 16, 16), odd)
            store(work, 256, fma(1.0, even, odd))
            for i in range(16):
                state[np.uint64(base + (i & 3) * a + (i >> 2) * b)] = work[16, i]
            base = ((base | targets) + 1) & ~targets  # The next index with 0 in both digits.
