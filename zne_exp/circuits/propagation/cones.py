"""Order blocks so that few qubits are live at once.

A qubit is live from its first block to its last, or to the end if its outcome is kept. A block costs 4^w
while w qubits are live. A live qubit holds a wire, one base-4 digit of the state, which is then used again.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zne_exp.support.jit import compiled

Flags = NDArray[np.bool_]
Ints = NDArray[np.int64]

_kernel = compiled(error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
"""These kernels work in arrays that they are given, and so need no reference counts."""


class Route(NamedTuple):
    sequence: Ints
    """The block of each step."""
    wires: Ints
    """The two wires of each step."""
    leaves: Flags
    """Whether each of those is free again after the step."""
    widths: Ints
    """How many qubits are live during each step."""
    final_wires: Ints
    """The last wire of each qubit, or -1 if it is in no block."""


def light_cone(pairs: Ints, read: Flags) -> tuple[Ints, Ints]:
    """Return the blocks that can affect the qubits that are read, the last first.

    Each comes with a digit for either of its qubits, the first one's low: 1 where that qubit is then read.
    """
    blocks, ends = np.empty((2, len(pairs)), dtype=np.int64)
    count = _trace_back(pairs, read.copy(), read.copy(), blocks, ends)
    return blocks[:count], ends[:count]


@_kernel
def _trace_back(pairs: Ints, unmet: Flags, reached: Flags, blocks: Ints, ends: Ints) -> int:
    count = 0
    for block in range(len(pairs) - 1, -1, -1):
        a, b = pairs[block, 0], pairs[block, 1]
        if reached[a] or reached[b]:
            blocks[count], ends[count] = block, unmet[a] + 4 * unmet[b]
            reached[a] = reached[b] = True
            unmet[a] = unmet[b] = False
            count += 1
    return count


def work_of(route: Route) -> float:
    """Return the route's cost: the size of the state, 4^width, summed over its steps."""
    return float(np.ldexp(1.0, 2 * route.widths.clip(max=400)).sum())


def cheapest_route(pairs: Ints, kept: Flags) -> Route:
    """Order the blocks in three ways, and return the order that costs least.

    Qubits become live as late as they can, or are freed as early as they can, or the first rule holds up to
    the widest step and the second after it. `kept` marks the qubits that stay live to the end.
    """
    late = _route(pairs, _join_late(pairs, np.zeros_like(kept)), kept)
    early = len(pairs) - 1 - _join_late(pairs[::-1].copy(), kept)[::-1]
    front = late.sequence[: late.widths.argmax() if len(pairs) else 0]
    in_front = np.zeros(len(pairs), dtype=bool)
    in_front[front] = True
    both = np.concatenate([front, early[~in_front[early]]])
    return min(late, _route(pairs, early, kept), _route(pairs, both, kept), key=work_of)


def _route(pairs: Ints, sequence: Ints, kept: Flags) -> Route:
    leaves = np.empty(pairs.shape, dtype=bool)
    route = Route(sequence, np.empty_like(pairs), leaves, np.empty_like(sequence), np.full(len(kept), -1))
    uses = np.bincount(pairs.ravel(), minlength=len(kept)) + kept
    _assign_wires(pairs, uses, np.zeros_like(kept), *route)
    return route


@_kernel
def _assign_wires(
    pairs: Ints,
    uses: Ints,
    taken: Flags,
    sequence: Ints,
    wires: Ints,
    leaves: Flags,
    widths: Ints,
    held: Ints,
) -> None:
    width = 0
    for step in range(len(sequence)):
        for side in range(2):
            qubit = pairs[sequence[step], side]
            if held[qubit] < 0:
                wire = 0
                while taken[wire]:
                    wire += 1
                held[qubit], taken[wire] = wire, True
                width += 1
            wires[step, side] = held[qubit]
        widths[step] = width
        for side in range(2):
            qubit = pairs[sequence[step], side]
            uses[qubit] -= 1
            leaves[step, side] = uses[qubit] == 0
            if leaves[step, side]:
                taken[held[qubit]] = False
                width -= 1


def link(pairs: Ints, count: int) -> tuple[Ints, Ints]:
    """Return each of `count` qubits' first block, and each block's next on either of its qubits.

    `len(pairs)` stands for none.
    """
    heads, following = np.full(count, len(pairs)), np.empty_like(pairs)
    _link(pairs, heads, following)
    return heads, following


@_kernel
def _link(pairs: Ints, heads: Ints, following: Ints) -> None:
    for block in range(len(pairs) - 1, -1, -1):
        for side in range(2):
            following[block, side] = heads[pairs[block, side]]
            heads[pairs[block, side]] = block


def _join_late(pairs: Ints, live: Flags) -> Ints:
    sequence = np.empty(len(pairs), dtype=np.int64)
    _take_greedily(pairs, *link(pairs, len(live)), live.copy(), sequence)
    return sequence


@_kernel
def _take_greedily(pairs: Ints, heads: Ints, following: Ints, live: Flags, sequence: Ints) -> None:
    """Of the blocks that are ready, take the first among those that bring in the fewest qubits."""
    count = len(pairs)
    for step in range(count):
        best = 3 * count
        for block in heads:
            if block < count and heads[pairs[block, 0]] == heads[pairs[block, 1]]:
                best = min(best, block + count * (2 - live[pairs[block, 0]] - live[pairs[block, 1]]))
        sequence[step] = block = best % count
        for side in range(2):
            heads[pairs[block, side]] = following[block, side]
            live[pairs[block, side]] = True
